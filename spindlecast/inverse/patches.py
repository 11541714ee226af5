"""The patches of cortex that the locator tries: Gaussians of several widths, all over each hemisphere."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spindlecast.base.block import Array

HUMAN_MM = 55.0  # RMS distance of the template's dipoles from their centre; lengths shrink with a smaller brain
FWHM = 2.355  # of a Gaussian, in standard deviations
N_FIELDS = 3  # that describe one patch
WAVE_RAD_MM = 0.02  # the phase gradient that is allowed for: 13 Hz crossing the patch at 4 m/s
NO_MIRROR = -1


class PatchSize(NamedTuple):
    """One size of patch, in a human brain."""

    deviation: float  # mm, of its Gaussian
    spacing: float  # mm between neighbouring patches
    coarse: float  # the same for a first guess
    turned: float  # the current that may point any way, against that along the normals. Folds matter less when wide
    mirrored: bool  # whether it is also tried in both hemispheres at once


SIZES = (
    PatchSize(deviation=3, spacing=4.5, coarse=16, turned=0.3, mirrored=False),
    PatchSize(deviation=8, spacing=8, coarse=16, turned=0.12, mirrored=True),
    PatchSize(deviation=14, spacing=10, coarse=18, turned=0.06, mirrored=True),
    PatchSize(deviation=24, spacing=13, coarse=20, turned=0.04, mirrored=True),
)


class Patches(NamedTuple):
    """Each array has a row for each patch."""

    fields: Array  # (n_patches, N_FIELDS, n_components): those that it can make, the usual one first, scaled by odds
    centres: Array  # (n_patches, 3) in mm, of its strength
    widths: Array  # mm, at half strength; NaN where the head does not allow to tell
    is_right: Array  # its hemisphere
    mirrors: Array  # for a left patch, the right one that is tried together with it; else NO_MIRROR
    sizes: Array  # its index in SIZES


class Dipoles(NamedTuple):
    positions: Array  # (n_dipoles, 3) in mm
    is_right: Array  # (n_dipoles,)
    fields: Array  # (n_dipoles, 4, n_components): along the normal, and along x, y and z


def brain_size(positions: Array) -> float:
    """About 1 for a human brain, and less than 0.1 for a mouse's."""
    return float(np.linalg.norm(positions.std(0))) / HUMAN_MM or 1.0


def right_half(positions: Array) -> Array:
    """For points whose hemisphere is not recorded."""
    return positions[:, 0] > (positions[:, 0].min() + positions[:, 0].max()) / 2


def make_patches(dipoles: Dipoles) -> Patches:
    return joined([patches_of(number, dipoles, dipoles.positions, dipoles.is_right) for number in range(len(SIZES))])


def patches_of(number: int, dipoles: Dipoles, cortex: Array, is_right: Array) -> Patches:
    """Those of one size. They are spread over the points `cortex`, whose hemispheres `is_right` gives."""
    size, scale = SIZES[number], brain_size(cortex)
    parts = []
    for side in np.intersect1d(dipoles.is_right, is_right):
        points = cortex[is_right == side].astype(float)
        cells = cells_of(points, size.spacing * scale)
        seeds = cells @ points / cells.sum(1)[:, None]
        hemisphere = Dipoles._make(column[dipoles.is_right == side] for column in dipoles)
        fields, centres = _gaussians(seeds, hemisphere, size, scale)
        parts.append((fields, centres, seeds, np.full(len(seeds), side)))
    fields, centres, seeds, sides = (np.concatenate(column) for column in zip(*parts, strict=True))
    mirrors = _mirrors(seeds, sides, cortex, is_right) if size.mirrored else np.full(len(seeds), NO_MIRROR)
    widths = np.full(len(seeds), FWHM * size.deviation * scale, np.float32)
    return Patches(fields, centres.astype(np.float32), widths, sides, mirrors, np.full(len(seeds), number))


def joined(parts: list[Patches]) -> Patches:
    firsts = np.cumsum([0, *(len(part.mirrors) for part in parts[:-1])])
    moved = [
        part._replace(mirrors=np.where(part.mirrors == NO_MIRROR, NO_MIRROR, part.mirrors + first))
        for part, first in zip(parts, firsts, strict=True)
    ]
    return Patches._make(np.concatenate(column) for column in zip(*moved, strict=True))


def thinned(patches: Patches, scale: float) -> Patches:
    """Those of a coarser grid, with their mirror images. scale: the brain's size."""
    chosen = np.zeros(len(patches.centres), bool)
    for number in np.unique(patches.sizes):
        is_mirrored = (patches.mirrors[patches.sizes == number] != NO_MIRROR).any()
        among = np.flatnonzero((patches.sizes == number) & ~(patches.is_right & is_mirrored))
        chosen[among[central(patches.centres[among], SIZES[number].coarse * scale)]] = True
    chosen[patches.mirrors[chosen & (patches.mirrors != NO_MIRROR)]] = True
    few = Patches._make(column[chosen] for column in patches)
    return few._replace(mirrors=np.where(few.mirrors == NO_MIRROR, NO_MIRROR, (np.cumsum(chosen) - 1)[few.mirrors]))


def central(points: Array, edge: float) -> Array:
    """For each cube of this edge, the point nearest to the mean of those in it."""
    cells = cells_of(points, edge)
    return np.unique(KDTree(points).query(cells @ points / cells.sum(1)[:, None])[1])


def cells_of(points: Array, edge: float) -> sparse.csr_array:
    """(n_cells, n_points): which points lie in each cube of this edge."""
    cubes = np.floor(points / edge).astype(np.int64)
    cell = np.unique((cubes - cubes.min(0)) @ (1, 1 << 16, 1 << 32), return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(cell), np.float32), (cell, np.arange(len(cell)))))


def _gaussians(seeds: Array, dipoles: Dipoles, size: PatchSize, scale: float) -> tuple[Array, Array]:
    """The fields and the centres of the patches about these points.

    A patch's current flows along the normals. Some of it may be turned, since the sleeper's folds are not the
    model's, and a wave may cross it along any axis. Of these seven fields the leading components are kept.
    """
    deviation, n_components = size.deviation * scale, dipoles.fields.shape[2]
    cells = cells_of(dipoles.positions, 0.7 * deviation)  # near dipoles weigh alike, and are summed first to save time
    counts = cells.sum(1)
    points = (cells @ dipoles.positions / counts[:, None]).astype(np.float32)
    summed = cells @ dipoles.fields.reshape(len(dipoles.fields), -1)
    summed = np.hstack([summed, (points[:, :, None] * summed[:, None, :n_components]).reshape(len(points), -1)])

    squares = cdist(seeds, points, "sqeuclidean").astype(np.float32) / (2 * deviation**2)
    squares -= squares.min(1, keepdims=True)
    weights = np.exp(-squares, where=squares < 6, out=np.zeros_like(squares))
    weights /= (weights @ counts)[:, None]
    centres = weights @ (points * counts[:, None])
    is_sparse = np.count_nonzero(weights) < 0.03 * weights.size
    fields = ((sparse.csr_array(weights) if is_sparse else weights) @ summed).reshape(len(seeds), 7, n_components)
    fields[:, 1:4] *= size.turned
    fields[:, 4:] = (fields[:, 4:] - centres[:, :, None] * fields[:, :1]) * (WAVE_RAD_MM / scale)

    axes = np.linalg.eigh(fields @ fields.transpose(0, 2, 1))[1][:, :, : -N_FIELDS - 1 : -1]
    axes *= np.where(axes[:, :1] < 0, -1, 1)  # outward currents are positive in every patch, so that two can agree
    return (axes.transpose(0, 2, 1) @ fields).astype(np.float32), centres


def _mirrors(seeds: Array, sides: Array, cortex: Array, is_right: Array) -> Array:
    """The mirror is the plane midway between the hemispheres' centres, which need not be x = 0."""
    mirrors, right = np.full(len(seeds), NO_MIRROR), np.flatnonzero(sides)
    if 0 < len(right) < len(seeds):
        left_centre, right_centre = cortex[~is_right].mean(0), cortex[is_right].mean(0)
        across = (right_centre - left_centre) / np.linalg.norm(right_centre - left_centre)
        heights = (seeds[~sides] - (left_centre + right_centre) / 2) @ across
        mirrors[~sides] = right[KDTree(seeds[right]).query(seeds[~sides] - 2 * np.outer(heights, across))[1]]
    return mirrors
