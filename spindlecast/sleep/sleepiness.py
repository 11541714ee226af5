"""Whether the EEG looks like NREM sleep, and like light or deep.

Each moment gets a score that is above 0 for sleep; all numbers are differences of log10 power. The general score asks
how far the slow frequencies stand above the fast ones. That differs between sleepers as much as between wake and light
sleep, so once the sleeper's own wake is known, the rise of delta over it decides. Spindles and K-complexes, which
define N2, add to either score for a while, and arousals take from it.
"""

import math

import numpy as np

from spindlecast.base.block import Array
from spindlecast.sleep import spectra
from spindlecast.sleep.spectra import HOP_S
from spindlecast.sleep.wake import WakeReference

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


class Sleepiness:
    """Judges once every `HOP_S`.

    is_asleep: the verdict. score: that of the last moment. mean: the score of the last seconds, which decides.
    share: of those seconds, the ones with a score above 0. is_deep: whether sleep, if it is that, is deep.
    n_spindles: the bursts like spindles that it has seen. since_spindle: the seconds since the last one.
    """

    def __init__(self, n_channels: int) -> None:
        self.wake = WakeReference(n_channels)
        self._usual = np.zeros(spectra.N_LEVELS)
        self._n_moments = self._n_judged = self._n_blind = self.n_spindles = 0
        self.doubts_floor = False  # True while such a filter may be making wake look like sleep
        self.sees_stirring = True  # False if a low-pass has left nothing to see it by
        self.forget()

    def forget(self) -> None:
        """The sleeper may be awake."""
        self.is_asleep = self.is_deep = False
        self.score, self.share = FIRST_MEAN, 0.0
        self.mean, self._slowness = FIRST_MEAN, DEEP - 2 * DEEP_SLACK
        self._spindle = self._complex = self._unrest = 0.0
        self.since_spindle = math.inf
        self._in_spindle, self._stirred_until = False, 0.0

    def unlearn(self) -> None:
        """Forget the usual levels too."""
        self._n_judged = 0
        self.forget()

    @property
    def is_stirred(self) -> bool:
        """Whether the spectrum has just shown an arousal."""
        return self.sees_stirring and self._n_moments < self._stirred_until

    @property
    def is_blind(self) -> bool:
        """Whether it has had nothing to judge for so long that sleep must show anew."""
        return self._n_blind * HOP_S > BLIND_S

    @property
    def deepness(self) -> float:
        """How far the slow waves of the last seconds stand over the limit of deep sleep."""
        return self._slowness - DEEP

    def judge(self, window: tuple[Array, Array] | None, aroused: bool, blanked: bool, may_be_wake: bool = True) -> None:
        """Take what `Spectra.levels` gave, and whether there is an arousal now, or a stimulus's artefact.

        may_be_wake: False keeps a stretch that ends now from being learnt as the sleeper's wake.
        """
        self._n_moments += 1
        self.since_spindle += HOP_S
        self._n_blind = 0 if window else self._n_blind + (not blanked)
        if window:
            self._judge(*window, aroused, may_be_wake)
        elif self.is_blind:
            self.forget()

    def _judge(self, channels: Array, levels: Array, aroused: bool, may_be_wake: bool) -> None:
        mean_levels = levels.sum(1) / len(channels)
        self._watch_signs(mean_levels, aroused)
        delta, theta, sigma, *_, floor = mean_levels.tolist()
        signs = SIGMA_WEIGHT * (sigma - floor) + SPINDLE_ADDS * self._spindle + COMPLEX_ADDS * self._complex
        signs -= self._unrest
        score = general = (delta + theta) / 2 - floor + signs - GENERAL_NEEDS - FLOOR_DOUBT * self.doubts_floor
        if rises := self.wake.rises(channels, levels):
            delta_rise, alpha_rise, floor_rise = rises
            rise = delta_rise - max(floor_rise - FLOOR_SLACK, 0)
            rise -= ALPHA_WEIGHT * min(max(alpha_rise, -MOST_ALPHA), MOST_ALPHA)
            score = max(rise + signs - RISE_NEEDS, general - BEYOND_DOUBT)

        self.score, was_deep = score, self.is_asleep and self.is_deep
        self.mean = max(self.mean + (min(score, MOST_SCORE) - self.mean) * HOP_S / SCORE_S, LEAST_MEAN)
        self.share += ((score > 0) - self.share) * HOP_S / SCORE_S
        self.is_asleep = self.mean > (CLOSES if self.is_asleep else 0)
        if self.is_asleep:
            self.wake.interrupt()
        else:
            self.wake.add(channels, levels, general, may_be_wake)

        if not aroused:
            self._slowness += (delta - (sigma + floor) / 2 - self._slowness) * HOP_S / DEPTH_S
        self.is_deep = self._slowness > DEEP + (-DEEP_SLACK if was_deep else DEEP_SLACK)

    def _watch_signs(self, levels: Array, aroused: bool) -> None:
        """Renew or fade the signs of the last spindle and K-complex, and the share of recent time in arousal."""
        self._n_judged += 1
        over_usual = (levels - self._usual).tolist() if self._n_judged > 1 else [0.0] * len(levels)
        faster = min(over_usual[spectra.FLOOR], over_usual[spectra.BETA_POWER])
        if faster > STIRS or min(faster, over_usual[spectra.ALPHA_POWER]) > STIRS_WITH_ALPHA:
            self._stirred_until = self._n_moments + STIRRED_S / HOP_S
        is_calm = not aroused and over_usual[spectra.FLOOR] < CALM
        is_spindle = bool(
            is_calm
            and over_usual[spectra.SIGMA_POWER] > SPINDLE_BURST
            and levels[spectra.SIGMA_POWER] - levels[spectra.ALPHA_POWER] > SPINDLE_OVER_ALPHA
            and levels[spectra.SIGMA_POWER] - levels[spectra.BETA_POWER] > SPINDLE_OVER_BETA
        )
        is_complex = (
            is_calm
            and over_usual[spectra.DELTA_POWER] > COMPLEX_DELTA
            and over_usual[spectra.THETA] > COMPLEX_THETA
            and self._usual[spectra.THETA] - self._usual[spectra.FLOOR] > DROWSY
        )
        self.n_spindles += is_spindle and not self._in_spindle
        fading, self._in_spindle = math.exp(-HOP_S / SIGN_S), is_spindle
        self.since_spindle = 0.0 if is_spindle else self.since_spindle
        self._spindle = 1.0 if is_spindle else self._spindle * fading
        self._complex = 1.0 if is_complex else self._complex * fading
        self._unrest += (aroused - self._unrest) * HOP_S / USUAL_S
        self._usual += (levels - self._usual) * max(HOP_S / USUAL_S, 1 / self._n_judged)
