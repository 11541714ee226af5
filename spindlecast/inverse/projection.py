"""Applies a head to each block."""

import numpy as np
from numba import njit

from spindlecast.block import Array

MOST_BAD_SHARE = 0.2
UNROLL, TILE = 8, 8


class Projection:
    """Takes conditioned sensors to regions, and tells when the regions are fit to be judged.

    A bad channel counts as zero. No region is judged for `settle` samples after a channel turns bad or good, since
    that is a step in all of them, nor while more than a fifth of the EEG or of the MEG is bad.
    """

    def __init__(self, matrix: Array, is_meg: Array, settle: int) -> None:
        self._weights = np.zeros((-(-matrix.shape[1] // UNROLL) * UNROLL, len(matrix)), np.float32)
        self._weights[: matrix.shape[1]] = matrix.T
        self._good, self._is_meg = np.ones(matrix.shape[1], np.bool_), is_meg
        self._settle, self._wait = settle, 0

    def push(self, sensors: Array, good: Array) -> tuple[Array, Array]:
        shape = (len(sensors), self._weights.shape[1])
        regions, valid = np.zeros(shape, np.float32), np.empty(shape, np.bool_)
        masked = np.zeros((len(sensors), len(self._weights)), np.float32)
        self._wait = _mask(sensors, good, self._is_meg, self._good, self._settle, self._wait, masked, valid)
        _multiply(masked, self._weights, regions)
        return regions, valid


@njit(cache=True, nogil=True)
def _mask(
    sensors: Array, good: Array, is_meg: Array, was_good: Array, settle: int, wait: int, masked: Array, valid: Array
) -> int:
    n_meg = 0
    for c in range(len(is_meg)):
        n_meg += is_meg[c]
    for t in range(len(sensors)):
        n_bad = n_bad_meg = n_turned = 0
        for c in range(len(was_good)):
            masked[t, c] = sensors[t, c] if good[t, c] else 0.0
            n_bad += not good[t, c]
            n_bad_meg += is_meg[c] & (not good[t, c])
            n_turned += good[t, c] != was_good[c]
            was_good[c] = good[t, c]
        wait = settle if n_turned else max(wait - 1, 0)
        enough = n_bad_meg <= MOST_BAD_SHARE * n_meg and n_bad - n_bad_meg <= MOST_BAD_SHARE * (len(is_meg) - n_meg)
        for r in range(valid.shape[1]):
            valid[t, r] = wait == 0 and enough
    return wait


@njit(cache=True, nogil=True)
def _multiply(x: Array, weights: Array, out: Array) -> None:
    """out += x @ weights. BLAS sums in an order that depends on the block's length, and so would the rows."""
    for tile in range(0, len(x), TILE):
        for c in range(0, len(weights), UNROLL):
            w0, w1, w2, w3 = weights[c], weights[c + 1], weights[c + 2], weights[c + 3]
            w4, w5, w6, w7 = weights[c + 4], weights[c + 5], weights[c + 6], weights[c + 7]
            for t in range(tile, min(tile + TILE, len(x))):
                x0, x1, x2, x3 = x[t, c], x[t, c + 1], x[t, c + 2], x[t, c + 3]
                x4, x5, x6, x7 = x[t, c + 4], x[t, c + 5], x[t, c + 6], x[t, c + 7]
                row = out[t]
                for r in range(len(row)):
                    low = (x0 * w0[r] + x1 * w1[r]) + (x2 * w2[r] + x3 * w3[r])
                    high = (x4 * w4[r] + x5 * w5[r]) + (x6 * w6[r] + x7 * w7[r])
                    row[r] += low + high
