"""The patches' fields, laid out so that a kernel takes many patches at once, and their products with other vectors."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.lanes import WIDTH
from spindlecast.inverse.patches import N_FIELDS, NO_MIRROR, Patches

AT_ONCE = 3  # vectors
FEW = 16  # panels that are whitened together, so that the result stays in the processor's cache


class Panels(NamedTuple):
    """What a scan needs of the patches against any background.

    Each panel has the fields of `WIDTH` patches: the first three arrays are (n_panels, N_FIELDS, n_components, WIDTH).
    """

    alone: Array
    lefts: Array  # of the mirrored pairs
    rights: Array
    pairs: Array  # (n_pairs, 2): their patches
    patches: Patches
    traits: Array  # (n_patches, 5): each one's centre, the logarithm of its width, and 1 if it is in the right half


def panels_of(patches: Patches) -> Panels:
    lefts = np.flatnonzero(patches.mirrors != NO_MIRROR)
    pairs = np.column_stack([lefts, patches.mirrors[lefts]]).astype(np.int64)
    alone, left, right = (_laid_out(patches.fields[chosen]) for chosen in (slice(None), *pairs.T))
    traits = np.column_stack([patches.centres, np.log(patches.widths), patches.is_right])
    return Panels(alone, left, right, pairs, patches, traits.astype(float))


def _laid_out(fields: Array) -> Array:
    padded = np.pad(fields, ((0, -len(fields) % WIDTH), (0, 0), (0, 0))).reshape(-1, WIDTH, *fields.shape[1:])
    panels = aligned((len(padded), *fields.shape[1:], WIDTH), np.float32)
    panels[:] = padded.transpose(0, 2, 3, 1)
    return panels


def dots_with(panels: Array, vectors: Array) -> Array:
    """The products of all fields with (n_vectors, n_components): (n_panels, N_FIELDS, n_vectors, WIDTH)."""
    dots = np.empty((len(panels), N_FIELDS, len(vectors), WIDTH), np.float32)
    _multiply(panels, np.ascontiguousarray(vectors, np.float32), dots)
    return dots


def grams_of(one: Array, other: Array, whitener: Array) -> Array:
    """The products of each patch's whitened fields with its counterpart's: (n_panels, N_FIELDS, N_FIELDS, WIDTH)."""
    grams = np.empty((len(one), N_FIELDS, N_FIELDS, WIDTH), np.float32)
    for first in range(0, len(one), FEW):
        white = dots_with(one[first : first + FEW], whitener)
        counterpart = white if other is one else dots_with(other[first : first + FEW], whitener)
        _pair_up(white, counterpart, grams[first : first + FEW])
    return grams


@kernel(fastmath={"contract"})
def _multiply(panels: Array, vectors: Array, dots: Array) -> None:
    """It reads the fields from memory once. BLAS would first copy them all, which takes longer than the product."""
    patches, last = lanes.group(0, WIDTH), len(vectors) - 1
    for p in range(len(panels)):
        for u in range(0, len(vectors), AT_ONCE):
            v, w = min(u + 1, last), min(u + 2, last)
            au = bu = cu = av = bv = cv = aw = bw = cw = lanes.full(patches, np.float32(0))
            for k in range(vectors.shape[1]):
                a, b, c = panels[p, 0, k, patches], panels[p, 1, k, patches], panels[p, 2, k, patches]
                x, y, z = vectors[np.uint64(u), k], vectors[np.uint64(v), k], vectors[np.uint64(w), k]
                au, bu, cu = au + a * x, bu + b * x, cu + c * x
                av, bv, cv = av + a * y, bv + b * y, cv + c * y
                aw, bw, cw = aw + a * z, bw + b * z, cw + c * z
            dots[p, 0, u, patches], dots[p, 1, u, patches], dots[p, 2, u, patches] = au, bu, cu
            dots[p, 0, v, patches], dots[p, 1, v, patches], dots[p, 2, v, patches] = av, bv, cv
            dots[p, 0, w, patches], dots[p, 1, w, patches], dots[p, 2, w, patches] = aw, bw, cw


@kernel(fastmath={"contract"})
def _pair_up(one: Array, other: Array, grams: Array) -> None:
    patches = lanes.group(0, WIDTH)
    for p in range(len(one)):
        for i in range(N_FIELDS):
            for j in range(N_FIELDS):
                total = lanes.full(patches, np.float32(0))
                for k in range(one.shape[2]):
                    total += one[p, i, k, patches] * other[p, j, k, patches]
                grams[p, i, j, patches] = total
