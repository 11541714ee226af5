"""Keeps one modality's recent signal, and gathers its background from the sound seconds between the events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.addresses import copy_rows
from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.base.settings import Band
from spindlecast.engine.background import BATCH, Background
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station
from spindlecast.preprocessing.grid import GRID_HZ, MEMORY_S, STEPS_A_SECOND, grid_second, grid_step
from spindlecast.preprocessing.history import History
from spindlecast.runs.baselines import Baselines, Covariance
from spindlecast.sleep.searched import Searched

LEARNT_AFTER = 5  # seconds, by when any event that a second belongs to is known
MARGIN_S = 0.3  # a second is not learnt from if it is so near to an event, or to signal that is not sound
N_SPANS = 50


@record
class Gathered:
    n_steps: int = 0  # of the grid, so far
    n_spans: int = 0  # likewise
    n_seconds: int = 0  # in the batch
    looked_at: int = -1  # the last sample before which a second was considered


class Gathering(NamedTuple):
    """What it takes to gather whole seconds of sound signal between the events."""

    good: Array  # the buffers of whether the sensors are good, and the regions valid
    valid: Array
    searched: Searched
    step: int  # samples
    margin: int
    gathered: Gathered
    recent: Array  # ring (n_slots, n_channels): the sensors
    was_good: Array  # ring (n_steps, n_channels): at each step of the grid
    was_sound: Array  # ring (n_steps,): searched, not blanked, and fit to be judged at most regions
    spans: Array  # ring (N_SPANS, 2): the first and last sample of the latest events
    batch: Array  # (BATCH * samples in a second, n_channels)
    n_bad: Array  # (n_channels,): in how many of its seconds each was filled in


class BackgroundWatch:
    """sensors: with the bad ones filled in. valid: the buffer of the regions.

    stations: they come before the detectors'. listeners: each is called when the background has been renewed.
    """

    def __init__(
        self, ch_names: Sequence[str], sensors: Bundle, valid: Array, bands: Sequence[Band], sfreq: float,
        searched: Searched,
    ) -> None:  # fmt: skip
        self._ch_names, n_channels, n_steps = tuple(ch_names), len(ch_names), round(MEMORY_S * GRID_HZ)
        self.recent = History(sfreq, sensors.values)
        self.background = Background(bands, sfreq, grid_second(sfreq))
        self.listeners: list[Callable[[Background], None]] = []
        self._state = Gathering(
            good=sensors.good,
            valid=valid,
            searched=searched,
            step=grid_step(sfreq),
            margin=round(MARGIN_S * sfreq),
            gathered=Gathered(),
            recent=self.recent.ring,
            was_good=np.ones((n_steps, n_channels), np.bool_),
            was_sound=np.zeros(n_steps, np.bool_),
            spans=np.full((N_SPANS, 2), -1),
            batch=np.zeros((BATCH * grid_second(sfreq), n_channels), np.float32),
            n_bad=np.zeros(n_channels, np.int64),
        )
        self.stations = [Station(_gather, Pinned(self._state), self._learn), self.recent.station]

    def leave_out(self, first: int, last: int) -> None:
        """The samples of an event."""
        self._state.spans[self._state.gathered.n_spans % N_SPANS] = first, last
        self._state.gathered.n_spans += 1

    def bad_between(self, first: int, last: int) -> tuple[int, ...]:
        """The channels that were bad at any step of the grid from one sample to another, if that is remembered."""
        was_good, step, n_steps = self._state.was_good, self._state.step, self._state.gathered.n_steps
        steps = max(-(-first // step), n_steps - len(was_good), 0), min(last // step + 1, n_steps)
        return tuple(np.flatnonzero(~stretch(was_good, *steps).all(0)).tolist())

    def saved(self, modality: str) -> Covariance | None:
        background = self.background
        if background.latest is None:
            return None
        return Covariance.of(modality, self._ch_names, background.frequencies, background.seconds, background.latest)

    def assume(self, baselines: Baselines, modality: str) -> None:
        """Start from an earlier nap's background, if it has one for these channels and frequencies."""
        for saved in baselines.backgrounds:
            is_alike = saved.modality == modality and list(saved.frequencies) == self.background.frequencies
            if is_alike and set(saved.sensors) == set(self._ch_names):
                self.background.assume(saved.matrix(self._ch_names), saved.seconds)
                self._renew()

    def _learn(self, piece: Piece, stop: int) -> None:
        state = self._state
        is_renewed = self.background.learn(state.batch.reshape(BATCH, -1, len(self._ch_names)), state.n_bad / BATCH)
        state.gathered.n_seconds = state.n_bad[:] = 0
        if is_renewed:
            self._renew()

    def _renew(self) -> None:
        for listener in self.listeners:
            listener(self.background)


@station()
def _gather(piece: Piece, pinned: Pinned[Gathering]) -> int:
    """It calls before the first sample of a second, if the batch has become full."""
    state = pinned.value
    gathered, second = state.gathered, STEPS_A_SECOND * state.step
    if piece.first % second == 0 and piece.first > gathered.looked_at:
        gathered.looked_at, start = piece.first, piece.first - (LEARNT_AFTER + 1) * second
        if _is_clear(start - state.margin, start + second + state.margin, pinned):
            for t in range(second):
                copy_rows(
                    state.batch, gathered.n_seconds * second + t, state.recent, (start + t) % len(state.recent), 1
                )
            for c in range(len(state.n_bad)):
                state.n_bad[c] += not state.was_good[(start + second // 2) // state.step % len(state.was_good), c]
            gathered.n_seconds += 1
            if gathered.n_seconds == BATCH:
                return 0
    for t in range(-piece.first % state.step, piece.length, state.step):
        slot, n_valid = gathered.n_steps % len(state.was_sound), 0
        for region in range(state.valid.shape[1]):
            n_valid += state.valid[t, region]
        is_clear = state.searched.now[t] and state.searched.times[t] > piece.blanked
        state.was_sound[slot] = is_clear and 2 * n_valid > state.valid.shape[1]
        copy_rows(state.was_good, slot, state.good, t, 1)
        gathered.n_steps += 1
    return GO_ON


@helper()
def _is_clear(first: int, last: int, pinned: Pinned[Gathering]) -> bool:
    """Whether the signal from one sample to another was sound, and had no event."""
    state, is_clear = pinned.value, first >= 0
    for number in range(min(state.gathered.n_spans, N_SPANS)):
        is_clear &= state.spans[number, 0] > last or state.spans[number, 1] < first
    for step in range(-(-first // state.step), last // state.step + 1):
        is_clear &= state.was_sound[step % len(state.was_sound)]
    return is_clear
