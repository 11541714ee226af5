"""A few figures for each second of each channel, from which its contact and its gain are judged."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.arrays import aligned, stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, NEVER, Bundle, Piece, Station
from spindlecast.preprocessing.grid import grid_second

KEPT_S = 240
# The share of the second that was bad; and the mean power of what lies at about 1-5, 5-15 and 15-35 Hz.
BAD, SLOW, MIDDLE, FAST = range(4)
CORNERS_HZ = (1.0, 5.0, 20.0)  # of three filters of one pole, whose differences give those bands


@record
class MeterCounts:
    seconds: int = 0  # the whole ones so far, as the grid counts them
    last_gap: int = -NEVER  # the second in which samples were last missing


class MeterState(NamedTuple):
    channels: Bundle
    counts: MeterCounts
    rates: Array  # (3,): the share of a new sample at each corner
    smoothed: Array  # (4, n_channels): the last is what the third leaves, smoothed as that is
    ring: Array  # (KEPT_S, 4, n_channels), indexed by second modulo length
    second: int  # samples


class SecondMeter:
    def __init__(self, channels: Bundle, sfreq: float) -> None:
        n_channels, self.counts = channels.values.shape[1], MeterCounts()
        self._state = MeterState(
            channels=channels,
            counts=self.counts,
            rates=(1 - np.exp(-2 * np.pi * np.array(CORNERS_HZ) / sfreq)).astype(np.float32),
            smoothed=aligned((4, n_channels), np.float32),
            ring=aligned((KEPT_S, 4, n_channels), np.float32),
            second=grid_second(sfreq),
        )
        self.station = Station(_measure, Pinned(self._state))

    @property
    def seconds(self) -> int:
        return self.counts.seconds

    def last(self, seconds: int) -> Array:
        """So many of the latest, or all that there are: (n_seconds, 4, n_channels)."""
        return stretch(self._state.ring, max(self.seconds - seconds, 0), self.seconds)


@station()
def _measure(piece: Piece, pinned: Pinned[MeterState]) -> int:
    state = pinned.value
    (sensors, good), counts = state.channels, state.counts
    lowest, low, high, once = state.smoothed[0], state.smoothed[1], state.smoothed[2], state.smoothed[3]
    share, tiny = np.float32(1 / state.second), np.float32(1e-12)  # which keeps a flat channel from denormal numbers
    row = state.ring[counts.seconds % KEPT_S]
    if piece.length and piece.first % state.second == 0:
        row[:] = 0
    if piece.is_gap:
        counts.last_gap = counts.seconds
    counts.seconds += piece.ends_second
    for t in range(piece.length):
        x = sensors[t]
        for c in range(len(x)):
            row[BAD, c] += share * np.float32(not good[t, c])
        for c in range(len(x)):
            lowest[c] += state.rates[0] * (x[c] + tiny - lowest[c])
            low[c] += state.rates[1] * (x[c] + tiny - low[c])
            row[SLOW, c] += share * (low[c] - lowest[c]) ** 2
        for c in range(len(x)):
            high[c] += state.rates[2] * (x[c] + tiny - high[c])
            row[MIDDLE, c] += share * (high[c] - low[c]) ** 2
        for c in range(len(x)):
            once[c] += state.rates[2] * (x[c] - high[c] + tiny - once[c])
            row[FAST, c] += share * (x[c] - high[c] - once[c]) ** 2
    return GO_ON
