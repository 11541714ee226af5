"""Who says whether the sleeper's stage is one to search: the operator, else a hypnogram, else the sleep gate."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.settings import Settings
from spindlecast.base.stages import NREM
from spindlecast.preprocessing.states import AROUSAL, DEPTHS, DETECTING, GATE_CLOSED, STAGE_NOT_SEARCHED
from spindlecast.sleep.arousal import AROUSED, SEEING, VOTED
from spindlecast.sleep.gate import Verdict
from spindlecast.sleep.watch import Watched

StageSource = Literal["operator", "hypnogram", "gate", "none"]
StageMask = Callable[[Array, float], Array]  # as `Staging.searched`
REMEMBERED_S = 10.0  # longer than any wavelet lags
QUICK_BITS = SEEING | VOTED | AROUSED


class Staging:
    """stage: the operator's word, which holds until it is set to None.

    has_gate: whether the gate decides when the operator does not. gate_codes: its own for the latest chunk, if so.
    """

    def __init__(self, settings: Settings, hypnogram: Hypnogram | None) -> None:
        self.stages, self._hypnogram, self._settings = settings.stages, hypnogram, settings
        self._gate_stages = settings.stages if settings.heeds_stages else NREM
        self._is_fixed = settings.gate_rule == "fixed"
        if hypnogram:
            self._turns = hypnogram.edges.tolist()
            self._codes = np.where(np.isin(hypnogram.stages, self.stages), DETECTING, STAGE_NOT_SEARCHED)
        self.stage: str | None = None
        self.has_gate = settings.gate and hypnogram is None
        self.gate_codes = np.empty(0, np.int64)
        self.is_open = hypnogram is None and not self.has_gate
        self._edges = np.empty(0)  # the times at which searching began or ended, in turn
        self._was_open = self.is_open  # before the first of them
        self._steady = True  # none of them is recent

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

    def holds(self, since: float, until: float) -> bool:
        """Whether the hypnogram names one stage throughout, if there is one."""
        return not self._hypnogram or bisect_right(self._turns, since) == bisect_right(self._turns, until)

    def push(self, watched: Watched, times: Array) -> tuple[Array, Array]:
        """Give for each sample DETECTING or the code of the reason against, and the gate's index into `DEPTHS`."""
        codes, depths = np.full(len(times), DETECTING), np.zeros(len(times), np.int64)
        if self.has_gate:
            for part, verdict in watched.verdicts:
                codes[part] = _gate_codes(verdict, self._gate_stages, self._is_fixed)[watched.flags[part] & QUICK_BITS]
                depths[part] = 0 if self._is_fixed else DEPTHS.index(verdict.depth)
            self.gate_codes = codes
        if self.stage:
            codes = np.full(len(times), DETECTING if self.stage in self.stages else STAGE_NOT_SEARCHED)
        elif self._hypnogram:
            codes = self._codes[self._hypnogram.edges.searchsorted(times, "right") - 1]
        self._remember(codes, times)
        return codes, depths

    def _remember(self, codes: Array, times: Array) -> None:
        if np.count_nonzero(codes) != (0 if self.is_open else len(codes)):
            is_open, old = codes == DETECTING, int(np.searchsorted(self._edges, times[0] - REMEMBERED_S)) // 2 * 2
            self._edges = np.append(self._edges[old:], times[np.diff(is_open, prepend=self.is_open)])
            self.is_open, self._steady = bool(is_open[-1]), False
        elif not self._steady and len(times):
            self._steady = bool(times[0] > self._edges[-1] + REMEMBERED_S)

    def searched(self, times: Array, delay: float) -> Array:
        """Whether the stage was searched so long before the latest chunk's times. Power is late, and so asks that."""
        if self._steady:
            return _all(self.is_open, len(times))
        return (self._edges.searchsorted(np.maximum(times - delay, 0), "right") & 1) != self._was_open


@cache
def _gate_codes(verdict: Verdict, stages: tuple[str, ...], is_fixed: bool) -> Array:
    """A state's code for each value of `QUICK_BITS`. is_fixed: the bit VOTED says what is NREM, not the verdict."""

    def code(bits: int) -> int:
        is_nrem = bool(bits & VOTED) if is_fixed else verdict.is_nrem
        stage = verdict.stage if is_nrem == verdict.is_nrem else "N2" if is_nrem else "W"
        if not bits & SEEING:
            return GATE_CLOSED
        if stage not in stages:
            return STAGE_NOT_SEARCHED if is_nrem or not set(stages) <= set(NREM) else GATE_CLOSED
        is_aroused = bits & AROUSED or (verdict.is_stirred and not is_fixed)
        return AROUSAL if is_aroused and stage not in ("W", "R") else DETECTING

    return np.array([code(bits) for bits in range(QUICK_BITS + 1)])


@lru_cache(64)
def _all(value: bool, length: int) -> Array:
    return np.full(length, value)
