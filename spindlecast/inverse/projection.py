"""Applies a head to each block."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned
from spindlecast.inverse.head import Head
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station, buffer, bundle

MOST_BAD_SHARE = 0.2  # of the EEG, or of the MEG
MOST_BAD_WEIGHT = 0.5  # of a region's squared weights
RIDGE = 1e-3
# The product takes TILE samples through the matrix at once, so that it is read from memory less often. Its innermost
# loop adds UNROLL channels to ROWS samples, which is about what the processor's registers hold.
ROWS, UNROLL, TILE = 2, 6, 8


class Product(NamedTuple):
    """The head's matrix, and room to work in. All is float32, with the channels padded to a multiple of UNROLL."""

    filled: Array  # the buffers of the sensors
    regions: Array  # and of the result
    weights: Array  # (n_padded, n_regions): from µV, fT and fT/cm to the head's unit
    samples: Array  # (TILE, n_padded)
    sums: Array  # (TILE, n_regions)


class Filling(NamedTuple):
    """How the channels that are bad at present are filled in."""

    sensors: Bundle
    filled: Array  # the buffer of the result
    valid: Array  # and that of whether each region is fit to be judged
    good: Array  # (n_channels,)
    bad: Array  # (n_bad,): the numbers of those to fill in
    weights: Array  # (n_channels, n_bad): from the good channels to them
    values: Array  # (n_bad,): room for one sample
    rest: Array  # (n_regions,): the samples that a region must rest after this one; 0 if the bad channels spare it
    waits: Array  # (n_regions,): the samples that it has still to rest


class Projection:
    """Takes conditioned sensors to regions, and tells when the regions are fit to be judged.

    A bad channel takes the value that the head makes likeliest, given the others. That comes near to folding the
    head again without it, and takes one small solve. A region rests while it hangs mostly on bad channels,
    or while too many are bad, and for `settle` samples afterwards.

    scales: from the head's units to the sensors'. filled: the buffer of the sensors, with the bad ones filled in.
    """

    def __init__(self, head: Head, sensors: Bundle, sfreq: float, scales: Array, is_meg: Array, settle: int) -> None:
        assert head.matrix is not None
        matrix, (n_regions, n_channels) = head.matrix / scales, head.matrix.shape
        n_padded = -(-n_channels // UNROLL) * UNROLL
        self._sensors, self.filled, self.regions = sensors, buffer(sfreq, n_channels), bundle(sfreq, n_regions)
        product = Product(
            filled=self.filled,
            regions=self.regions.values,
            weights=aligned((n_padded, n_regions), np.float32),
            samples=aligned((TILE, n_padded), np.float32),
            sums=aligned((TILE, n_regions), np.float32),
        )
        product.weights[:n_channels] = matrix.T
        self._shares = np.square(matrix.T) / np.maximum(np.square(matrix).sum(1), 1e-300)
        whitener = head.locator.whitener / scales if head.locator else matrix
        self._precision, self._is_meg, self._settle = whitener.T @ whitener, is_meg, settle
        self._waits = np.zeros(n_regions, np.int32)
        self._filling = Pinned(self._filling_for(np.ones(n_channels, np.bool_)))
        self.stations = [Station(_fill, self._filling, self._refill), Station(_multiply, Pinned(product))]

    def _refill(self, piece: Piece, stop: int) -> None:
        self._filling.replace(self._filling_for(self._sensors.good[stop]))

    def _filling_for(self, good: Array) -> Filling:
        bad = np.flatnonzero(~good)
        types = self._is_meg, ~self._is_meg
        if all((~good & of_type).sum() <= MOST_BAD_SHARE * of_type.sum() for of_type in types):
            rests = self._shares[bad].sum(0) > MOST_BAD_WEIGHT
        else:
            rests, bad = np.ones(len(self._waits), np.bool_), bad[:0]
        rows = self._precision[bad]
        among = rows[:, bad]
        weights = -np.linalg.solve(among + np.diag(RIDGE * among.diagonal() + 1e-30), rows * good)
        return Filling(
            sensors=self._sensors,
            filled=self.filled,
            valid=self.regions.good,
            good=good.copy(),
            bad=bad,
            weights=np.ascontiguousarray(weights.T, np.float32),
            values=np.empty(len(bad), np.float32),
            rest=(self._settle * rests).astype(np.int32),
            waits=self._waits,
        )


@station()
def _fill(piece: Piece, pinned: Pinned[Filling]) -> int:
    """It calls before a sample at which a channel turns bad or good."""
    filling = pinned.value
    (sensors, good), filled, valid = filling.sensors, filling.filled, filling.valid
    bad, values, waits = filling.bad, filling.values, filling.waits
    for t in range(piece.start, piece.length):
        any_turned = False
        for c in range(len(filling.good)):
            filled[t, c] = sensors[t, c] * np.float32(good[t, c])
            any_turned |= good[t, c] != filling.good[c]
        if any_turned:
            return t
        if len(bad):
            values[:] = 0
            for c in range(len(filling.good)):
                for k in range(len(bad)):
                    values[k] += filling.weights[c, k] * filled[t, c]
            for k in range(len(bad)):
                filled[t, bad[k]] = values[k]
        for r in range(len(waits)):
            waits[r] = max(waits[r] - 1, filling.rest[r])
            valid[t, r] = waits[r] == 0
    return GO_ON


@station(fastmath={"contract"})
def _multiply(piece: Piece, product: Pinned[Product]) -> int:
    """The sums have one fixed order. That of BLAS depends on the block's length, and so would the rows of a run."""
    samples, out, weights, x, sums = product.value
    for tile in range(0, piece.length, TILE):
        count = min(TILE, piece.length - tile)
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
    return GO_ON
