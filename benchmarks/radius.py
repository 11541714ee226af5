"""Finds the floor and the factor of the radius of doubt: python -m benchmarks.radius

They are those that bring every set of sensors nearest to holding the truth 9 times in 10. The nap's seed is not the
one that labels.py checks them on.
"""

import itertools

import mne
import numpy as np

from benchmarks import focal

mne.set_log_level("error")
nap, samples = focal.nap(20, seed=1), {}
for sensors in focal.SENSORS:
    head = focal.head(sensors)
    rows, own = focal.unlocated(nap, head), []
    for spindle, index in focal.hits(nap, [row.event for row in rows])[0]:
        row = rows[index]
        active = head.positions[[head.regions.index(site) for site in row.event.sites]]
        first = head.locator.locate(row.window, row.scales, row.sfreq, row.band.low, row.band.high, active)[0]
        own.append(
            (first.spread, np.linalg.norm(head.locator.positions[first.dipole] - (spindle.x, spindle.y, spindle.z)))
        )
    samples[sensors] = np.array(own).T


def coverage(floor, factor):
    return np.array([np.mean(errors <= np.hypot(floor, factor * spread)) for spread, errors in samples.values()])


grid = itertools.product(np.arange(0, 12, 0.5), np.arange(0.2, 2, 0.025))
floor, factor = min(grid, key=lambda pair: np.square(coverage(*pair) - 0.9).sum())
print(
    f"floor {floor:g} mm, factor {factor:.3f}",
    dict(zip(samples, coverage(floor, factor).round(2).tolist(), strict=True)),
)
