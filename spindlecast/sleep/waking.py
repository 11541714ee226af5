"""Evidence that the sleeper has woken: a quick fall from the sleep before it, or an epoch that was scored as wake."""

import math
from collections import deque

from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.sleep.spectra import HOP_S

QUICK_S, STEADY_S = 4.0, 8.0  # over which the score of `Sleepiness` is averaged
# A waking takes the quick mean this far under the last NREM epoch's, and below what passes for sleep. It is over when
# both means are back within the last of these.
FALL, FALLEN_BELOW, RECOVERED = 0.8, -0.1, 0.4
LIGHT_SLEEP = 0.2  # stands for the last epoch's mean until the first is scored
WAKE_EPOCHS = 4  # a stager calls quiet wake N1 or R now and then, so wake holds for so many unless NREM is scored


class Waking:
    """score: the first. has_stager: whether epochs will come that can refute a fall.

    steady: the score's mean over the last seconds.
    """

    def __init__(self, score: float, has_stager: bool) -> None:
        self._quick = self.steady = score
        self._scores: deque[float] = deque(maxlen=round(EPOCH_S / HOP_S))
        self._asleep_at = LIGHT_SLEEP if has_stager else -math.inf  # the mean score of the last epoch, if that was NREM
        self._fell_at: float | None = None
        self._wake_epochs = 0
        self._last_fall = self._onset = -math.inf  # the second is that of the last epoch
        self._asleep_before = -math.inf  # the mean score of the epoch before that

    @property
    def has_settled(self) -> bool:
        """Whether the last epoch came after any waking, and sleep has not since grown much lighter than it was."""
        return self._last_fall <= self._onset and self.steady > max(self._asleep_at, self._asleep_before) - FALL

    @property
    def has_fallen(self) -> bool:
        return self._fell_at is not None

    @property
    def is_awake(self) -> bool:
        return self.has_fallen or self._wake_epochs > 0

    def take(self, score: float, time: float) -> None:
        self._scores.append(score)
        self._quick += (score - self._quick) * HOP_S / QUICK_S
        self.steady += (score - self.steady) * HOP_S / STEADY_S
        if self._fell_at is None and self._quick < min(self._asleep_at - FALL, FALLEN_BELOW):
            self._fell_at = self._last_fall = time
        elif min(self._quick, self.steady) > self._asleep_at - RECOVERED:
            self._fell_at = None

    def heed(self, onset: float, is_nrem: bool, is_wake: bool, is_modelled: bool) -> None:
        """Take the epoch that has just ended. One that began before a fall says nothing against that."""
        self._onset, self._asleep_before = onset, self._asleep_at
        is_after_fall = self._fell_at is not None and self._fell_at <= onset
        if is_nrem:
            self._wake_epochs = 0
        elif is_modelled and (is_wake or is_after_fall):
            self._wake_epochs = WAKE_EPOCHS
        else:
            self._wake_epochs = max(self._wake_epochs - 1, 0)
        # Where the gate names the stages, their W is no evidence. Then the fall holds until NREM comes back.
        if (self._fell_at is None or is_after_fall) and (is_nrem or is_modelled):
            self._fell_at = None
            self._asleep_at = sum(self._scores) / len(self._scores) if is_nrem and self._scores else -math.inf
