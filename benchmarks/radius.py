"""Finds the floor and the factor of the radius of doubt: python -m benchmarks.radius

They give the smallest radii that hold the truth at least 9 times in 10, for focal and for wide spindles and with every
set of sensors, in the head whose folds are not the template's. The naps' seed is not the one that labels.py checks.
"""

import itertools

import mne
import numpy as np

from benchmarks import focal
from spindlecast.simulation.anatomies import OTHER_FOLDS
from spindlecast.simulation.nap import FOCAL

FEWEST = 100  # events; MEG alone finds too few of the wide spindles to tell

mne.set_log_level("error")
naps, samples = {kind: focal.nap(20, 1, OTHER_FOLDS, size) for kind, size in (("focal", FOCAL), ("wide", None))}, {}
for sensors in focal.SENSORS:
    head = focal.head(sensors)
    for kind, nap in naps.items():
        rows = focal.unlocated(nap, head)
        firsts = [(rows[index].find()[0], true) for true, index in focal.hits(nap, [row.event for row in rows])[0]]
        if len(firsts) < FEWEST:
            continue
        samples[sensors, kind] = np.array(
            [(first.spread, np.linalg.norm(true.centres - first.place, axis=1).min()) for first, true in firsts]
        ).T


def coverage(floor, factor):
    return np.array([np.mean(errors <= np.hypot(floor, factor * spread)) for spread, errors in samples.values()])


def usual_radius(floor, factor):
    return np.mean([np.median(np.hypot(floor, factor * spread)) for spread, _ in samples.values()])


grid = itertools.product(np.arange(0, 15, 0.5), np.arange(0.5, 4, 0.1))
floor, factor = min((pair for pair in grid if coverage(*pair).min() >= 0.9), key=lambda pair: usual_radius(*pair))
print(f"floor {floor:g} mm, factor {factor:.1f}")
for (sensors, kind), share in zip(samples, coverage(floor, factor), strict=True):
    print(f"{sensors}, {kind}: {share:.2f} of {samples[sensors, kind].shape[1]}")
