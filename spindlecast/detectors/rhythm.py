"""`--detector rhythm`: power over its median, where most of the signal is one rhythm within the band."""

from spindlecast.base.block import Array
from spindlecast.base.messages import Message, Spindle
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.event_finder import EventFinder
from spindlecast.detectors.oscillation import STEADY, STEADY_SHARE
from spindlecast.detectors.rows import Sites
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.timeline import Timeline


class RhythmDetector:
    """Searches the band of one sense."""

    def __init__(self, sense: BandPower, conditioner: Conditioner, timeline: Timeline, sites: Sites) -> None:
        band, lag = sense.accepted, sense.oscillation.steady_lag
        self._sense = sense
        self.finder = EventFinder(band, timeline, sites, rule.RHYTHM, lag + conditioner.delay(band.centre), lag)
        self._second, self._seen = grid_second(timeline.sfreq), 0

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array) -> list[Message]:
        """Call it once its sense has taken the same chunk."""
        measures = self._sense.measures
        found = self.finder.push(signal, measures[STEADY], measures[STEADY_SHARE])
        if follower := self._sense.follower:
            self._seen += len(signal)
            for row in found:
                if isinstance(row, Spindle):
                    follower.note(row.frequency)
            if self._seen % self._second == 0:  # the pipeline cuts its chunks here
                follower.learn()
        return found

    def finish(self) -> list[Message]:
        return []
