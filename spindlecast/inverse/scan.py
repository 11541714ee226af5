"""The search over dipoles, coarse to fine: one dipole of each cube of cortex, and then all of the best cubes."""

from typing import NamedTuple

import numpy as np
from numba import njit

from spindlecast.block import Array

SIGNALS = 3  # eigenvectors of the covariance that are scanned
BEST_CELLS = 12


class Cells(NamedTuple):
    """members: the dipoles, cell after cell, each cell's central one first. edges: where each cell begins, and the end.

    bases: those of the central dipoles, side by side in memory.
    """

    members: Array
    edges: Array
    bases: Array


class Scan(NamedTuple):
    """For the best cells' dipoles and the other cells' central ones: each one's score, and for how many it stands."""

    dipoles: Array
    scores: Array
    counts: Array
    best: int
    top: float
    median: float


def cells_of(positions: Array, bases: Array, width: float) -> Cells:
    cubes = np.floor(positions / width).astype(int)
    _, cell, counts = np.unique((cubes - cubes.min(0)) @ (1, 1 << 16, 1 << 32), False, True, True)
    means = np.column_stack([np.bincount(cell, axis) / counts for axis in positions.T])
    members, edges = np.lexsort((np.square(positions - means[cell]).sum(1), cell)), np.r_[0, np.cumsum(counts)]
    return Cells(members, edges, np.ascontiguousarray(bases[members[edges[:-1]]]))


def scan(bases: Array, cells: Cells, signals: Array, others: tuple[int, ...]) -> Scan:
    """The power that each dipole explains beyond what the other dipoles do."""
    vectors = _beyond(signals, bases, np.array(others, np.int64))
    coarse = _scores(cells.bases, np.arange(len(cells.bases)), vectors)
    order = coarse.argsort()
    dipoles, counts = _candidates(cells.members, cells.edges, order)
    rest = coarse[order[:-BEST_CELLS]]
    scores = np.concatenate([rest, _scores(bases, dipoles[len(rest) :], vectors)])
    best = scores.argmax()
    return Scan(dipoles, scores, counts, int(dipoles[best]), float(scores[best]), float(coarse[order[len(order) // 2]]))


@njit(cache=True, nogil=True)
def spread(
    dipoles: Array, scores: Array, counts: Array, best: int, top: float, slack: float, positions: Array
) -> float:
    """The RMS distance from the best dipole of those that fit nearly as well, each weighted by how nearly."""
    total = squares = 0.0
    for n in range(len(dipoles)):
        if top - scores[n] < 3 * slack:
            weight = counts[n] * np.exp((scores[n] - top) / slack)
            total += weight
            for axis in range(3):
                squares += weight * (positions[dipoles[n], axis] - positions[best, axis]) ** 2
    return np.sqrt(squares / total) if total else 0.0


@njit(cache=True, nogil=True)
def _candidates(members: Array, edges: Array, order: Array) -> tuple[Array, Array]:
    dipoles, counts, n = np.empty(len(members), np.int64), np.empty(len(members), np.int32), 0
    for rank in range(len(order)):
        first, stop = edges[order[rank]], edges[order[rank] + 1]
        whole = rank >= len(order) - BEST_CELLS
        for member in range(first, stop if whole else first + 1):
            dipoles[n], counts[n] = members[member], 1 if whole else stop - first
            n += 1
    return dipoles[:n], counts[:n]


@njit(cache=True, nogil=True)
def _beyond(signals: Array, bases: Array, others: Array) -> Array:
    """The signals without the other dipoles' fields; then those fields, orthonormal or zero, three for each dipole."""
    vectors = np.zeros((SIGNALS + 3 * len(others), bases.shape[2]), np.float32)
    for v in range(SIGNALS, len(vectors) + SIGNALS):
        row, other, k = v % len(vectors), (v - SIGNALS) // 3, (v - SIGNALS) % 3
        if row >= SIGNALS and k >= bases.shape[1]:
            continue
        for c in range(bases.shape[2]):
            vectors[row, c] = signals[row, c] if row < SIGNALS else bases[others[other], k, c]
        for before in range(SIGNALS, min(v, len(vectors))):
            overlap = _dot(vectors[row], vectors[before])
            for c in range(bases.shape[2]):
                vectors[row, c] -= overlap * vectors[before, c]
        length = np.sqrt(_dot(vectors[row], vectors[row]))
        for c in range(bases.shape[2] if row >= SIGNALS else 0):
            vectors[row, c] *= 1 / length if length > 3e-3 else 0
    return vectors


@njit(cache=True, nogil=True)
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for c in range(len(one)):
        total += one[c] * other[c]
    return total


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _scores(bases: Array, dipoles: Array, vectors: Array) -> Array:
    """vectors: in threes; first the signals, then the fields that are taken. A dipole has up to three orientations."""
    scores, dots = np.empty(len(dipoles), np.float32), np.zeros((3, len(vectors)), np.float32)
    for n in range(len(dipoles)):
        for k in range(bases.shape[1]):
            basis = bases[dipoles[n], k]
            for v in range(0, len(vectors), 3):
                one, two, three = vectors[v], vectors[v + 1], vectors[v + 2]
                x = y = z = np.float32(0)
                for c in range(len(basis)):
                    x, y, z = x + basis[c] * one[c], y + basis[c] * two[c], z + basis[c] * three[c]
                dots[k, v], dots[k, v + 1], dots[k, v + 2] = x, y, z
        # The Gram matrix of what is left of its orientations, as L D L'. The small excess keeps the neighbours of a
        # taken dipole from fitting noise with what little is left of them.
        xx = yy = zz = 1.02 if len(vectors) > SIGNALS else 1.0
        xy = xz = yz = total = 0.0
        for v in range(SIGNALS, len(vectors)):
            x, y, z = dots[0, v], dots[1, v], dots[2, v]
            xx, yy, zz, xy, xz, yz = xx - x * x, yy - y * y, zz - z * z, xy - x * y, xz - x * z, yz - y * z
        yy, yz = yy - xy * xy / xx, yz - xy * xz / xx
        zz -= xz * xz / xx + yz * yz / yy
        for v in range(SIGNALS):
            a = dots[0, v]
            b = dots[1, v] - xy / xx * a
            d = dots[2, v] - xz / xx * a - yz / yy * b
            total += a * a / xx + b * b / yy + d * d / zz
        scores[n] = total
    return scores
