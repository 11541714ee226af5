"""Where the template puts real auditory and visual responses: python -m benchmarks.evoked MEG_FOLDER

The folder holds test-ave.fif.gz and sample_audvis-cov.fif, from the test data of MNE-Python.
"""

import sys
from pathlib import Path

import mne
import numpy as np

from spindlecast import prepare

mne.set_log_level("error")
folder = Path(sys.argv[1])
evokeds = mne.read_evokeds(folder / "test-ave.fif.gz", baseline=(None, 0), proj=False)
info = evokeds[0].info
info["bads"] = ["MEG 2443", "EEG 053"]
heads = prepare(info, noise=folder / "sample_audvis-cov.fif").heads
for evoked in evokeds:
    for modality, head in heads.items():
        power = np.square(head.matrix @ evoked.get_data(list(head.ch_names), tmin=0.075, tmax=0.11)).sum(1)
        first, second = np.argsort(-power)[:2]
        runner_up = f"{head.regions[second]} has {power[second] / power[first]:.0%} of its power"
        print(f"{evoked.comment} ({evoked.nave} trials), {modality}: {head.regions[first]}; {runner_up}")
