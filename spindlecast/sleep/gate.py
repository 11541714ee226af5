"""The sleep gate: twice a second, it says whether this is NREM sleep, how sure that is, and whether it is wake.

`Sleepiness` is quick, but misses the quiet stretches of N2. The stager knows those, but speaks only every 30 s. So an
epoch that is likely NREM holds the gate open through the next, unless the EEG turns towards wake. And where the stager
has seen REM, whose theta and sawtooth waves the quick score takes for light sleep, that score must show more.
"""

from collections import deque
from typing import NamedTuple

from spindlecast.base.block import Array
from spindlecast.base.messages import Depth, Epoch
from spindlecast.base.stages import NREM, UNSCORED
from spindlecast.sleep.arousal import AROUSED
from spindlecast.sleep.scoring import GATE, GateVote, Scored
from spindlecast.sleep.signs import ANY_SIGN
from spindlecast.sleep.sleepiness import Sleepiness
from spindlecast.sleep.spectra import HOP_S
from spindlecast.sleep.waking import Waking

CLEARLY_NREM = 0.8  # an epoch's probability of N2 or N3, from which on it counts as settled sleep
# From these on it holds the gate open. What sets N2 apart from N1 is a spindle, and scorers let one count for minutes.
HOLDS, HOLDS_WITHOUT_SPINDLE, SPINDLE_COUNTS_S = 0.7, 0.95, 180.0
HELD_ABOVE = -0.6  # the steady score below which that hold ends
AFTER_REM = 0.1  # the mean score that opens the gate after an epoch of REM
# Sleep can look like another's wake. So the sleeper's wake is learnt only where the stager is sure of it; or, before
# any sleep, where the slow waves stand well under the limit of deep sleep.
SHALLOW, CLEARLY_WAKE = -0.4, 0.9
SHUT_S, SHUT_SPINDLES = 300.0, 6  # so many spindles in so long behind a closed gate are worth a word


class Verdict(NamedTuple):
    """It holds until the gate's next moment."""

    is_nrem: bool = False  # it leans to yes, for searching
    is_sure: bool = False  # of the stage. It leans to no, for stimulating
    is_settled: bool = False  # and that epoch was clear, and nothing since has pointed away from it
    is_awake: bool = False  # on evidence, which a closed gate alone is not
    is_stirred: bool = False  # the spectrum has just shown an arousal
    depth: Depth | None = None
    stage: str = "W"  # the last epoch's, unless the gate has opened or closed since


class Gate:
    """It starts closed. heeds_stages: False leaves all to `Sleepiness`.

    epoch: the latest that was scored.
    """

    def __init__(self, n_channels: int, heeds_stages: bool, has_stager: bool) -> None:
        self.sleepiness, self._heeds_stages = Sleepiness(n_channels), heeds_stages
        self._shut: deque[int] = deque(maxlen=round(SHUT_S / HOP_S) + 1)  # the spindles so far, at each closed moment
        self._waking, self._has_stager = Waking(self.sleepiness.score, has_stager), has_stager
        self._has_slept = False  # by the stager
        self._is_filtered = False
        self.epoch: Epoch | None = None
        self.forget()

    def forget(self) -> None:
        """The sleeper may be awake."""
        self.sleepiness.forget()
        self.verdict, self._scored = Verdict(), UNSCORED
        self._is_held = self._is_clear = self._is_clearly_wake = False

    def begin_anew(self, sees_stirring: bool) -> None:
        """The levels allow for a low-pass from now on, so what it has made of them no longer holds."""
        self._is_filtered = True
        self.sleepiness.unlearn()
        self.sleepiness.sees_stirring = sees_stirring
        self._waking = Waking(self.sleepiness.score, self._has_stager)
        self.forget()

    @property
    def n_unheeded(self) -> int:
        """The spindles of the last `SHUT_S`, if the gate was closed all that time and they were many; else 0."""
        count = self._shut[-1] - self._shut[0] if len(self._shut) == self._shut.maxlen else 0
        return count if count >= SHUT_SPINDLES else 0

    def judge(self, window: tuple[Array, Array] | None, flags: int, time: float, blanked: float) -> GateVote:
        """Take what `Spectra.levels` gave, and the flags of the sample at this time."""
        sleep, is_aroused = self.sleepiness, bool(flags & AROUSED)
        sleep.judge(window, is_aroused, time <= blanked, self._may_be_wake())
        if sleep.is_blind:
            self.forget()
        elif window:
            self._waking.take(sleep.score, time)
            has_turned = self._waking.has_fallen or self._waking.steady < HELD_ABOVE
            # After an arousal sleep must show anew. In a run that has seen no wake, only the stager may be able to.
            is_lone_witness = self._scored == "N3" and not sleep.wake.is_known
            self._is_held &= not (has_turned or (is_aroused and not is_lone_witness))
        self._decide()
        if self.verdict.is_nrem:
            self._shut.clear()
        self._shut.append(sleep.n_spindles)
        return GateVote(bool(window) or time <= blanked, self.verdict.is_nrem, sleep.deepness, bool(flags & ANY_SIGN))

    def heed(self, scored: Scored) -> None:
        """Take the stage of the epoch that has just ended."""
        self.epoch = epoch = scored.epoch
        if not self._heeds_stages:
            return
        self._scored, is_modelled = epoch.stage, epoch.scorer not in (GATE, None)
        self._waking.heed(epoch.onset, epoch.stage in NREM, epoch.stage == "W", is_modelled)
        self._is_clear = scored.nrem >= CLEARLY_NREM or epoch.stage not in NREM
        is_likely = scored.nrem >= (HOLDS if epoch.stage == "N3" or self._has_spindle() else HOLDS_WITHOUT_SPINDLE)
        self._is_held = is_modelled and is_likely and not self._waking.has_fallen
        self._has_slept |= is_modelled and scored.nrem >= CLEARLY_NREM
        self._is_clearly_wake = is_modelled and epoch.stage == "W" and (epoch.confidence or 0) >= CLEARLY_WAKE
        self._decide()

    def _has_spindle(self) -> bool:
        """Behind a low-pass, any burst of wake stands out from the beta band as a spindle does."""
        sleep = self.sleepiness
        return sleep.since_spindle < SPINDLE_COUNTS_S and not (sleep.doubts_floor or self._is_filtered)

    def _may_be_wake(self) -> bool:
        if not self._heeds_stages or self._is_clearly_wake:
            return True
        return not self._has_slept and self._scored not in NREM and self.sleepiness.deepness < SHALLOW

    def _decide(self) -> None:
        sleep, scored = self.sleepiness, self._scored
        is_nrem = self._is_held or (sleep.is_asleep and (scored != "R" or sleep.mean > AFTER_REM))
        if scored != UNSCORED and is_nrem == (scored in NREM):
            stage = scored
        else:
            stage = "W" if not is_nrem else "N3" if sleep.is_deep else "N2"
        self.verdict = Verdict(
            is_nrem=is_nrem,
            is_sure=stage == scored,
            is_settled=self._is_clear and self._waking.has_settled,
            is_awake=self._waking.is_awake,
            is_stirred=sleep.is_stirred,
            depth=None if not is_nrem else "deep" if sleep.is_deep else "light",
            stage=stage,
        )
