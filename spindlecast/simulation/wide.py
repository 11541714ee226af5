"""The sources of a spindle like a real one: wide, often in both hemispheres, and crossed by a wave.

Its outline is an oval with a flat top and uneven strength, which is on purpose not the shape that the locator tries.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from spindlecast.base.block import Array
from spindlecast.simulation.brains import SourceSpace

WIDTH_MM = (30.0, 65.0)  # at half strength
OVAL, EDGE = 1.3, 0.12  # the most that an axis differs from the width by; the softness of the edge, in half widths
UNEVEN = 0.3  # the deviation of the logarithm of each source's strength
SPEED_MM_S = (2000.0, 6000.0)  # of the wave
BILATERAL_SHARE = 0.6
# The second hemisphere's patch: its strength against the first, its offset from the mirror image, and its lag.
SECOND_STRENGTH, SECOND_OFFSET_MM, SECOND_LAG_RAD = (0.6, 1.0), 4.0, 0.5


class WideSource(NamedTuple):
    moments: Array  # (n_sources,), complex: each source's strength and phase
    centres: list[Array]  # of each patch's strength, in mm; the stronger first
    width: float  # mm


def wide_source(sources: SourceSpace, seed: int, frequency: float, rng: np.random.Generator) -> WideSource:
    """About the source `seed`. In a small brain all lengths shrink with it."""
    positions, size, middle = sources.positions, min(sources.size, 1.0), sources.middle
    width, is_right = rng.uniform(*WIDTH_MM) * size, positions[:, 0] > middle
    patches = [(positions[seed], is_right[seed], 1 + 0j)]
    if rng.random() < BILATERAL_SHARE and is_right.any():
        mirrored = positions[seed] * (-1, 1, 1) + (2 * middle, 0, 0) + rng.normal(0, SECOND_OFFSET_MM * size, 3)
        factor = rng.uniform(*SECOND_STRENGTH) * np.exp(1j * rng.normal(0, SECOND_LAG_RAD))
        patches.append((mirrored, not is_right[seed], factor))
    moments, centres = np.zeros(len(positions), complex), []
    for place, side, factor in patches:
        along = (positions - place) @ Rotation.from_quat(rng.standard_normal(4)).as_matrix()
        reach = np.linalg.norm(along / (width / 2 * OVAL ** rng.uniform(-1, 1, 3)), axis=1)
        strength = expit((1 - reach) / EDGE) * rng.lognormal(0, UNEVEN, len(positions)) * (is_right == side) + 1e-30
        lag = along[:, 0] / (rng.uniform(*SPEED_MM_S) * size)
        moments += factor * strength * np.exp(-2j * np.pi * frequency * lag)
        centres.append(np.average(positions, 0, strength))
    return WideSource(moments, centres, width)
