"""Whether the EEG looks like NREM sleep, and like light or deep.

Each moment gets a score that is above 0 for sleep; all numbers are differences of log10 power. The general score asks
how far the slow frequencies stand above the fast ones. That differs between sleepers as much as between wake and light
sleep, so once the sleeper's own wake is known, the rise of delta over it decides. Spindles and K-complexes, which
define N2, add to either score for a while, and arousals take from it.
"""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper
from spindlecast.base.pinned import Pinned, record
from spindlecast.sleep.spectra import (
    ALPHA_POWER,
    BETA_POWER,
    DELTA,
    DELTA_POWER,
    FLOOR,
    HOP_S,
    N_LEVELS,
    SIGMA,
    SIGMA_POWER,
    THETA,
)
from spindlecast.sleep.wake import WakeState, add_moment, rises

GENERAL_NEEDS = 1.7  # of delta and theta over the floor, with the signs
RISE_NEEDS = 0.72  # of delta over the sleeper's wake, with the signs
BEYOND_DOUBT = 0.45  # a general score this high counts even then: that "wake" may have been light sleep
FLOOR_DOUBT = 0.7  # what a gentle low-pass adds to the general score
SIGMA_WEIGHT, ALPHA_WEIGHT, MOST_ALPHA = 0.4, 0.25, 0.5
FLOOR_SLACK = 0.1  # a rise that the floor shares by more than this is one of gain or of movement, and does not count

# A sign stands out by so much from the usual level, while the floor does not.
USUAL_S, CALM = 20.0, 0.25
SPINDLE_BURST, SPINDLE_OVER_ALPHA, SPINDLE_OVER_BETA = 0.5, 0.35, 0.85
COMPLEX_DELTA, COMPLEX_THETA, DROWSY = 0.7, 0.15, 0.9  # on a waking background, such a wave is a blink
SPINDLE_ADDS, COMPLEX_ADDS, SIGN_S = 0.25, 0.1, 30.0
# An arousal shifts the EEG to higher frequencies. The gate's quick part misses one that is mild, or that a line hides.
STIRS, STIRS_WITH_ALPHA = 0.5, 0.4  # beta and the floor over their usual level; those and alpha
STIRRED_S = 3.0

# The scores are averaged. They are capped, so that neither an artefact opens the gate nor deep sleep keeps it open.
SCORE_S, MOST_SCORE, LEAST_MEAN, FIRST_MEAN, CLOSES = 8.0, 0.33, -0.5, -0.3, -0.22
BLIND_S = 6.0  # after so long without a good window, blanking aside, sleep must show anew

DEEP, DEEP_SLACK, DEPTH_S = 1.6, 0.05, 15.0  # delta over the mean of sigma and the floor


@record
class Sleepiness:
    """It is renewed once every `HOP_S`."""

    is_asleep: bool = False  # the verdict
    is_deep: bool = False  # whether sleep, if it is that, is deep
    score: float = FIRST_MEAN  # of the last moment
    mean: float = FIRST_MEAN  # the score of the last seconds, which decides
    share: float = 0.0  # of those seconds, the ones with a score above 0
    slowness: float = DEEP - 2 * DEEP_SLACK  # delta over sigma and the floor, in the last seconds
    spindle: float = 0.0  # the sign of the last one, which fades from 1
    k_complex: float = 0.0  # likewise
    unrest: float = 0.0  # the share of recent time in arousal
    in_spindle: bool = False
    n_spindles: int = 0  # the bursts like spindles that it has seen
    since_spindle: float = math.inf  # seconds
    n_moments: int = 0
    n_judged: int = 0  # those that the usual levels rest on
    n_blind: int = 0  # in a row with nothing to judge, blanking aside
    stirred_until: float = 0.0  # the moment until which the spectrum's last arousal counts
    doubts_floor: bool = False  # while a gentle low-pass may be making wake look like sleep
    sees_stirring: bool = True  # False if a low-pass has left nothing to see it by


class SleepinessState(NamedTuple):
    sleep: Sleepiness
    wake: WakeState
    levels: Array  # (N_LEVELS,): of the latest window, in the mean of its good channels
    usual: Array  # (N_LEVELS,)
    general_needs: float  # these three are the constants, which a benchmark chooses anew
    rise_needs: float
    spindle_adds: float


def sleepiness_state(wake: WakeState) -> SleepinessState:
    levels, usual = np.zeros(N_LEVELS), np.zeros(N_LEVELS)
    return SleepinessState(Sleepiness(), wake, levels, usual, GENERAL_NEEDS, RISE_NEEDS, SPINDLE_ADDS)


@helper()
def forget_sleep(sleep: Sleepiness) -> None:
    """The sleeper may be awake."""
    sleep.is_asleep = sleep.is_deep = sleep.in_spindle = False
    sleep.score = sleep.mean = FIRST_MEAN
    sleep.share = sleep.spindle = sleep.k_complex = sleep.unrest = sleep.stirred_until = 0.0
    sleep.slowness = DEEP - 2 * DEEP_SLACK
    sleep.since_spindle = math.inf


@helper()
def pass_moment(has_window: bool, is_blanked: bool, sleep: Sleepiness) -> bool:
    """Count a moment. Returns whether there has been nothing to judge for so long that sleep must show anew."""
    sleep.n_moments += 1
    sleep.since_spindle += HOP_S
    sleep.n_blind = 0 if has_window else sleep.n_blind + (not is_blanked)
    return sleep.n_blind * HOP_S > BLIND_S


@helper()
def judge_window(levels: Array, n_good: int, aroused: bool, may_be_wake: bool, pinned: Pinned[SleepinessState]) -> None:
    """Take the levels (N_LEVELS, n_channels) of a window with so many good channels, and whether there is an arousal.

    may_be_wake: False keeps a stretch that ends now from being learnt as the sleeper's wake.
    """
    state = pinned.value
    sleep, mean = state.sleep, state.levels
    for level in range(N_LEVELS):
        total = 0.0
        for c in range(levels.shape[1]):
            total += 0.0 if np.isnan(levels[DELTA, c]) else levels[level, c]
        mean[level] = total / n_good
    _watch_signs(mean, state.usual, aroused, sleep)
    delta, theta, sigma, floor = mean[DELTA], mean[THETA], mean[SIGMA], mean[FLOOR]
    signs = SIGMA_WEIGHT * (sigma - floor) + state.spindle_adds * sleep.spindle + COMPLEX_ADDS * sleep.k_complex
    signs -= sleep.unrest
    score = general = (delta + theta) / 2 - floor + signs - state.general_needs - FLOOR_DOUBT * sleep.doubts_floor
    delta_rise, alpha_rise, floor_rise = rises(levels, state.wake)
    if not np.isnan(delta_rise):
        rise = delta_rise - max(floor_rise - FLOOR_SLACK, 0)
        rise -= ALPHA_WEIGHT * min(max(alpha_rise, -MOST_ALPHA), MOST_ALPHA)
        score = max(rise + signs - state.rise_needs, general - BEYOND_DOUBT)

    sleep.score, was_deep = score, sleep.is_asleep and sleep.is_deep
    sleep.mean = max(sleep.mean + (min(score, MOST_SCORE) - sleep.mean) * HOP_S / SCORE_S, LEAST_MEAN)
    sleep.share += ((score > 0) - sleep.share) * HOP_S / SCORE_S
    sleep.is_asleep = sleep.mean > (CLOSES if sleep.is_asleep else 0)
    if sleep.is_asleep:
        state.wake.course.n_moments = 0
    else:
        add_moment(levels, general, may_be_wake, state.wake)

    if not aroused:
        sleep.slowness += (delta - (sigma + floor) / 2 - sleep.slowness) * HOP_S / DEPTH_S
    sleep.is_deep = sleep.slowness > DEEP + (-DEEP_SLACK if was_deep else DEEP_SLACK)


@helper()
def _watch_signs(levels: Array, usual: Array, aroused: bool, sleep: Sleepiness) -> None:
    """Renew or fade the signs of the last spindle and K-complex, and the share of recent time in arousal."""
    sleep.n_judged += 1
    has_usual = sleep.n_judged > 1
    faster = min(levels[FLOOR] - usual[FLOOR], levels[BETA_POWER] - usual[BETA_POWER])
    if has_usual and (faster > STIRS or min(faster, levels[ALPHA_POWER] - usual[ALPHA_POWER]) > STIRS_WITH_ALPHA):
        sleep.stirred_until = sleep.n_moments + STIRRED_S / HOP_S
    is_calm = has_usual and not aroused and levels[FLOOR] - usual[FLOOR] < CALM
    is_spindle = (
        is_calm
        & (levels[SIGMA_POWER] - usual[SIGMA_POWER] > SPINDLE_BURST)
        & (levels[SIGMA_POWER] - levels[ALPHA_POWER] > SPINDLE_OVER_ALPHA)
        & (levels[SIGMA_POWER] - levels[BETA_POWER] > SPINDLE_OVER_BETA)
    )
    is_complex = (
        is_calm
        & (levels[DELTA_POWER] - usual[DELTA_POWER] > COMPLEX_DELTA)
        & (levels[THETA] - usual[THETA] > COMPLEX_THETA)
        & (usual[THETA] - usual[FLOOR] > DROWSY)
    )
    sleep.n_spindles += is_spindle and not sleep.in_spindle
    fading, sleep.in_spindle = math.exp(-HOP_S / SIGN_S), is_spindle
    sleep.since_spindle = 0.0 if is_spindle else sleep.since_spindle
    sleep.spindle = 1.0 if is_spindle else sleep.spindle * fading
    sleep.k_complex = 1.0 if is_complex else sleep.k_complex * fading
    sleep.unrest += (aroused - sleep.unrest) * HOP_S / USUAL_S
    for level in range(N_LEVELS):
        usual[level] += (levels[level] - usual[level]) * max(HOP_S / USUAL_S, 1 / sleep.n_judged)
