"""Two small stations that work on whole columns: one picks some out, and one scales them or calls them bad."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station


class Picking(NamedTuple):
    source: Bundle
    columns: Array  # (n_picked,), unsigned
    counts: Array  # (n_rows,): False where all picked columns are to be called bad
    picked: Bundle


def picking_station(source: Bundle, columns: Array, picked: Bundle, counts: Array | None = None) -> Station:
    counts = np.ones(len(source.good), np.bool_) if counts is None else counts
    return Station(_pick, Pinned(Picking(source, columns.astype(np.uint64), counts, picked)))


@station()
def _pick(piece: Piece, pinned: Pinned[Picking]) -> int:
    source, columns, counts, picked = pinned.value
    for t in range(piece.length):
        for c in range(len(columns)):
            picked.values[t, c] = source.values[t, columns[c]]
            picked.good[t, c] = source.good[t, columns[c]] & counts[t]
    return GO_ON


@record
class Need:
    is_needed: bool = False


class Correction:
    """Changes a bundle in place. Until it is told how, it does nothing."""

    def __init__(self, channels: Bundle) -> None:
        n_channels = channels.values.shape[1]
        self._factors, self._kept, self._need = np.ones(n_channels, np.float32), np.ones(n_channels, np.bool_), Need()
        self.station = Station(_correct, Pinned((channels, self._factors, self._kept, self._need)))

    def set(self, factors: Array | None = None, left_out: Array | None = None) -> None:
        """From the next piece on, multiply by these (n_channels,), and call the channels of this mask bad."""
        self._factors[:] = 1 if factors is None else factors
        self._kept[:] = True if left_out is None else ~left_out
        self._need.is_needed = factors is not None or not self._kept.all()


@station()
def _correct(piece: Piece, pinned: Pinned[tuple[Bundle, Array, Array, Need]]) -> int:
    channels, factors, kept, need = pinned.value
    for t in range(piece.length * need.is_needed):
        for c in range(len(factors)):
            channels.values[t, c] *= factors[c]
        for c in range(len(kept)):
            channels.good[t, c] &= kept[c]
    return GO_ON
