"""What the benchmarks of labels share: simulated spindles in heads unlike the template, and heads for several caps."""

import tempfile
from functools import cache
from pathlib import Path

import mne
import numpy as np

from spindlecast import Event, Pipeline, Settings, prepare
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.anatomy.coregistration import Coregistration
from spindlecast.inverse.anatomy.forward import template_model
from spindlecast.inverse.recipe import Recipe
from spindlecast.simulation.anatomies import PIAL
from spindlecast.simulation.brains import EXTRA_ELECTRODES, other_head_sources, sensor_info
from spindlecast.simulation.nap import FOCAL, simulate_nap

SFREQ, AFTER_S = 200.0, 32.0  # nothing counts before the warm-up has ended
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
SENSORS = {"EEG 19": 19, "EEG 32": 32, "EEG 64": 64, "EEG 70": 70, "EEG 128": 128, "MEG": None, "EEG 70 + MEG": 70}
_scratch = tempfile.TemporaryDirectory()


@cache
def caps():
    """The electrodes of each cap. That of 128 adds to the 70, each time the 10-05 place farthest from all others."""
    names = {n: mne.channels.make_standard_montage(f"biosemi{n}").ch_names for n in (32, 64)}
    names |= {19: TEN_TWENTY.split(), 70: names[64] + EXTRA_ELECTRODES}
    standard, dense = template.standard_positions(), list(names[70])
    lowest = min(standard[name][2] for name in dense)
    free = [name for name, place in standard.items() if place[2] >= lowest]
    while len(dense) < 128:
        taken = np.array([standard[name] for name in dense])
        dense.append(max(free, key=lambda name: np.linalg.norm(taken - standard[name], axis=1).min()))
    return names | {128: dense}


@cache
def sources(anatomy=PIAL):
    return other_head_sources(sensor_info("both", SFREQ, caps()[128]), print, anatomy)


def nap(minutes, seed, anatomy=PIAL, size=FOCAL):
    """size: that of the focal spindles, or None for wide ones."""
    return simulate_nap(sources(anatomy), 60 * minutes, 0.0, seed, size)


@cache
def _forward():
    path = Path(_scratch.name, "template-fwd.fif")
    model = template_model(sources().info, Coregistration(template.head_to_mri()), Recipe(), print)
    mne.write_forward_solution(path, model.operator)
    return path


def head(sensors, method="dSPM"):
    info = sources().info
    meg = [info["ch_names"][pick] for pick in mne.pick_types(info, meg=True)] if "MEG" in sensors else []
    channels = meg + caps().get(SENSORS[sensors], [])
    modality = "both" if "+" in sensors else "meg" if meg else "eeg"
    return prepare(info, modality=modality, channels=channels, forward=_forward(), method=method).heads[modality]


def unlocated(made, its_head):
    rows = Pipeline(made.raw.info, Settings(gate=False), head=its_head).push_promptly(made.raw.get_data())
    return [row for row in rows if hasattr(row, "locate") and row.event.peak > AFTER_S]


def sensor_events(made, names):
    """The same rule on the electrodes, against their average."""
    data = made.raw.get_data(names)
    rows = Pipeline(mne.create_info(names, SFREQ, "eeg"), Settings(gate=False, reference="average")).push(data)
    return [row for row in rows if isinstance(row, Event) and row.peak > AFTER_S]


def hits(made, events):
    """Each true spindle with the index of the first event of its band that peaks in it; and the number of spindles."""
    true, pairs = [spindle for spindle in made.spindles if spindle.onset > AFTER_S], []
    for spindle in true:
        inside = (
            index
            for index, event in enumerate(events)
            if event.band == spindle.band and 0 < event.peak - spindle.onset < spindle.duration
        )
        if (index := next(inside, None)) is not None:
            pairs.append((spindle, index))
    return pairs, len(true)


def error(event, spindle):
    """To the centre of the spindle's patch, or of the nearer of its two."""
    return float(np.linalg.norm(spindle.centres - (event.x, event.y, event.z), axis=1).min())
