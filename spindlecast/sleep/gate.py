"""The sleep gate: twice a second, it says whether this is NREM sleep, how sure that is, and whether it is wake.

`Sleepiness` is quick, but misses the quiet stretches of N2. The stager knows those, but speaks only every 30 s. So
after an epoch of N2 or N3 the gate stays open for as long as the EEG goes on as it was in that epoch.
"""

from collections import deque
from typing import NamedTuple

from spindlecast.base.block import Array
from spindlecast.base.messages import Depth, Epoch
from spindlecast.base.stages import NREM, UNSCORED
from spindlecast.sleep.arousal import AROUSED
from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.sleep.scoring import GATE, GateVote
from spindlecast.sleep.sleepiness import Sleepiness
from spindlecast.sleep.spectra import HOP_S

FALL, FALL_S = 0.4, 8.0  # a fall of the sleepiness score below its mean in the last epoch, averaged over so long
SHUT_S, SHUT_SPINDLES = 300.0, 6  # so many spindles in so long behind a closed gate are worth a word


class Verdict(NamedTuple):
    """It holds until the gate's next moment."""

    is_nrem: bool = False  # it leans to yes, for searching
    is_sure: bool = False  # of the stage. It leans to no, for stimulating
    is_awake: bool = False  # on evidence, which a closed gate alone is not
    is_stirred: bool = False  # the spectrum has just shown an arousal
    depth: Depth | None = None
    stage: str = "W"  # the last epoch's, unless the gate has opened or closed since


class Gate:
    """It starts closed. heeds_stages: False leaves all to `Sleepiness`.

    epoch: the latest that was scored.
    """

    def __init__(self, n_channels: int, heeds_stages: bool) -> None:
        self.sleepiness, self._heeds_stages = Sleepiness(n_channels), heeds_stages
        self._scores: deque[float] = deque(maxlen=round(EPOCH_S / HOP_S))
        self._shut: deque[int] = deque(maxlen=round(SHUT_S / HOP_S) + 1)  # the spindles so far, at each closed moment
        self.epoch: Epoch | None = None
        self.forget()

    def forget(self) -> None:
        """The sleeper may be awake."""
        self.sleepiness.forget()
        self.verdict, self._scored, self._is_modelled = Verdict(), UNSCORED, False
        self._recent, self._held_above = self.sleepiness.score, float("inf")

    @property
    def n_unheeded(self) -> int:
        """The spindles of the last `SHUT_S`, if the gate was closed all that time and they were many; else 0."""
        count = self._shut[-1] - self._shut[0] if len(self._shut) == self._shut.maxlen else 0
        return count if count >= SHUT_SPINDLES else 0

    def judge(self, window: tuple[Array, Array] | None, flags: int, blanked: bool) -> GateVote:
        """Take what `Spectra.levels` gave, the last sample's flags, and whether it may hold a stimulus's artefact."""
        sleep = self.sleepiness
        sleep.judge(window, bool(flags & AROUSED), blanked, not (self._is_modelled and self._scored in NREM))
        if sleep.is_blind:
            self.forget()
        elif window:
            self._scores.append(sleep.score)
            self._recent += (sleep.score - self._recent) * HOP_S / FALL_S
            if self._recent < self._held_above:
                self._held_above = float("inf")
        self._decide()
        if self.verdict.is_nrem:
            self._shut.clear()
        self._shut.append(sleep.n_spindles)
        return GateVote(window is not None or blanked, sleep.is_asleep, sleep.deepness)

    def heed(self, epoch: Epoch) -> None:
        """Take the stage of the epoch that has just ended."""
        self.epoch = epoch
        if self._heeds_stages:
            self._scored, self._is_modelled = epoch.stage, epoch.scorer not in (GATE, None)
            is_held = self._is_modelled and epoch.stage in NREM and bool(self._scores)
            self._held_above = sum(self._scores) / len(self._scores) - FALL if is_held else float("inf")
            self._decide()

    def _decide(self) -> None:
        sleep, scored = self.sleepiness, self._scored
        is_nrem = sleep.is_asleep or self._recent >= self._held_above
        if scored != UNSCORED and is_nrem == (scored in NREM):
            stage = scored
        else:
            stage = "W" if not is_nrem else "N3" if sleep.is_deep else "N2"
        self.verdict = Verdict(
            is_nrem=is_nrem,
            is_sure=scored in (stage, UNSCORED),
            is_awake=self._is_modelled and scored == "W" and not is_nrem,
            is_stirred=sleep.is_stirred,
            depth=None if not is_nrem else "deep" if sleep.is_deep else "light",
            stage=stage,
        )
