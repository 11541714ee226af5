"""Who says whether the sleeper's stage is one to search: the operator, else a hypnogram, else the sleep gate."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.preprocessing.states import DETECTING, STAGE_NOT_SEARCHED
from spindlecast.sleep.gate import Gate
from spindlecast.sleep.gate_channels import GateChannels

StageSource = Literal["operator", "hypnogram", "gate", "none"]
StageMask = Callable[[Array, float], Array]  # as `Staging.searched`
REMEMBERED_S = 10.0  # longer than any wavelet lags


class GateView(NamedTuple):
    """stage: the operator's. sleepiness: the share of the last seconds that the gate took for NREM."""

    is_open: bool
    source: StageSource
    stage: str | None
    sleepiness: float | None
    channels: GateChannels | None


class Staging:
    """stage: the operator's word, which holds until it is set to None. The gate keeps running beneath it."""

    def __init__(self, stages: Sequence[str], hypnogram: Hypnogram | None, gate: Gate | None) -> None:
        self._stages, self._hypnogram, self.gate = stages, hypnogram, gate
        if hypnogram:
            self._codes = np.where(np.isin(hypnogram.stages, stages), DETECTING, STAGE_NOT_SEARCHED)
        self.stage: str | None = None
        self.is_open = hypnogram is None and gate is None
        self._edges = np.empty(0)  # the times at which searching began or ended, in turn
        self._was_open = self.is_open  # before the first of them
        self._steady = True  # none of them is recent

    @property
    def source(self) -> StageSource:
        return "operator" if self.stage else "hypnogram" if self._hypnogram else "gate" if self.gate else "none"

    @property
    def view(self) -> GateView:
        sleepiness = round(self.gate.sleepiness, 2) if self.gate else None
        return GateView(self.is_open, self.source, self.stage, sleepiness, self.gate.channels if self.gate else None)

    @property
    def advice(self) -> str | None:
        """The gate's, while it is the gate that decides."""
        return self.gate.advice if self.gate and not self.stage else None

    def push(self, data: Array, times: Array, blanked: float) -> tuple[Array, Array]:
        """Take the input's samples.

        Give for each conditioned one DETECTING or the code of the reason against, and the gate's index into `DEPTHS`.
        """
        if self.gate:
            codes, depths = self.gate.push(data, times, blanked)
        else:
            codes, depths = np.full(len(times), DETECTING), np.zeros(len(times), np.int64)
        if self.stage:
            codes = np.full(len(times), DETECTING if self.stage in self._stages else STAGE_NOT_SEARCHED)
        elif self._hypnogram:
            codes = self._codes[self._hypnogram.edges.searchsorted(times, "right") - 1]
        if np.count_nonzero(codes) != (0 if self.is_open else len(codes)):
            is_open, old = codes == DETECTING, int(np.searchsorted(self._edges, times[0] - REMEMBERED_S)) // 2 * 2
            self._edges = np.append(self._edges[old:], times[np.diff(is_open, prepend=self.is_open)])
            self.is_open, self._steady = bool(is_open[-1]), False
        elif not self._steady and len(times):
            self._steady = bool(times[0] > self._edges[-1] + REMEMBERED_S)
        return codes, depths

    def aroused(self) -> Array | None:
        """For each sample of the latest chunk, whether the gate sees an arousal; None without a gate."""
        return self.gate.aroused() if self.gate else None

    def searched(self, times: Array, delay: float) -> Array:
        """Whether the stage was searched so long before the latest chunk's times. Power is late, and so asks that."""
        if self._steady:
            return _all(self.is_open, len(times))
        return (self._edges.searchsorted(np.maximum(times - delay, 0), "right") & 1) != self._was_open


@lru_cache(64)
def _all(value: bool, length: int) -> Array:
    return np.full(length, value)
