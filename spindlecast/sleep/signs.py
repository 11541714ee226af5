"""Signs that the sleeper is not soundly asleep: eye movements, muscle, alpha and sweat.

Unlike the sleep gate, this watch goes on while a stimulus is blanked. So each sign must outlast a stimulus's brief
artefact, or have another shape. It judges on ratios alone, so that no unit matters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station
from spindlecast.preprocessing.grid import GRID_HZ
from spindlecast.sleep import blinks
from spindlecast.sleep.band_levels import (
    ALPHA,
    BRAIN,
    EOG,
    EYES,
    MUSCLE,
    N_ROLES,
    SIGMA,
    SWAY,
    THETA,
    USUAL_STEP,
    BandFilters,
    BandMeans,
    RoleLevels,
    band_means,
    pool,
    renew_means,
    rise_of,
    role_levels,
)
from spindlecast.sleep.blinks import EyeState

# The signs, and for how many seconds each holds. Blinks come at random, and their sign must bridge the pauses.
_EYES, _BLINKING, _MUSCLE, _ALPHA, _SWEAT = range(5)
HOLD_S = (5.0, 30.0, 3.0, 3.0, 10.0)
FIRST_BIT = 8  # the lower ones are those of `arousal.py`
EYES_MOVE, BLINKING, TENSE, IN_ALPHA, SWEATING = (FIRST_BIT << sign for sign in range(len(HOLD_S)))
ANY_SIGN = EYES_MOVE | BLINKING | TENSE | IN_ALPHA | SWEATING

# Muscle is not smoothed, or a click would seem to last.
SMOOTH_S = {THETA: 0.5, ALPHA: 0.3, MUSCLE: 0.01, EYES: 0.5, SIGMA: 0.3, SWAY: 3.0}

# All are differences of log10 power density.
MOST_RISE, LASTING_S = (0.6, 1.0, 0.7), (1.0, 0.8, 1.0)  # over the usual level of the EEG, EOG and EMG; for so long
ALPHA_RISE, ALPHA_OVER_THETA, ALPHA_S = 0.6, -0.1, 2.5  # a slow spindle is over sooner
SWAY_OVER_DELTA, DELTA_S = 1.6, 3.0  # the largest slow waves stay below 1.3
SECOND_BLINK_S = 15.0  # a K-complex can look like one blink, but seldom comes again so soon


@record
class SignCourse:
    usual_alpha: float = 0.0
    alpha_for: float = 0.0  # steps; they count up while it has risen, and else down
    delta: float = 0.0  # the EEG's power at 1-5 Hz, smoothed as the sway is
    since_blink: float = np.inf  # steps
    flags: int = 0


class SignState(NamedTuple):
    channels: Bundle
    flags: Array
    filters: BandFilters
    smoothed: BandMeans
    levels: RoleLevels
    eyes: EyeState
    course: SignCourse
    risen_for: Array  # (N_ROLES,): steps, as `alpha_for`
    holds: Array  # (n_signs,): the steps that each sign still holds for


class Signs:
    """Adds the signs' bits to the buffer `flags`.

    counts: of the EEG, EOG and EMG channels, in that order. They are the first columns.
    frontal: the columns of the electrodes nearest to the eyes, where blinks show. Without one, all EEG serves.
    """

    def __init__(
        self, channels: Bundle, filters: BandFilters, flags: Array, sfreq: float, counts: Sequence[int],
        frontal: Sequence[int],
    ) -> None:  # fmt: skip
        self._state = SignState(
            channels=channels,
            flags=flags,
            filters=filters,
            smoothed=band_means(SMOOTH_S, sum(counts)),
            levels=role_levels(counts, MOST_RISE),
            eyes=blinks.eye_state(sfreq, counts, frontal),
            course=SignCourse(),
            risen_for=np.zeros(N_ROLES),
            holds=np.zeros(len(HOLD_S)),
        )
        self.station = Station(_watch, Pinned(self._state))

    def heed_muscle_in_eeg(self, heeds: bool) -> None:
        self._state.levels.most_rise[BRAIN] = MOST_RISE[BRAIN] if heeds else np.inf


@station()
def _watch(piece: Piece, pinned: Pinned[SignState]) -> int:
    state = pinned.value
    (sensors, good), on_grid = state.channels, -piece.first % state.filters.step
    slot, in_slot = divmod(piece.first, state.eyes.step)
    for t in range(piece.length):
        blinks.add(sensors[t], good[t], slot, in_slot == 0, state.eyes)
        in_slot += 1
        if in_slot == state.eyes.step:
            found = blinks.look(slot, state.eyes)
            if found != blinks.NOTHING:
                _note_eyes(found, pinned)
            slot, in_slot = slot + 1, 0
        if t == on_grid:
            on_grid += state.filters.step
            renew_means(t, good[t], state.filters, state.smoothed)
            pool(state.smoothed, good[t], state.levels)
            if state.levels.counts[BRAIN]:
                _watch_rises(pinned)
                _watch_alpha(pinned)
                _watch_sweat(pinned)
            _count_down(pinned)
        state.flags[t] |= state.course.flags
    return GO_ON


@helper()
def _show(sign: int, holds: Array) -> None:
    holds[sign] = HOLD_S[sign] * GRID_HZ


@helper()
def _note_eyes(found: int, pinned: Pinned[SignState]) -> None:
    state = pinned.value
    course = state.course
    _show(_EYES, state.holds)
    if found == blinks.BLINK:
        if course.since_blink < SECOND_BLINK_S * GRID_HZ or state.holds[_BLINKING] > 0:
            _show(_BLINKING, state.holds)
        course.since_blink = 0


@helper()
def _lasting(steps: float, has_risen: bool, seconds: float) -> float:
    """Count one step up or down, between 0 and so many seconds."""
    return min(max(steps + (1 if has_risen else -1), 0), seconds * GRID_HZ)


@helper()
def _watch_rises(pinned: Pinned[SignState]) -> None:
    state = pinned.value
    for role in range(N_ROLES):
        if state.levels.counts[role]:
            has_risen = rise_of(role, state.levels) > state.levels.most_rise[role]
            state.risen_for[role] = _lasting(state.risen_for[role], has_risen, LASTING_S[role])
            if state.risen_for[role] >= LASTING_S[role] * GRID_HZ:
                _show(_EYES if role == EOG else _MUSCLE, state.holds)


@helper()
def _watch_alpha(pinned: Pinned[SignState]) -> None:
    state = pinned.value
    course, brain, steps = state.course, state.levels.levels[BRAIN], state.levels.steps[BRAIN]
    rise = brain[ALPHA] - course.usual_alpha
    has_risen = rise > ALPHA_RISE and brain[ALPHA] > max(brain[SIGMA], brain[THETA] + ALPHA_OVER_THETA)
    pace = max(USUAL_STEP / (10 if has_risen else 1), 1 / steps**1.3)
    course.usual_alpha = brain[ALPHA] if steps <= GRID_HZ else course.usual_alpha + (pace if rise > 0 else -pace)
    course.alpha_for = _lasting(course.alpha_for, has_risen, ALPHA_S)
    if course.alpha_for >= ALPHA_S * GRID_HZ:
        _show(_ALPHA, state.holds)


@helper()
def _watch_sweat(pinned: Pinned[SignState]) -> None:
    state = pinned.value
    course, brain = state.course, state.levels.levels[BRAIN]
    course.delta += (10 ** brain[EYES] - course.delta) / (DELTA_S * GRID_HZ)
    if 10 ** (brain[SWAY] - SWAY_OVER_DELTA) > course.delta:
        _show(_SWEAT, state.holds)


@helper()
def _count_down(pinned: Pinned[SignState]) -> None:
    state = pinned.value
    course = state.course
    course.since_blink += 1
    course.flags = 0
    for sign in range(len(state.holds)):
        course.flags |= (FIRST_BIT << sign) * (state.holds[sign] > 0)
        state.holds[sign] = max(state.holds[sign] - 1, 0)
