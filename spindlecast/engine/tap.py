"""Gathers the signals on their way through the pipeline, for monitors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.addresses import copy_bytes
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import AsBytes, Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station


class ChunkSignals(NamedTuple):
    """A stretch of at most a second."""

    times: Array
    sensors: Array
    good: Array
    sites: list[tuple[Array, Array]]  # each chain's signal, and the measures of its band powers


@record
class KeptRows:
    """Rows are kept at their place in the second."""

    is_wanted: bool = False
    second: int = 0  # rows
    start: int = 0  # the first that has not been handed on
    stop: int = 0


class Tap:
    """sites: each chain's buffers of its signal and its measures.

    receiver: is given what has been gathered at the end of each second, and at `flush`. is_lazy: whether it flushes
    by itself; else the pipeline does so after each block.
    """

    def __init__(self, times: Array, sensors: Bundle, sites: Sequence[tuple[Array, Array]]) -> None:
        self._receiver: Callable[[ChunkSignals], None] | None = None
        self.is_lazy, self._rows = False, KeptRows(second=len(times))
        self.stations: list[Station] = []
        kept_sites = [(self._room_for(signal), self._room_for(measures)) for signal, measures in sites]
        kept_times, kept_sensors, kept_good = map(self._room_for, (times, *sensors))
        self._kept = ChunkSignals(kept_times, kept_sensors, kept_good, kept_sites)
        self.stations.append(Station(_count, Pinned((self._rows,)), self._end_second))

    def _room_for(self, rows: Array) -> Array:
        """A buffer's rows lie along its first axis; those of a stack of buffers along the last but one."""
        kept, row_bytes = np.zeros_like(rows), rows.strides[max(rows.ndim - 2, 0)]
        if rows.size:
            self.stations.append(Station(_keep, Pinned((AsBytes(rows), AsBytes(kept), row_bytes, self._rows))))
        return kept

    @property
    def receiver(self) -> Callable[[ChunkSignals], None] | None:
        return self._receiver

    def lead_to(self, receiver: Callable[[ChunkSignals], None] | None, is_lazy: bool = False) -> None:
        self.flush()
        self._receiver, self.is_lazy, self._rows.is_wanted = receiver, is_lazy, receiver is not None

    def flush(self) -> None:
        (times, sensors, good, sites), held = self._kept, self._rows
        span, held.start = slice(held.start, held.stop), held.stop
        if span.start < span.stop and self._receiver:
            sites = [(signal[span].copy(), measures[:, :, span].copy()) for signal, measures in sites]
            self._receiver(ChunkSignals(times[span].copy(), sensors[span].copy(), good[span].copy(), sites))

    def _end_second(self, piece: Piece, stop: int) -> None:
        self.flush()


@station()
def _keep(piece: Piece, pinned: Pinned[tuple[Array, Array, int, KeptRows]]) -> int:
    rows, kept, row_bytes, held = pinned.value
    if held.is_wanted:
        target = np.int64(kept.ctypes.data) + piece.first % held.second * row_bytes
        for offset in range(0, rows.size, held.second * row_bytes):
            copy_bytes(target + offset, np.int64(rows.ctypes.data) + offset, piece.length * row_bytes)
    return GO_ON


@station()
def _count(piece: Piece, pinned: Pinned[tuple[KeptRows]]) -> int:
    (held,) = pinned.value
    if not held.is_wanted:
        return GO_ON
    if held.start == held.stop:
        held.start = held.stop = piece.first % held.second
    held.stop += piece.length
    return piece.length if piece.ends_second else GO_ON
