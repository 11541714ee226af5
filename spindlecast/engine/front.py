"""The front of the pipeline: filters, the checks of the channels, the reference, and the heads' products.

Nothing that the rest decides acts back on it. So a replay lets the thread that reads the file run it ahead.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.findings import Finding
from spindlecast.engine.chain import ModalityChain, Projected
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.preprocessor import ChannelNews, Preprocessor

FED_GAP_S = 3.0  # so much of a gap runs through as NaN, which ends all that was under way; the rest is only counted


class FrontChunk(NamedTuple):
    """A stretch of the signal after filtering and decimation. It may be empty."""

    sensors: Array  # (n_samples, n_channels), float32, in µV, fT and fT/cm; against the reference
    good: Array  # (n_samples, n_channels): whether a sample is free of faults and artefacts
    is_referenced: Array | None  # as in `Sensors`
    projected: list[Projected]  # for each chain
    findings: Sequence[Finding] = ()  # that have come up at its end
    news: ChannelNews | None = None  # if that has changed at its end

    def part(self, rows: slice) -> "FrontChunk":
        return self._replace(
            sensors=self.sensors[rows],
            good=self.good[rows],
            is_referenced=None if self.is_referenced is None else self.is_referenced[rows],
            projected=[Projected._make(array[rows] for array in arrays) for arrays in self.projected],
        )


class Front:
    def __init__(self, preprocessor: Preprocessor, chains: Sequence[ModalityChain]) -> None:
        self._preprocessor, self._chains = preprocessor, chains
        self._ready: deque[tuple[int, FrontChunk]] | None = None  # what was worked out ahead, with its input samples
        self._news = preprocessor.news
        self._input_sfreq = preprocessor.conditioner.sfreq * preprocessor.conditioner.factor

    def stand_in(self, gap: int, n_channels: int) -> Array:
        """The samples that are fed in place of so many lost ones."""
        return np.broadcast_to(np.nan, (n_channels, min(gap, round(FED_GAP_S * self._input_sfreq))))

    def skip(self, n_samples: int) -> None:
        """So many samples of a gap have passed without a stand-in."""
        if self._ready is None:
            self._preprocessor.lost += n_samples / self._input_sfreq

    def push(self, samples: Array, n_kept: int, is_gap: bool) -> FrontChunk:
        """Take input samples that lie within one second of the grid, and of which so many outlast decimation."""
        if self._ready is None:
            return self._work(samples, is_gap)
        n_input, chunk = self._ready.popleft()
        if n_input == samples.shape[1]:
            return chunk
        self._ready.appendleft((n_input - samples.shape[1], chunk.part(slice(n_kept, None))))
        return chunk.part(slice(n_kept))._replace(findings=(), news=None)

    def ahead(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass blocks on, each once its share of the work is done. All must then be pushed, in order, and no others."""
        ready = self._ready = deque[tuple[int, FrontChunk]]()
        conditioner, fed = self._preprocessor.conditioner, 0
        second = grid_second(conditioner.sfreq) * conditioner.factor
        for block in blocks:
            for data, is_gap in ((self.stand_in(block.gap, len(block.data)), True), (block.data, False)):
                for samples in np.split(data, range(second - fed % second, data.shape[1], second), axis=1):
                    if samples.size:
                        ready.append((samples.shape[1], self._work(samples, is_gap)))
                fed += data.shape[1]
                self._preprocessor.lost += is_gap * (block.gap - data.shape[1]) / self._input_sfreq
            yield block

    def finish(self) -> Sequence[Finding]:
        """What only the end of the input shows."""
        self._preprocessor.finish()
        return self._take_findings()

    def _work(self, samples: Array, is_gap: bool) -> FrontChunk:
        sensors = self._preprocessor.push(samples, is_gap)
        projected = [chain.project(sensors) for chain in self._chains]
        before, self._news = self._news, self._preprocessor.news
        news = None if before is self._news else self._news
        return FrontChunk(sensors.signal, sensors.good, sensors.is_referenced, projected, self._take_findings(), news)

    def _take_findings(self) -> Sequence[Finding]:
        if not self._preprocessor.found:
            return ()
        findings, self._preprocessor.found = self._preprocessor.found, []
        return findings
