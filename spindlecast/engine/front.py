"""The front of the pipeline: filters, the checks of the channels, and the heads' products.

Nothing that the rest decides acts back on it. So a replay lets the thread that reads the file run it ahead.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.engine.chain import ModalityChain, Projected
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.preprocessor import Preprocessor

FED_GAP_S = 3.0  # so much of a gap runs through as NaN, which ends all that was under way; the rest is only counted


class FrontChunk(NamedTuple):
    """A stretch of the signal after filtering and decimation. It may be empty."""

    sensors: Array  # (n_samples, n_channels), float32, in µV, fT and fT/cm
    good: Array  # (n_samples, n_channels): whether a sample is free of faults and artefacts
    projected: list[Projected]  # for each chain
    notes: Sequence[str] = ()  # words for the user that have come up at its end
    left_out: Sequence[str] | None = None  # the channels that are noisy or loose, if that has changed at its end

    def part(self, rows: slice) -> "FrontChunk":
        projected = [Projected._make(array[rows] for array in arrays) for arrays in self.projected]
        return self._replace(sensors=self.sensors[rows], good=self.good[rows], projected=projected)


class Front:
    def __init__(self, preprocessor: Preprocessor, chains: Sequence[ModalityChain]) -> None:
        self._preprocessor, self._chains = preprocessor, chains
        self._ready: deque[tuple[int, FrontChunk]] | None = None  # what was worked out ahead, with its input samples
        self._left_out: tuple[str, ...] = ()

    def stand_in(self, gap: int, n_channels: int) -> Array:
        """The samples that are fed in place of so many lost ones."""
        conditioner = self._preprocessor.conditioner
        longest = round(FED_GAP_S * conditioner.sfreq * conditioner.factor)
        return np.broadcast_to(np.nan, (n_channels, min(gap, longest)))

    def push(self, samples: Array, n_kept: int) -> FrontChunk:
        """Take input samples that lie within one second of the grid, and of which so many outlast decimation."""
        if self._ready is None:
            return self._work(samples)
        n_input, chunk = self._ready.popleft()
        if n_input == samples.shape[1]:
            return chunk
        self._ready.appendleft((n_input - samples.shape[1], chunk.part(slice(n_kept, None))))
        return chunk.part(slice(n_kept))._replace(notes=(), left_out=None)

    def ahead(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass blocks on, each once its share of the work is done. All must then be pushed, in order, and no others."""
        ready = self._ready = deque[tuple[int, FrontChunk]]()
        conditioner, fed = self._preprocessor.conditioner, 0
        second = grid_second(conditioner.sfreq) * conditioner.factor
        for block in blocks:
            for data in (self.stand_in(block.gap, len(block.data)), block.data):
                for samples in np.split(data, range(second - fed % second, data.shape[1], second), axis=1):
                    if samples.size:
                        ready.append((samples.shape[1], self._work(samples)))
                fed += data.shape[1]
            yield block

    def _work(self, samples: Array) -> FrontChunk:
        sensors, good = self._preprocessor.push(samples)
        projected = [chain.project(sensors, good) for chain in self._chains]
        before, self._left_out = self._left_out, self._preprocessor.left_out
        changed = None if before == self._left_out else self._left_out
        return FrontChunk(sensors, good, projected, self._preprocessor.take_notes(), changed)
