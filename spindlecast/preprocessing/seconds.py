"""A few figures for each second of each channel, from which its contact and its gain are judged."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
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


class Smoothed(NamedTuple):
    """The signal below each corner, (n_channels,)."""

    lowest: Array
    low: Array
    high: Array
    rest: Array  # what the third leaves, smoothed as that is


class MeterState(NamedTuple):
    channels: Bundle
    counts: MeterCounts
    rates: Array  # (3,): the share of a new sample at each corner
    smoothed: Smoothed
    ring: Array  # (KEPT_S, 4, n_channels), indexed by second modulo length
    second: int  # samples


class SecondMeter:
    def __init__(self, channels: Bundle, sfreq: float) -> None:
        n_channels, self.counts = channels.values.shape[1], MeterCounts()
        self._state = MeterState(
            channels=channels,
            counts=self.counts,
            rates=(1 - np.exp(-2 * np.pi * np.array(CORNERS_HZ) / sfreq)).astype(np.float32),
            smoothed=Smoothed._make(aligned((n_channels,), np.float32) for _ in Smoothed._fields),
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
    share, tiny = np.float32(1 / state.second), np.float32(1e-12)  # which keeps a flat channel from denormal numbers
    row = state.ring[counts.seconds % KEPT_S]
    if piece.length and piece.first % state.second == 0:
        row[:] = 0
    if piece.is_gap:
        counts.last_gap = counts.seconds
    counts.seconds += piece.ends_second
    for channels in lanes.groups(sensors.shape[1]):
        below = lanes.hold(state.smoothed, channels)
        bad, slow, middle, fast = row[BAD, channels], row[SLOW, channels], row[MIDDLE, channels], row[FAST, channels]
        for t in range(piece.length):
            x = sensors[t, channels]
            below.lowest += state.rates[0] * (x + tiny - below.lowest)
            below.low += state.rates[1] * (x + tiny - below.low)
            below.high += state.rates[2] * (x + tiny - below.high)
            below.rest += state.rates[2] * (x - below.high + tiny - below.rest)
            bad = lanes.where(good[t, channels], bad, bad + share)
            slow += share * lanes.square(below.low - below.lowest)
            middle += share * lanes.square(below.high - below.low)
            fast += share * lanes.square(x - below.high - below.rest)
        row[BAD, channels], row[SLOW, channels], row[MIDDLE, channels], row[FAST, channels] = bad, slow, middle, fast
        lanes.put_back(state.smoothed, channels, below)
    return GO_ON
