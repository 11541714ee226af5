"""The sleeper's state, from the watch on the signal and from whoever names the stage."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.findings import Tell
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Depth, Refusal
from spindlecast.base.pinned import Pinned, record
from spindlecast.base.settings import Settings
from spindlecast.base.stages import STAGES
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import CHUNK_S
from spindlecast.preprocessing.history import History
from spindlecast.preprocessing.states import AROUSAL, DEPTHS, DETECTING, GATE_CLOSED
from spindlecast.sleep.advice import Adviser
from spindlecast.sleep.arousal import AROUSED, SEEING
from spindlecast.sleep.gate import IS_AWAKE, IS_SETTLED, IS_STIRRED, IS_SURE, STAGE_SHIFT
from spindlecast.sleep.gate_channels import GateChannels
from spindlecast.sleep.signs import BLINKING, EYES_MOVE, IN_ALPHA, SWEATING, TENSE
from spindlecast.sleep.stage_log import StageLog
from spindlecast.sleep.staging import StageSource, Staging, StagingState
from spindlecast.sleep.watch import SleeperWatch

SIGNS: dict[Refusal, int] = {
    "eye_movement": EYES_MOVE | BLINKING, "muscle": TENSE, "alpha": IN_ALPHA, "sweat": SWEATING,
}  # fmt: skip
AROUSALS = IS_STIRRED | AROUSED | TENSE | IN_ALPHA | BLINKING  # the last three also show while a stimulus is blanked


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


@record
class Stability:
    arousals: int = 0  # the bits of the flags that count as one
    heeds_gate: bool = False  # so does the gate's own code for one
    heeds_wake: bool = False  # and `IS_AWAKE` ends stable sleep too
    since: float = 0.0  # the time of the last sample at which sleep was not stable
    row: int = 0  # of the latest sample


class StabilityState(NamedTuple):
    staging: StagingState
    stability: Stability
    aroused: Array  # the buffers that it writes
    since: Array


class Sleeper:
    """sees_arousals: whether the signal's arousals count at all.

    aroused: a buffer of whether each sample shows one, be the gate open or closed.
    """

    def __init__(self, watch: SleeperWatch, settings: Settings, hypnogram: Hypnogram | None, tell: Tell) -> None:
        self.watch, self._settings = watch, settings
        self.staging = staging = Staging(settings, hypnogram, watch.flags, watch.times)
        self.adviser = Adviser(staging, watch.gate.course, watch.summons, tell)
        watch.on_moment = self.adviser.take
        self.sees_arousals = settings.gate if settings.heeds_stages else staging.has_gate
        self._stability = Stability(
            arousals=self.sees_arousals * (AROUSALS if settings.heeds_stages else AROUSED),
            heeds_gate=self.sees_arousals and not settings.heeds_stages,
            heeds_wake=staging.heeds_wake,
        )
        self.aroused, self._since = np.zeros(len(watch.times), np.bool_), np.zeros(len(watch.times))
        self._depths = History(watch.sensors.sfreq, staging.state.depths, 2 * CHUNK_S)
        state = StabilityState(staging.state, self._stability, self.aroused, self._since)
        self.log = StageLog(hypnogram, watch.flags, watch.times, settings.gate or watch.scorer.stager is not None)
        self.stations = [
            *watch.stations,
            *self.log.stations,
            staging.station,
            self._depths.station,
            Station(_follow, Pinned(state)),
        ]

    @property
    def view(self) -> GateView:
        staging, watch = self.staging, self.watch
        if not staging.has_gate:
            return GateView(staging.is_open, staging.source, staging.stage, None, None)
        share = watch.arousals.vote if self._settings.gate_rule == "fixed" else watch.gate.sleepiness.share
        return GateView(staging.is_open, staging.source, staging.stage, round(share, 2), watch.sensors.channels)

    @property
    def row(self) -> int:
        """That of the latest sample in its piece."""
        return self._stability.row

    def at(self, row: int | None = None) -> SleeperState:
        """At this row of the latest piece, or else at its last."""
        row = self._stability.row if row is None else row
        time, flags = float(self.watch.times[row]), int(self.watch.flags[row])
        judged = STAGES[flags >> STAGE_SHIFT]
        return SleeperState(
            source=self.staging.source,
            stage=self.staging.named_stage(time) or judged,
            heeds_wake=self.staging.heeds_wake,
            is_seen=bool(flags & SEEING),
            is_sure=bool(flags & IS_SURE) and judged in self.staging.stages,
            is_settled=bool(flags & IS_SETTLED),
            is_awake=bool(flags & IS_AWAKE),
            signs=tuple(sign for sign, bits in SIGNS.items() if flags & bits),
            stable_for=round(max(time - float(self._since[row]), 0), 6),
            heeds_sweat=self._settings.gate and self._settings.mends_signal,
        )

    def depth_at(self, sample: int) -> Depth | None:
        """The gate's, at a sample of the last second."""
        return DEPTHS[self._depths.ring[sample % len(self._depths.ring)]]

    def name_stage(self, stage: str | None, time: float) -> None:
        """The operator's word, from the next sample on, which has this time."""
        self.log.name(stage, time)
        self.staging.name(stage)
        self._stability.heeds_wake = self.staging.heeds_wake
        self.adviser.ask_for_moments()

    def forget(self, time: float) -> None:
        """After a long gap, which has ended at this time, the sleeper may be awake."""
        self.watch.forget()
        self._stability.since = self._since[self._stability.row] = time


@station()
def _follow(piece: Piece, pinned: Pinned[StabilityState]) -> int:
    """A moment without good EEG does not end stable sleep by itself. After some seconds the gate has closed."""
    staging, stability, aroused, since = pinned.value
    for t in range(piece.length):
        flags, code = staging.flags[t], staging.codes[t]
        aroused[t] = (flags & stability.arousals > 0) | (stability.heeds_gate & (staging.gate_codes[t] == AROUSAL))
        is_lapse = (code == GATE_CLOSED) & (flags & SEEING == 0)
        if (code != DETECTING and not is_lapse) or aroused[t] or (stability.heeds_wake and flags & IS_AWAKE):
            stability.since = staging.searched.times[t]
        since[t], stability.row = stability.since, t
    return GO_ON
