"""Detectors that need the whole recording. Each marks where spindles are; rows and events follow as usual."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message, Spindle
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.event_finder import EventFinder
from spindlecast.detectors.offline import dehghani, morlet, piantoni, pursuit
from spindlecast.detectors.rows import Sites
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import CHUNK_S
from spindlecast.preprocessing.signals import Signals, Spool
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.staging import StageMask

FLUSH_S = 3.0  # silence after the last sample, in which the last events come to their end

# What gives the strength of each sample and site, a segment at a time, and the rule that is applied to it.
METHODS: dict[str, tuple[Callable[[Signals, Band], Iterator[Array]], rule.Rule]] = {
    "mylonas-offline": (morlet.strengths, rule.PAPER),
    "piantoni": (piantoni.strengths, rule.MARKED),
    "dehghani": (dehghani.strengths, rule.MARKED),
    "matching-pursuit": (pursuit.strengths, rule.MARKED),
}


class OfflineDetector:
    """Searches one band at the end. Until then the sites' signal waits in a temporary file."""

    def __init__(
        self,
        name: str,
        band: Band,
        conditioner: Conditioner,
        timeline: Timeline,
        sites: Sites,
        searched: StageMask,
    ) -> None:
        (self._strengths, spindle_rule), self._band, self._timeline, self._searched = (
            METHODS[name],
            band,
            timeline,
            searched,
        )
        self.finder = EventFinder(band, timeline, sites, spindle_rule, delay=0.0, lag=0.0)
        self._spool = Spool(sites.names, timeline.sfreq, conditioner.response)

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array) -> list[Message]:
        self._spool.add(np.where(valid, signal, np.float32(np.nan)), self._searched(times, 0.0))
        return []

    def finish(self) -> list[Message]:
        signals, found = self._spool.signals(), []
        if not signals.searched.any():
            return []
        for (start, stop), strength in zip(signals.segments(), self._strengths(signals, self._band), strict=True):
            found += self._find(np.nan_to_num(signals.read(start, stop)), np.nan_to_num(strength))
        silence = np.zeros((round(FLUSH_S * signals.sfreq), len(signals.names)), np.float32)
        found += self._find(silence, silence)
        end = self._timeline.time(len(signals.searched) - 1)  # every row has used every sample
        spindles = [replace(row, detected_at=end, confirmed_at=end) for row in found if isinstance(row, Spindle)]
        return [*spindles, *(replace(row, detected_at=end) for row in found if isinstance(row, Event))]

    def _find(self, signal: Array, strength: Array) -> list[Message]:
        step, strength = int(CHUNK_S * self._timeline.sfreq), np.ascontiguousarray(strength, np.float32)
        chunks = [slice(start, start + step) for start in range(0, len(signal), step)]
        return [row for chunk in chunks for row in self.finder.push(signal[chunk], strength[chunk])]
