"""The sleeper's state, from the watch on the signal and from whoever names the stage."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Tell
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Epoch, Refusal
from spindlecast.base.settings import Settings
from spindlecast.preprocessing.preprocessor import ChannelNews
from spindlecast.preprocessing.states import AROUSAL, DETECTING, GATE_CLOSED
from spindlecast.sleep.advice import Adviser
from spindlecast.sleep.arousal import AROUSED, SEEING
from spindlecast.sleep.gate_channels import GateChannels
from spindlecast.sleep.signs import BLINKING, EYES_MOVE, IN_ALPHA, SWEATING, TENSE
from spindlecast.sleep.staging import StageSource, Staging
from spindlecast.sleep.watch import SleeperWatch, Watched

SIGNS: dict[Refusal, int] = {
    "eye_movement": EYES_MOVE | BLINKING, "muscle": TENSE, "alpha": IN_ALPHA, "sweat": SWEATING,
}  # fmt: skip
AROUSALS = AROUSED | TENSE | IN_ALPHA | BLINKING  # the last three are also seen while a stimulus is blanked


class SleeperState(NamedTuple):
    """The sleeper at one sample."""

    source: StageSource  # who names the stage
    stage: str
    heeds_wake: bool  # False if the signs below are not to count, as under a hypnogram that is trusted
    is_seen: bool  # the gate's EEG is good
    is_sure: bool  # the last epoch and the last seconds agree on the signal's own stage
    is_settled: bool  # and that epoch was clear, and nothing since has pointed away from it
    is_awake: bool  # by the signal, whoever names the stage
    signs: tuple[Refusal, ...]  # of wake or arousal, in the last seconds
    stable_for: float  # seconds in a searched stage without an arousal
    heeds_sweat: bool = False  # that sign counts for slow waves even where the others do not


class GateView(NamedTuple):
    """stage: the operator's. sleepiness: the share of the last seconds that the gate took for NREM."""

    is_open: bool
    source: StageSource
    stage: str | None
    sleepiness: float | None
    channels: GateChannels | None


class Sleeper:
    """sees_arousals: whether the signal's arousals count at all."""

    def __init__(self, watch: SleeperWatch, settings: Settings, hypnogram: Hypnogram | None, tell: Tell) -> None:
        self.watch = watch
        self.staging, self._settings = Staging(settings, hypnogram), settings
        self.adviser = Adviser(self.staging, tell)
        self.sees_arousals = settings.gate if settings.heeds_stages else self.staging.has_gate
        self._watched = Watched(np.zeros(1, np.int64), [(slice(1), self.watch.gate.verdict)], [], [])
        self._times = np.zeros(1)
        self._unrest = np.empty(0)  # the times in the latest chunk at which sleep was not stable
        self._stable_since = 0.0  # before that chunk
        self._waiting: list[tuple[Array, Array]] = []  # the chunks since, with their times
        self._may_wait = self._last_code = self._last_depth = 0
        self._blanked = -1.0

    @property
    def view(self) -> GateView:
        staging, watch = self.staging, self.watch
        if not staging.has_gate:
            return GateView(staging.is_open, staging.source, staging.stage, None, None)
        share = watch.arousals.vote if self._settings.gate_rule == "fixed" else watch.gate.sleepiness.share
        return GateView(staging.is_open, staging.source, staging.stage, round(share, 2), watch.sensors.channels)

    def push(self, data: Array, times: Array, blanked: float) -> tuple[Array, Array, list[Epoch]]:
        """Take the input's samples. Give what `Staging.push` does, and the epochs that have been scored.

        Most live blocks lie between two steps of the grid, where nothing can change. Those wait, and are taken at once.
        """
        data = data[self.watch.sensors.picks]
        if len(times) <= self._may_wait and (not len(times) or self.staging.holds(self._times[-1], times[-1])):
            self._waiting.append((data, times))
            self._may_wait -= len(times)
            return _repeated(self._last_code, len(times)), _repeated(self._last_depth, len(times)), []
        self._catch_up()
        self._blanked = blanked
        return self._take(data, times)

    def _catch_up(self) -> None:
        if self._waiting:
            blocks, times = zip(*self._waiting, strict=True)
            self._waiting = []
            self._take(np.concatenate(blocks, 1), np.concatenate(times))

    def _take(self, data: Array, times: Array) -> tuple[Array, Array, list[Epoch]]:
        watched = self.watch.push(data, times, self._blanked)
        codes, depths = self.staging.push(watched, times)
        if len(times):
            self._stable_since = self._unrest[-1] if len(self._unrest) else self._stable_since
            self._watched, self._times = watched, times
            self._unrest = times[self._is_unrest(codes)]
            self._last_code, self._last_depth, self._may_wait = int(codes[-1]), int(depths[-1]), self.watch.still_for
        for moment in watched.moments:
            self.adviser.take(moment)
        return codes, depths, watched.epochs

    def aroused(self) -> Array | None:
        """For each sample of the latest chunk, whether it shows an arousal, be the gate open or closed."""
        aroused = self._aroused()
        return np.full(len(self._waiting[-1][1]), aroused[-1]) if self._waiting and aroused is not None else aroused

    def _aroused(self) -> Array | None:
        if not self.sees_arousals:
            return None
        flags = self._watched.flags
        if not self._settings.heeds_stages:
            return (flags & AROUSED > 0) | (self.staging.gate_codes == AROUSAL)
        aroused = flags & AROUSALS > 0
        for part, verdict in self._watched.verdicts:
            if verdict.is_stirred:
                aroused[part] = True
        return aroused

    def at(self, t: int = -1) -> SleeperState:
        """At this sample of the latest chunk."""
        waiting = next((times for _, times in reversed(self._waiting) if len(times)), None)
        time = float((self._times if waiting is None else waiting)[t])
        t = (t if waiting is None else -1) % len(self._times)
        flags = int(self._watched.flags[t])
        verdict = next(verdict for part, verdict in self._watched.verdicts if t < part.stop)
        earlier = self._unrest[self._unrest <= time]
        since = self._stable_since if not len(earlier) else time if earlier[-1] == self._times[t] else earlier[-1]
        return SleeperState(
            source=self.staging.source,
            stage=self.staging.named_stage(time) or verdict.stage,
            heeds_wake=self.staging.heeds_wake,
            is_seen=bool(flags & SEEING),
            is_sure=verdict.is_sure and verdict.stage in self.staging.stages,
            is_settled=verdict.is_settled,
            is_awake=verdict.is_awake,
            signs=tuple(sign for sign, bits in SIGNS.items() if flags & bits),
            stable_for=round(max(time - float(since), 0), 6),
            heeds_sweat=self._settings.gate and self._settings.mends_signal,
        )

    def name_stage(self, stage: str | None) -> None:
        """The operator's word, from the next sample on."""
        self._catch_up()
        self.staging.stage, self._may_wait = stage, 0

    def heed(self, news: ChannelNews) -> None:
        """It holds from the next sample on, until this is called again."""
        self._catch_up()
        self.watch.sensors.heed(news)

    def finish(self, time: float) -> list[Epoch]:
        """The input has ended at this time."""
        self._catch_up()
        return self.watch.finish(time)

    def forget(self, time: float) -> None:
        """After a long gap, which has ended at this time, the sleeper may be awake."""
        self._catch_up()
        self.watch.forget()
        self._may_wait = 0
        self._unrest, self._stable_since = np.empty(0), time

    def _is_unrest(self, codes: Array) -> Array:
        """A moment without good EEG does not end stable sleep by itself. After some seconds the gate has closed."""
        is_lapse = (codes == GATE_CLOSED) & (self._watched.flags & SEEING == 0)
        unrest, aroused = (codes != DETECTING) & ~is_lapse, self._aroused()
        if aroused is not None:
            unrest |= aroused
            for part, verdict in self._watched.verdicts:
                if verdict.is_awake and self.staging.heeds_wake:
                    unrest[part] = True
        return unrest


@lru_cache(256)
def _repeated(value: int, length: int) -> Array:
    return np.full(length, value)
