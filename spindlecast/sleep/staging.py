"""Who says whether the sleeper's stage is one to search: the operator, else a hypnogram, else the sleep gate."""

from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.pinned import Pinned, record
from spindlecast.base.settings import Settings
from spindlecast.base.stages import NREM, STAGES
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.states import AROUSAL, DETECTING, GATE_CLOSED, STAGE_NOT_SEARCHED
from spindlecast.sleep.arousal import AROUSED, SEEING, VOTED
from spindlecast.sleep.gate import IS_DEEP, IS_NREM, IS_STIRRED, STAGE_SHIFT
from spindlecast.sleep.searched import Searched, new_searched, note_searched

StageSource = Literal["operator", "hypnogram", "gate", "none"]
QUICK_BITS = SEEING | VOTED | AROUSED
UNNAMED = -1


@record
class Naming:
    by_operator: int = UNNAMED  # the code of the stage that they have named
    span: int = 0  # of the hypnogram, in which the latest sample lay


class StagingState(NamedTuple):
    """Codes are DETECTING, or that of the reason against. The last three are buffers that it writes."""

    flags: Array  # the buffer of `SleeperWatch`
    searched: Searched
    naming: Naming
    edges: Array  # (n_spans,): the hypnogram's; empty without one
    by_span: Array  # (n_spans,): their codes
    by_gate: Array  # (n_stages, 2, 2, QUICK_BITS + 1): by its stage, IS_NREM, IS_STIRRED and those bits
    has_depth: bool
    codes: Array
    gate_codes: Array  # its own, whoever decides; DETECTING without a gate
    depths: Array  # the gate's index into `DEPTHS`


class Staging:
    """flags, times: the buffers of `SleeperWatch`.

    stage: the operator's word, which holds until it is named as None. has_gate: whether the gate decides otherwise.
    """

    def __init__(self, settings: Settings, hypnogram: Hypnogram | None, flags: Array, times: Array) -> None:
        self.stages, self._hypnogram, self._settings = settings.stages, hypnogram, settings
        self._gate_stages = settings.stages if settings.heeds_stages else NREM
        self._is_fixed = settings.gate_rule == "fixed"
        self.stage: str | None = None
        self.has_gate = settings.gate and hypnogram is None
        self.searched = new_searched(times, is_open=hypnogram is None and not self.has_gate)
        by_gate = _gate_codes(self._gate_stages, self._is_fixed)
        self.state = StagingState(
            flags=flags,
            searched=self.searched,
            naming=Naming(),
            edges=np.array(hypnogram.edges if hypnogram else (), np.float64),
            by_span=np.array([self._code(stage) for stage in hypnogram.stages] if hypnogram else (), np.int64),
            by_gate=by_gate if self.has_gate else np.full_like(by_gate, DETECTING),
            has_depth=self.has_gate and not self._is_fixed,
            codes=np.zeros_like(flags),
            gate_codes=np.zeros_like(flags),
            depths=np.zeros_like(flags),
        )
        self.station = Station(_decide, Pinned(self.state))

    @property
    def is_open(self) -> bool:
        return self.searched.openings.is_open

    @property
    def source(self) -> StageSource:
        return "operator" if self.stage else "hypnogram" if self._hypnogram else "gate" if self.has_gate else "none"

    @property
    def waits_for_nrem(self) -> bool:
        """Whether a closed gate now keeps sleep from being searched."""
        return self.source == "gate" and not self._is_fixed and set(self._gate_stages) <= set(NREM)

    @property
    def heeds_wake(self) -> bool:
        """Whether the signal's signs of wake now stop stimuli."""
        settings = self._settings
        is_trusted = self.source == "hypnogram" and settings.trust_hypnogram
        return settings.gate and settings.heeds_stages and not is_trusted and "W" not in self.stages

    def named_stage(self, time: float) -> str | None:
        """That of the operator or the hypnogram, if there is one."""
        return self.stage or (str(self._hypnogram.stage_at(np.array(time))) if self._hypnogram else None)

    def name(self, stage: str | None) -> None:
        self.stage, self.state.naming.by_operator = stage, self._code(stage) if stage else UNNAMED

    def _code(self, stage: str) -> int:
        return DETECTING if stage in self.stages else STAGE_NOT_SEARCHED


def _gate_codes(stages: tuple[str, ...], is_fixed: bool) -> Array:
    """`StagingState.by_gate`. is_fixed: the bit VOTED says what is NREM, not the verdict."""

    def code(judged: str, says_nrem: bool, is_stirred: bool, bits: int) -> int:
        is_nrem = bool(bits & VOTED) if is_fixed else says_nrem
        stage = judged if is_nrem == says_nrem else "N2" if is_nrem else "W"
        if not bits & SEEING:
            return GATE_CLOSED
        if stage not in stages:
            return STAGE_NOT_SEARCHED if is_nrem or not set(stages) <= set(NREM) else GATE_CLOSED
        is_aroused = bits & AROUSED or (is_stirred and not is_fixed)
        return AROUSAL if is_aroused and stage not in ("W", "R") else DETECTING

    cases = product(STAGES, (False, True), (False, True), range(QUICK_BITS + 1))
    return np.array([code(*case) for case in cases]).reshape(len(STAGES), 2, 2, -1)


@station()
def _decide(piece: Piece, pinned: Pinned[StagingState]) -> int:
    state = pinned.value
    naming, times = state.naming, state.searched.times
    for t in range(piece.length):
        flags = state.flags[t]
        is_nrem, is_stirred = int(flags & IS_NREM > 0), int(flags & IS_STIRRED > 0)
        code = state.gate_codes[t] = state.by_gate[flags >> STAGE_SHIFT, is_nrem, is_stirred, flags & QUICK_BITS]
        state.depths[t] = state.has_depth * (is_nrem + (flags & IS_DEEP > 0))
        while naming.span + 1 < len(state.edges) and times[t] >= state.edges[naming.span + 1]:
            naming.span += 1
        if naming.by_operator != UNNAMED:
            code = naming.by_operator
        elif len(state.edges):
            code = state.by_span[naming.span]
        state.codes[t] = code
        note_searched(state.searched, t, code == DETECTING)
    return GO_ON
