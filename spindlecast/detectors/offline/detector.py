"""Detectors that need the whole recording. Each marks where spindles are; rows and events follow as usual."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message, Spindle
from spindlecast.base.settings import Band
from spindlecast.detectors.interface import BandDetector, DetectorSetup
from spindlecast.detectors.rule import MARKED, Rule
from spindlecast.detectors.sites import SiteChunk
from spindlecast.preprocessing.conveyor import Conveyor, buffer, bundle
from spindlecast.preprocessing.grid import CHUNK_S
from spindlecast.preprocessing.signals import Signals, Spool

FLUSH_S = 3.0  # silence after the last sample, in which the last events come to their end


class OfflineDetector(BandDetector):
    """Searches one band at the end. Until then the sites' signal waits in a temporary file."""

    rule: ClassVar[Rule] = MARKED  # that is applied to the strengths

    def __init__(self, setup: DetectorSetup, band: Band) -> None:
        super().__init__(setup, band, self.rule, lag=0.0, delay=0.0)
        self._spool = Spool(setup.sites.names, setup.sfreq, setup.conditioner.response)

    @staticmethod
    @abstractmethod
    def strengths(signals: Signals, band: Band) -> Iterator[Array]:
        """For each of `signals.segments()`, the strength of every sample and site, (n_samples, n_sites)."""

    def push(self, chunk: SiteChunk) -> list[Message]:
        self._spool.add(np.where(chunk.valid, chunk.signal, np.float32(np.nan)), self.setup.searched(chunk.times, 0.0))
        return []

    def finish(self) -> list[Message]:
        signals, found = self._spool.signals(), []
        if not signals.searched.any():
            return []
        # Slow waves are followed anew, beside the finder.
        sites, searched = bundle(signals.sfreq, len(signals.names)), buffer(signals.sfreq, dtype=np.bool_)
        self._slow_waves = self.setup.slow_waves.fresh(sites, searched)
        self._conveyor = Conveyor(signals.sfreq, [self._slow_waves.station], [*sites, searched])
        for (start, stop), strength in zip(signals.segments(), self.strengths(signals, self.band), strict=True):
            found += self._find(signals.read(start, stop), signals.searched[start:stop], np.nan_to_num(strength))
        silence = np.zeros((round(FLUSH_S * signals.sfreq), len(signals.names)), np.float32)
        found += self._find(silence, np.ones(len(silence), np.bool_), silence)
        end = self.setup.timeline.time(len(signals.searched) - 1)  # every row has used every sample
        spindles = [replace(row, detected_at=end, confirmed_at=end) for row in found if isinstance(row, Spindle)]
        return [*spindles, *(replace(row, detected_at=end) for row in found if isinstance(row, Event))]

    def _find(self, signal: Array, searched: Array, strength: Array) -> list[Message]:
        """signal: NaN where it is not sound."""
        step, strength = int(CHUNK_S * self.setup.sfreq), np.ascontiguousarray(strength, np.float32)
        valid, signal, rows = np.isfinite(signal), np.nan_to_num(signal), list[Message]()
        for start in range(0, len(signal), step):
            chunk = slice(start, start + step)
            self._conveyor.push(signal[chunk], valid[chunk], searched[chunk])
            rows += map(self._slow_waves.coupled, self.finder.push(signal[chunk], strength[chunk]))
        return rows
