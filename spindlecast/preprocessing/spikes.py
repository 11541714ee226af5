"""Finds sharp transients, such as epileptic spikes. One rings in the spindle band, and a slow wave often follows it.

A sample's sharpness is the signal's curvature, over the mean of two levels: the channel's usual top in two seconds, and
its top a moment before. A spindle waxes, and so never stands far above the second. A heartbeat is in the first.
"""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import aligned, slot_after, slot_before, stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station
from spindlecast.preprocessing.grid import MEMORY_S

CURVE_S = 0.04  # to each side of a sample
BEFORE_S, FADES_S = 0.12, 0.4  # the top before a sample is taken from so long ago, and is forgotten in so long
TOP_S, PACE, FIRST_TOPS = 2.0, 0.03, 5  # the usual top follows by this share at each one, after the first few
# Sharpness. Healthy sleep passes the first about twice a minute, the second once in some minutes, the third seldom.
LIKELY, CLEAR, CERTAIN = 1.85, 2.4, 3.4
ECHO = 1.3  # at another channel, within the same spike
# Healthy sleep has sharp waves too, but a sleeper's spikes stand alone and are all alike. One counts if it is so
# many times the usual top, if its curvature stays below this share from 0.1 s to each side, and if it correlates so.
OVER_USUAL, BESIDE, BESIDE_S, ALIKE = 1.9, 0.45, 0.1, 0.95
SHAPE_S = (0.06, 0.1)  # before and after its top
SUSPECTED, SHOWN, WITHIN_S = 3, 9, 600.0  # so many alike at one channel within so long
RHYTHM_S = 2.0  # one that follows so soon is not compared: a heartbeat that sets in gives a run of them
APART_S = 0.3  # between two spikes


class SpikeTiming(NamedTuple):
    """In samples."""

    curve: int
    before: int
    top: int
    apart: int
    fading: float  # the share of the top before that is left after a sample


@record
class LastSpike:
    began: int = 0  # the sample


class SpikeState(NamedTuple):
    """The last axis is the channels'. Rings are indexed by sample modulo length. All sizes are float32."""

    channels: Bundle
    searched: Array  # (n_rows,): whether the sleep stage counts
    timing: SpikeTiming
    past: Array  # ring: the signal
    curves: Array  # ring: the size of its curvature
    sharpness: Array  # ring; 0 where a channel is bad
    before: Array  # the top a moment ago
    top: Array  # in the present two seconds
    usual: Array  # the running median of those
    n_tops: Array
    least: Array  # the sharpness from which a spike is counted
    last: LastSpike


class SpikeWatch:
    """It acts on a certain spike anywhere, on a clear one where some are suspected, and on a likely one where they have
    shown themselves.

    A spike is counted only in sleep, and not within `rings` seconds after a stimulus. searched, times: buffers.
    """

    def __init__(
        self, channels: Bundle, names: Sequence[str], searched: Array, times: Array, sfreq: float, rings: float,
        tell: Tell,
    ) -> None:  # fmt: skip
        self._times, self._rings = times, rings
        self._names, self._sfreq, self._tell = np.array(names, object), sfreq, tell
        timing = SpikeTiming(
            *(round(seconds * sfreq) for seconds in (CURVE_S, BEFORE_S, TOP_S, APART_S)), 1 - 1 / (FADES_S * sfreq)
        )  # type: ignore[call-arg]

        def rows(n_rows: int) -> Array:
            return aligned((n_rows, len(names)), np.float32)

        self._state = SpikeState(
            channels=channels,
            searched=searched,
            timing=timing,
            past=rows(2 * timing.apart + 2 * timing.curve + 1),
            curves=rows(timing.before + 1),
            sharpness=rows(round(MEMORY_S * sfreq)),
            before=rows(1)[0],
            top=rows(1)[0],
            usual=rows(1)[0],
            n_tops=rows(1)[0],
            least=np.full(len(names), CLEAR, np.float32),
            last=LastSpike(began=-timing.apart - 1),
        )
        self.station, self._seen = Station(_follow, Pinned(self._state), self._take_spike), 0
        self._shapes: dict[int, deque[tuple[float, Array]]] = defaultdict(lambda: deque(maxlen=100))  # with their times
        self._last_shape = np.full(len(names), -np.inf)  # its time
        self._suspected = np.zeros((2, len(names)))  # from which sample, and until which
        self._known_from = np.full(len(names), np.inf)  # the sample
        self._count, self._since, self._first_known = 0, 0.0, math.inf

    def spiking(self, first: int, last: int) -> Array:
        """A mask of the channels that had a spike from one sample to another, by what was known at the second."""
        tops = stretch(self._state.sharpness, max(first, last - len(self._state.sharpness) // 2, 0), last + 1).max(0)
        is_suspected = (self._suspected[0] <= last) & (last < self._suspected[1])
        limits = np.where(self._known_from <= last, LIKELY, np.where(is_suspected, CLEAR, CERTAIN))
        return tops >= (ECHO if (tops >= limits).any() else np.inf)

    def has_shown(self, sample: int) -> bool:
        """Whether any channel was known to have spikes at this sample."""
        return self._first_known < sample

    def _take_spike(self, piece: Piece, stop: int) -> None:
        """One has just ended."""
        self._seen, time = piece.first + stop, float(self._times[stop - 1])
        if time <= piece.blanked + self._rings:
            return
        state, timing = self._state, self._state.timing
        tops = stretch(state.sharpness, self._seen - timing.apart - 1, self._seen).max(0)
        for channel in np.flatnonzero((tops >= CLEAR) & np.isinf(self._known_from)).tolist():
            samples = stretch(state.past, self._seen - len(state.past), self._seen)[:, channel]
            if (shape := _shape(samples, timing, float(state.usual[channel]), self._sfreq)) is not None:
                self._compare(channel, shape, time)
        is_known = np.isfinite(self._known_from)
        if (tops[is_known] >= LIKELY).any():
            self._count += 1
            names = tuple(self._names[is_known])
            cause = (
                f"Sharp transients, such as epileptic spikes or an electrode's pops, at {listed(names, 6)}: "
                f"about {self._count} so far. No trigger follows one, and none is listed as a spindle or a slow wave."
            )
            remedy = "Look at the EEG, and if they are no artefact, show it to a neurologist. This is no diagnosis."
            self._tell(Finding("spikes", cause, remedy, names, self._since, count=self._count))

    def _compare(self, channel: int, shape: Array, time: float) -> None:
        """With that channel's earlier ones."""
        is_in_rhythm, self._last_shape[channel] = time < self._last_shape[channel] + RHYTHM_S, time
        if is_in_rhythm:
            return
        self._shapes[channel].append((time, shape))
        alike = [when for when, other in self._shapes[channel] if when > time - WITHIN_S and shape @ other > ALIKE]
        if len(alike) >= SUSPECTED:
            if self._suspected[1, channel] <= self._seen:
                self._suspected[0, channel] = self._seen
            self._suspected[1, channel] = self._seen + WITHIN_S * self._sfreq
        if len(alike) >= SHOWN:
            self._known_from[channel], self._state.least[channel] = self._seen, LIKELY
            if not self._count:
                self._count, self._since, self._first_known = len(alike) - 1, alike[0], self._seen


def _shape(samples: Array, timing: SpikeTiming, usual: float, sfreq: float) -> Array | None:
    """The curvature about a spike in the second half of these samples, of length 1; None unless it stands alone."""
    reach = timing.curve
    curve = samples[reach:-reach] - (samples[: -2 * reach] + samples[2 * reach :]) / 2
    sizes, beside = np.abs(curve), round(BESIDE_S * sfreq)
    top = timing.apart + int(sizes[timing.apart : timing.apart + beside + 1].argmax())
    about = max(sizes[top - timing.apart : top - beside].max(), sizes[top + beside + 1 :].max(initial=0))
    if sizes[top] < OVER_USUAL * usual or about > BESIDE * sizes[top]:
        return None
    shape = curve[top - round(SHAPE_S[0] * sfreq) : top + round(SHAPE_S[1] * sfreq)]
    return shape / np.linalg.norm(shape)


@station()
def _follow(piece: Piece, pinned: Pinned[SpikeState]) -> int:
    """It calls when a spike has ended in sleep."""
    state = pinned.value
    (sensors, good), timing, last = state.channels, state.timing, state.last
    first = piece.first + piece.start
    slots = first % len(state.past), first % len(state.curves), first % len(state.sharpness)
    top_ends = first + -(first + 1) % timing.top
    for t in range(piece.start, piece.length):
        now = piece.first + t
        n_sharp = _sharpen(sensors[t], good[t], slots, state)
        slots = (
            slot_after(slots[0], state.past),
            slot_after(slots[1], state.curves),
            slot_after(slots[2], state.sharpness),
        )
        if now == top_ends:
            _learn(state)
        if now == last.began + timing.apart and state.searched[t]:
            return t + 1
        if n_sharp and now > last.began + timing.apart:
            last.began = now
    return GO_ON


@helper()
def _sharpen(x: Array, good: Array, slots: tuple[int, int, int], state: SpikeState) -> int:
    """Write one sample's sharpness, and give the number of channels at which that is enough to be counted.

    slots: its own in the rings `past`, `curves` and `sharpness`.
    """
    past, curves, before, top, usual = state.past, state.curves, state.before, state.top, state.usual
    newest, middle = past[slots[0]], past[slot_before(slots[0], state.timing.curve, past)]
    oldest = past[slot_before(slots[0], 2 * state.timing.curve, past)]
    curve, earlier = curves[slots[1]], curves[slot_after(slots[1], curves)]
    sharpness, fading, n_sharp = state.sharpness[slots[2]], np.float32(state.timing.fading), 0
    for c in lanes.groups(len(x)):
        newest[c] = sample = x[c]
        curve[c] = size = abs(middle[c] - 0.5 * (sample + oldest[c]))
        before[c] = level = lanes.maximum(before[c] * fading, earlier[c] + 1e-12)
        top[c] = lanes.maximum(top[c], lanes.where(good[c], size, np.inf))
        sharpness[c] = sharp = lanes.where(good[c] & (state.n_tops[c] >= FIRST_TOPS), 2 * size / (usual[c] + level), 0)
        n_sharp += lanes.count(c, sharp >= state.least[c])
    return n_sharp


@helper()
def _learn(state: SpikeState) -> None:
    """Move each channel's usual top towards that of the last two seconds, unless it was bad in them."""
    for c in range(len(state.top)):
        if 0 < state.top[c] < np.inf:
            state.n_tops[c] += 1
            factor = 1 + max(PACE, 1 / state.n_tops[c])
            state.usual[c] = state.usual[c] * factor if state.top[c] > state.usual[c] else state.usual[c] / factor
            if state.n_tops[c] == 1:
                state.usual[c] = state.top[c]
        state.top[c] = 0
