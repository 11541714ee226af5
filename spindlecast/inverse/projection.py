"""Applies a head to each block."""

import numpy as np

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.inverse.head import Head

MOST_BAD_SHARE = 0.2  # of the EEG, or of the MEG
MOST_BAD_WEIGHT = 0.5  # of a region's squared weights
RIDGE = 1e-3
ROWS, UNROLL, TILE = 2, 6, 8


class Projection:
    """Takes conditioned sensors to regions, and tells when the regions are fit to be judged.

    A bad channel takes the value that the head makes likeliest, given the others. That comes near to folding the
    head again without it, and takes one small solve. A region rests while it hangs mostly on bad channels,
    or while too many are bad, and for `settle` samples afterwards.

    scales: from the head's units to the sensors'.
    """

    def __init__(self, head: Head, scales: Array, is_meg: Array, settle: int) -> None:
        assert head.matrix is not None
        matrix, (n_regions, n_channels) = head.matrix / scales, head.matrix.shape
        self._weights = aligned((-(-n_channels // UNROLL) * UNROLL, n_regions), np.float32)
        self._sums = aligned((TILE, n_regions), np.float32)
        self._weights[:n_channels] = matrix.T
        self._shares = np.square(matrix.T) / np.maximum(np.square(matrix).sum(1), 1e-300)
        whitener = head.locator.whitener / scales if head.locator else matrix
        self._precision, self._is_meg, self._settle = whitener.T @ whitener, is_meg, settle
        self._waits = np.zeros((2, n_regions), np.int32)  # samples still to rest; the least that they count down to
        self._refit(np.ones(n_channels, np.bool_))

    def push(self, sensors: Array, good: Array) -> tuple[Array, Array, Array]:
        """Give the regions, whether each is fit to be judged, and the sensors with the bad ones filled in."""
        filled, shape = np.empty(sensors.shape, np.float32), (len(sensors), self._weights.shape[1])
        regions, valid, start = np.empty(shape, np.float32), np.empty(shape, np.bool_), 0
        while True:
            start = _fill(sensors, good, start, self._good, self._bad, self._filling, self._waits, filled, valid)
            if start == len(sensors):
                _multiply(filled, self._weights, self._sums, regions)
                return regions, valid, filled
            self._refit(good[start])

    def _refit(self, good: Array) -> None:
        self._good, bad = good.copy(), np.flatnonzero(~good)
        few = all(
            (~good & of_type).sum() <= MOST_BAD_SHARE * of_type.sum() for of_type in (self._is_meg, ~self._is_meg)
        )
        self._bad = bad if few else bad[:0]
        rows = self._precision[self._bad]
        among = rows[:, self._bad]
        filling = -np.linalg.solve(among + np.diag(RIDGE * among.diagonal() + 1e-30), rows * good)
        self._filling = np.ascontiguousarray(filling.T, np.float32)
        self._waits[1] = self._settle * (self._shares[bad].sum(0) > MOST_BAD_WEIGHT if few else 1)


@njit(cache=True, nogil=True)
def _fill(
    sensors: Array, good: Array, start: int, was_good: Array, bad: Array, filling: Array, waits: Array, filled: Array,
    valid: Array,
) -> int:  # fmt: skip
    """Go on until a channel turns bad or good, and give that sample."""
    values = np.empty(len(bad), np.float32)
    for t in range(start, len(sensors)):
        turned = False
        for c in range(len(was_good)):
            filled[t, c] = sensors[t, c] * np.float32(good[t, c])
            turned |= good[t, c] != was_good[c]
        if turned:
            return t
        for k in range(len(bad)):
            values[k] = 0
        for c in range(len(was_good) if len(bad) else 0):
            for k in range(len(bad)):
                values[k] += filling[c, k] * filled[t, c]
        for k in range(len(bad)):
            filled[t, bad[k]] = values[k]
        for r in range(valid.shape[1]):
            waits[0, r] = max(waits[0, r] - 1, waits[1, r])
            valid[t, r] = waits[0, r] == 0
    return len(sensors)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _multiply(samples: Array, weights: Array, sums: Array, out: Array) -> None:
    """samples @ weights, summed in one order. BLAS's order depends on the block's length, and so would the rows."""
    x = np.zeros((TILE, len(weights)), np.float32)
    for tile in range(0, len(samples), TILE):
        count = min(TILE, len(samples) - tile)
        for t in range(count):
            for c in range(samples.shape[1]):
                x[t, c] = samples[tile + t, c]
        for t in range(count + count % ROWS):
            for r in range(sums.shape[1]):
                sums[t, r] = 0
        for c in range(0, len(weights), UNROLL):
            w = weights[c : c + UNROLL]
            for t in range(0, count, ROWS):
                a, b, pair = x[t], x[t + 1], sums[t : t + ROWS]
                a0, a1, a2, a3, a4, a5 = a[c], a[c + 1], a[c + 2], a[c + 3], a[c + 4], a[c + 5]
                b0, b1, b2, b3, b4, b5 = b[c], b[c + 1], b[c + 2], b[c + 3], b[c + 4], b[c + 5]
                for r in range(sums.shape[1]):
                    w0, w1, w2, w3, w4, w5 = w[0, r], w[1, r], w[2, r], w[3, r], w[4, r], w[5, r]
                    pair[0, r] = pair[0, r] + a0 * w0 + a1 * w1 + a2 * w2 + a3 * w3 + a4 * w4 + a5 * w5
                    pair[1, r] = pair[1, r] + b0 * w0 + b1 * w1 + b2 * w2 + b3 * w3 + b4 * w4 + b5 * w5
        for t in range(count):
            for r in range(sums.shape[1]):
                out[tile + t, r] = sums[t, r]
