"""Applies a head to each block."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned
from spindlecast.inverse.head import Head
from spindlecast.inverse.product import Product
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station, buffer, bundle

MOST_BAD_SHARE = 0.2  # of the EEG, or of the MEG
MOST_BAD_WEIGHT = 0.5  # of a region's squared weights
RIDGE = 1e-3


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
        self._sensors, self.filled, self.regions = sensors, buffer(sfreq, n_channels), bundle(sfreq, n_regions)
        self._shares = np.square(matrix.T) / np.maximum(np.square(matrix).sum(1), 1e-300)
        whitener = head.locator.whitener / scales if head.locator else matrix
        self._precision, self._is_meg, self._settle = whitener.T @ whitener, is_meg, settle
        self._waits = np.zeros(n_regions, np.int32)
        self._filling = Pinned(self._filling_for(np.ones(n_channels, np.bool_)))
        product = Product(matrix, self.filled, self.regions.values)
        self.stations = [Station(_fill, self._filling, self._refill), product.station]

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
        n_turned = 0
        for channels in lanes.groups(len(filling.good)):
            filled[t, channels] = lanes.where(good[t, channels], sensors[t, channels], 0)
            n_turned += lanes.count(channels, good[t, channels] != filling.good[channels])
        if n_turned:
            return t
        if len(bad):
            values[:] = 0
            for c in range(len(filling.good)):
                for k in range(len(bad)):
                    values[k] += filling.weights[c, k] * filled[t, c]
            for k in range(len(bad)):
                filled[t, bad[k]] = values[k]
        for regions in lanes.groups(len(waits)):
            waits[regions] = wait = lanes.maximum(waits[regions] - 1, filling.rest[regions])
            valid[t, regions] = wait == 0
    return GO_ON
