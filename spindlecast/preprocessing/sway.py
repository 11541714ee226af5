"""Finds an electrode that has come loose and sways, which would pass for slow waves.

A slow wave is wide, so a neighbour explains most of it. A loose electrode's sway is its own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.findings import Tell
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.contact import Concerned
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_step

SECONDS = 6  # that one look rests on
N_NEIGHBOURS, FEWEST = 6, 3
# What no neighbour explains is over so many times the size that it has at the neighbours, larger than their whole
# signal, and over this share of the electrode's own power.
SWAYS, STEADY, UNEXPLAINED = 3.0, 2.0, 0.4
BESIDE_EYES = 2.0  # times those, at an electrode that has the eyes' movements to itself
LOOKS, MENDED_LOOKS = 3, 20  # in a row, for an electrode to be left out; and to be taken back
REST, WHOLE = range(2)


class SwayState(NamedTuple):
    """All but the first are by electrode. The members are those with a good signal in the present look."""

    channels: Bundle
    excused: Array  # (n_channels,): a mask of those that are not judged
    columns: Array  # (n,)
    is_reference: Array  # (n,): it serves as a neighbour, and has a watch of its own
    step: int  # samples
    nearest: Array  # (n, n - 1): the other electrodes, by their distance
    limits: Array  # (n,): as `SWAYS`
    is_loose: Array  # (n,)
    looks: Array  # (n,): in a row that have gone against that
    running: Array  # (n,): the sum of the present step
    sums: Array  # (n, n_steps): of each step, in a ring of `SECONDS`
    was_good: Array  # (SECONDS, n): throughout each of those
    is_member: Array  # (n,)
    near: Array  # (n, N_NEIGHBOURS): the nearest members, and -1 where there are too few
    signals: Array  # (2, n, n_steps), by REST and WHOLE: what the best neighbour leaves of the sums; and those, centred
    powers: Array  # (2, n): of those
    sways: Array  # (n,): whether it stands out in this look


class Sway:
    """It changes its mind only at whole seconds. time: gives the seconds that have passed at the end of a piece.

    columns: those of the EEG. places: (n_columns, 3), NaN where unknown. beside_eyes, is_reference: masks of those.
    excused: a mask of all channels, which is kept current; those are not judged. changed: is called when `loose` has.
    loose: the names of those that are left out.
    """

    def __init__(
        self, channels: Bundle, names: Sequence[str], columns: Array, places: Array, beside_eyes: Array,
        is_reference: Array, excused: Array, sfreq: float, time: Callable[[Piece], float], tell: Tell,
        changed: Callable[[], None],
    ) -> None:  # fmt: skip
        distances = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=2), nan=1e3)
        np.fill_diagonal(distances, np.inf)
        self._leeway, n = np.where(beside_eyes, BESIDE_EYES, 1.0), len(columns)
        self._state = SwayState(
            channels=channels,
            excused=excused,
            columns=columns.astype(np.uint64),
            is_reference=is_reference,
            step=grid_step(sfreq),
            nearest=distances.argsort(1, kind="stable")[:, :-1].copy(),
            limits=SWAYS * self._leeway,
            is_loose=np.zeros(n, np.bool_),
            looks=np.zeros(n, np.int64),
            running=np.zeros(n, np.float32),
            sums=np.zeros((n, SECONDS * STEPS_A_SECOND)),
            was_good=np.ones((SECONDS, n), np.bool_),
            is_member=np.zeros(n, np.bool_),
            near=np.zeros((n, N_NEIGHBOURS), np.int64),
            signals=np.zeros((2, n, SECONDS * STEPS_A_SECOND)),
            powers=np.zeros((2, n)),
            sways=np.zeros(n, np.bool_),
        )
        self._pinned, self._time, self._changed = Pinned(self._state), time, changed
        self.station = Station(_watch, self._pinned, self._count)
        self._names = np.array(names, object)[columns]
        self._concerned = Concerned("loose", self._names.tolist(), tell)
        self.loose: list[str] = []

    def rehearse(self) -> None:
        stand_out(self._pinned)

    def _count(self, piece: Piece, stop: int) -> None:
        """Count the looks in a row that go against what holds of each electrode."""
        state = self._state
        if state.sways.any():  # by the median too, since one K-complex or blink can rule the mean
            state.powers[:] = np.median(np.square(state.signals), 2)
            stand_out(self._pinned)
        members = np.flatnonzero(state.is_member & ~state.is_reference)
        was_loose, sways = state.is_loose[members], state.sways[members]
        if 3 * (was_loose.sum() + 1) > len(members):  # too few would be left to judge another by
            sways &= was_loose
        state.looks[members] = (state.looks[members] + 1) * (sways != was_loose)
        turned = members[state.looks[members] >= np.where(was_loose, MENDED_LOOKS, LOOKS)]
        if len(turned):
            self._turn(turned, self._time(piece))

    def _turn(self, electrodes: Array, time: float) -> None:
        state = self._state
        state.is_loose[electrodes] ^= True
        state.looks[electrodes] = 0
        state.limits[:] = np.where(state.is_loose, STEADY, SWAYS) * self._leeway
        self.loose = self._names[state.is_loose].tolist()
        self._concerned.renew(state.is_loose, time, SECONDS)
        self._changed()


@station()
def _watch(piece: Piece, pinned: Pinned[SwayState]) -> int:
    """Add up a piece, and call the loose electrodes bad in it. It calls after a look that may change their count."""
    state = pinned.value
    (values, good), columns, running = state.channels, state.columns, state.running
    n_steps, n_samples = divmod(piece.first, state.step)
    was_good = state.was_good[n_steps // STEPS_A_SECOND % SECONDS]
    if piece.length and piece.first % (STEPS_A_SECOND * state.step) == 0:
        was_good[:] = True
    for t in range(piece.length):
        for e in range(len(columns)):
            running[e] += values[t, columns[e]]
            was_good[e] &= good[t, columns[e]]
            good[t, columns[e]] &= not state.is_loose[e]
        n_samples += 1
        if n_samples == state.step:
            for e in range(len(columns)):
                state.sums[e, n_steps % state.sums.shape[1]], running[e] = running[e], 0
            n_steps, n_samples = n_steps + 1, 0
    if not piece.ends_second or n_steps < state.sums.shape[1] or _choose_members(pinned) < FEWEST:
        return GO_ON
    _explain(pinned)
    is_open = stand_out(pinned)
    for e in range(len(columns)):
        is_open |= state.is_loose[e] or state.looks[e] > 0
    return piece.length if is_open else GO_ON


@helper()
def _choose_members(pinned: Pinned[SwayState]) -> int:
    """Set `is_member` and `near`, and give the number of members."""
    state, n_members = pinned.value, 0
    for e in range(len(state.columns)):
        n_good, has_signal = 0, False  # which the amplifier's own reference has not
        for second in range(SECONDS):
            n_good += state.was_good[second, e]
            has_signal |= state.sums[e, second * STEPS_A_SECOND] != 0
        state.is_member[e] = has_signal and n_good >= SECONDS / 2 and not state.excused[state.columns[e]]
        state.sways[e] = state.is_member[e] and not state.is_reference[e]
        n_members += state.is_member[e]
    for e in range(len(state.columns)):
        n_near = 0
        state.near[e] = -1
        for other in state.nearest[e]:
            if n_near < N_NEIGHBOURS and state.is_member[other]:
                state.near[e, n_near] = other
                n_near += 1
    return n_members


@helper()
def _explain(pinned: Pinned[SwayState]) -> None:
    """Set `signals` and `powers`."""
    state = pinned.value
    rests, signals, powers = state.signals[REST], state.signals[WHOLE], state.powers
    n_electrodes, n_steps = signals.shape
    for e in range(n_electrodes):
        total = squares = 0.0
        for t in range(n_steps):
            total += state.sums[e, t]
        for t in range(n_steps):
            signals[e, t] = state.sums[e, t] - total / n_steps
            squares += signals[e, t] ** 2
        powers[WHOLE, e] = squares + 1e-20
    for e in range(n_electrodes):
        partner, factor, explained = e, 0.0, 0.0
        for other in state.near[e]:
            product = 0.0
            for t in range(n_steps * (other >= 0)):
                product += signals[e, t] * signals[other, t]
            if product**2 / powers[WHOLE, other] > explained:
                partner, factor, explained = other, product / powers[WHOLE, other], product**2 / powers[WHOLE, other]
        powers[REST, e] = powers[WHOLE, e] - explained
        for t in range(n_steps):
            rests[e, t] = signals[e, t] - factor * signals[partner, t]


@kernel()
def stand_out(pinned: Pinned[SwayState]) -> bool:
    """Clear `sways` where an electrode does not stand out from most of its neighbours. Returns whether any does."""
    state, any_sways = pinned.value, False
    powers, limits = state.powers, state.limits
    for e in range(len(limits)):
        rest, n_near, over_rests, over_wholes = powers[REST, e], 0, 0, 0
        for other in state.near[e]:
            if other >= 0:
                n_near += 1
                over_rests += rest > limits[e] ** 2 * powers[REST, other]
                over_wholes += rest > (limits[e] / SWAYS) ** 2 * powers[WHOLE, other]
        state.sways[e] &= 2 * min(over_rests, over_wholes) > n_near and rest > UNEXPLAINED * powers[WHOLE, e]
        any_sways |= state.sways[e]
    return any_sways
