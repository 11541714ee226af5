"""`--detector rhythm`: power over its median, where most of the signal is one rhythm within the band."""

from dataclasses import replace

from spindlecast.base.messages import Message, Spindle
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import Tuning
from spindlecast.detectors.interface import BandDetector, DetectorSetup
from spindlecast.detectors.oscillation import STEADY, STEADY_SHARE
from spindlecast.detectors.sites import SiteChunk
from spindlecast.preprocessing.grid import grid_second


class RhythmDetector(BandDetector):
    def __init__(self, setup: DetectorSetup, band: Band) -> None:
        self._power = setup.band_power(Tuning.of_band(band))
        super().__init__(
            setup, band, replace(rule.RHYTHM, longest=setup.longest), lag=self._power.oscillation.steady_lag
        )
        self.band_powers = [self._power]
        self._second, self._seen = grid_second(setup.sfreq), 0

    def push(self, chunk: SiteChunk) -> list[Message]:
        measures = self._power.rows(len(chunk.times))
        found = self.finder.push(chunk.signal, measures[STEADY], measures[STEADY_SHARE])
        self._seen += len(chunk.times)
        self.n_too_long = self.finder.n_too_long
        if follower := self._power.follower:
            for row in found:
                if isinstance(row, Spindle):
                    follower.note(row.frequency)
            if self._seen % self._second == 0:
                follower.learn()
        return found
