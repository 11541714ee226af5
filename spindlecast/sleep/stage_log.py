"""The stage as the run knew it at each past moment, for the rows that are decided later."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.pinned import Pinned, record
from spindlecast.base.stages import STAGES
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.sleep.gate import STAGE_SHIFT


@record
class LastStage:
    number: int = -1  # among STAGES


class StageLog:
    """The operator's word comes first, then a hypnogram's, and then the signal's own stage.

    flags, times: the buffers of `SleeperWatch`. trusts_signal: False if nothing that fits the signal scores it.
    """

    def __init__(self, hypnogram: Hypnogram | None, flags: Array, times: Array, trusts_signal: bool) -> None:
        self._flags, self._times = flags, times
        self._changes: list[float] = hypnogram.edges.tolist() if hypnogram else [-math.inf]
        self._stages: list[str | None] = hypnogram.stages.tolist() if hypnogram else [None]
        self._orders: list[float] = []
        self._named: list[str | None] = [None]  # before the first order, and after each
        watch = Station(_wait_for_change, Pinned((flags, LastStage())), self._note_change)
        self.stations = [watch] if hypnogram is None and trusts_signal else []

    def name(self, stage: str | None, time: float) -> None:
        """The operator's word, from this time on."""
        self._orders.append(time)
        self._named.append(stage)

    def at(self, times: Sequence[float]) -> list[str | None]:
        first, last = min(times), max(times)
        span, order = bisect_right(self._changes, first), bisect_right(self._orders, first)
        if (span, order) == (bisect_right(self._changes, last), bisect_right(self._orders, last)):
            return [self._named[order] or self._stages[span - 1]] * len(times)
        return [self.at([time])[0] for time in times]

    def _note_change(self, piece: Piece, stop: int) -> None:
        self._changes.append(float(self._times[stop - 1]))
        self._stages.append(STAGES[self._flags[stop - 1] >> STAGE_SHIFT])


@station()
def _wait_for_change(piece: Piece, pinned: Pinned[tuple[Array, LastStage]]) -> int:
    flags, last = pinned.value
    for t in range(piece.start, piece.length):
        if flags[t] >> STAGE_SHIFT != last.number:
            last.number = flags[t] >> STAGE_SHIFT
            return t + 1
    return GO_ON
