"""Makes a locator from what a head of format 1 holds.

That has each dipole's span of fields, but neither their strengths nor the normals. So the dipoles serve as the
smallest patches, and the wider ones are put together from the fields of whole regions, where those are small enough.
"""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.patches import (
    FWHM,
    N_FIELDS,
    NO_MIRROR,
    SIZES,
    Dipoles,
    Patches,
    brain_size,
    central,
    joined,
    patches_of,
    right_half,
)  # fmt: skip

FEWEST_REGIONS = 200  # on the whole cortex


def upgraded(whitener: Array, bases: Array, positions: Array, regions: Array, fields: Array | None) -> Locator:
    """bases: (n_dipoles, n_orientations, n_components), orthonormal.

    fields: (n_channels, n_regions), or None if the regions cover only part of the cortex.
    """
    size, is_right = brain_size(positions), right_half(positions)
    chosen = central(positions, SIZES[0].spacing * size)
    spans = np.pad(bases[chosen], ((0, 0), (0, N_FIELDS - bases.shape[1]), (0, 0)))
    widths, alone = np.full(len(chosen), np.nan, np.float32), np.full(len(chosen), NO_MIRROR)
    parts = [Patches(spans, positions[chosen], widths, is_right[chosen], alone, np.zeros(len(chosen), int))]
    if fields is not None and fields.shape[1] >= FEWEST_REGIONS:
        widths[:] = FWHM * SIZES[0].deviation * size
        counts = np.bincount(regions)
        centres = np.column_stack([np.bincount(regions, axis) / counts for axis in positions.T])
        along_normals = np.zeros((len(centres), 4, len(whitener)), np.float32)
        along_normals[:, 0] = (whitener @ fields).T
        wholes = Dipoles(centres, np.bincount(regions, is_right) > counts / 2, along_normals)
        parts += [patches_of(number, wholes, positions, is_right) for number in range(1, len(SIZES))]
    return Locator(whitener, joined(parts), positions, regions)
