"""How far an event's label is from the centre of the simulated patch: python benchmarks/labels.py

The simulation and the inverse share one head, and its electrodes sit exactly where the template expects them. So
this shows that the parts fit together; real errors will be larger.
"""

import mne
import numpy as np

from spindlecast import Hypnogram, detect
from spindlecast.replay.simulation import simulate_nap

mne.set_log_level("error")
for modality in ("eeg", "meg", "both"):
    nap = simulate_nap(900.0, 0.0, 250.0, modality, 7, lambda text: None)
    events = detect(nap.raw, hypnogram=Hypnogram(nap.stages)).events.query("peak > 32")
    true, errors = [spindle for spindle in nap.spindles if spindle.onset > 32], []
    for spindle in true:
        own = events[(events.band == spindle.band) & (events.peak - spindle.onset).between(0, spindle.duration)]
        if len(own):
            errors.append(np.linalg.norm(own[["x", "y", "z"]].to_numpy()[0] - [spindle.x, spindle.y, spindle.z]))
    median, p90 = np.percentile(errors, [50, 90])
    print(f"{modality}: {len(errors)} of {len(true)} found in {len(events)} events; {median:.0f} mm, 90 % {p90:.0f} mm")
