"""Keeps the sleep gate's spare channels out, by calling them bad, unless the usual ones fail."""

import math
from collections.abc import Sequence

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station

DEAF_S, STANDS_IN_S = 3.0, 30.0  # spares count once the usual channels have all been bad so long, and for so long


@record
class StandInCourse:
    n_usual: int = 0  # the first columns
    n_spares: int = 0  # the next
    heard: float = 0.0  # when a usual one was last good
    needed: float = -math.inf  # when they were last missed


class StandIns:
    """good, times: buffers. The columns of the first are the usual channels, and then the spares."""

    def __init__(self, usual: Sequence[str], spares: Sequence[str], good: Array, times: Array, tell: Tell) -> None:
        self._usual, self._spares, self._tell = tuple(usual), spares, tell
        self._course = StandInCourse(n_usual=len(usual), n_spares=len(spares))
        self.station = Station(_mask, Pinned((good, times, self._course)), self._tell_of_first)

    def _tell_of_first(self, piece: Piece, stop: int) -> None:
        time = self._course.needed
        cause = (
            f"At {time:.0f} s the sleep gate had no good signal from {listed(self._usual)}. Whenever that "
            f"is so, it judges by {listed(self._spares)}."
        )
        self._tell(Finding("gate_channels", cause, "Renew their contact.", self._usual, time))


@station()
def _mask(piece: Piece, pinned: Pinned[tuple[Array, Array, StandInCourse]]) -> int:
    """It calls when they first stand in."""
    good, times, course = pinned.value
    spares = range(course.n_usual, course.n_usual + course.n_spares)
    for t in range(piece.start, piece.length):
        has_usual = has_spare = False
        for c in range(course.n_usual):
            has_usual |= good[t, c]
        for c in spares:
            has_spare |= good[t, c]
        if has_usual:
            course.heard = times[t]
        if has_spare and times[t] > course.heard + DEAF_S:
            is_first, course.needed = course.needed < 0, times[t]
            if is_first:
                return t + 1
        for c in spares:
            good[t, c] &= times[t] <= course.needed + STANDS_IN_S
    return GO_ON
