"""`--detector rhythm`: power over its median, where most of the signal is one rhythm within the band."""

from collections import deque
from statistics import median

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline, grid_step
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Finder, Sites
from spindlecast.detectors.oscillation import STEADY, STEADY_SHARE, Oscillation
from spindlecast.detectors.staging import Searched
from spindlecast.detectors.timeline import Timeline
from spindlecast.messages import Message, Spindle
from spindlecast.settings import Band

FOLLOW_LEAST, FOLLOW_MOST = 10, 50  # spindles that the sleeper's own frequency is the median of
FOLLOW_HALF_WIDTH_HZ = 1.5


class Sense:
    """One band's `Oscillation` against each site's baseline.

    measures: the latest chunk's, with power over its median, and 0 where it is not judged.
    """

    def __init__(self, band: Band, conditioner: Conditioner, n_sites: int, searched: Searched) -> None:
        self.oscillation = Oscillation(band, conditioner.sfreq, n_sites)
        self.baseline = Baseline(conditioner.sfreq, n_sites)
        self.delay = self.oscillation.quick_lag + conditioner.delay(band.centre)
        self._searched = searched

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array, measures: Array) -> None:
        self.oscillation.push(signal, measures)
        self.baseline.push(measures[:2], valid, self._searched(times, self.delay), times, blanked, warm)
        self.measures = measures


class RhythmDetector:
    """Searches one band. follow: narrow the search to the sleeper's own frequency, once that is known."""

    def __init__(
        self, band: Band, conditioner: Conditioner, timeline: Timeline, sites: Sites, sense: Sense, follow: bool
    ) -> None:
        lag = sense.oscillation.steady_lag
        self._band, self._sense, self._follow = band, sense, follow
        self.finder = Finder(band, timeline, sites, rule.RHYTHM, lag + conditioner.delay(band.centre), lag)
        self._second, self._seen = rule.STEPS_A_CHUNK * grid_step(timeline.sfreq), 0
        self._fresh: list[float] = []
        self._frequencies: deque[float] = deque(maxlen=FOLLOW_MOST)

    @property
    def frequency(self) -> float | None:
        """The sleeper's own, if it is followed and known."""
        return round(median(self._frequencies), 2) if len(self._frequencies) >= FOLLOW_LEAST else None

    def assume(self, frequency: float) -> None:
        """Start from the frequency of an earlier nap."""
        if self._follow:
            self._frequencies.extend([frequency] * FOLLOW_LEAST)
            self._tune()

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array) -> list[Message]:
        """Call it once its sense has taken the same chunk."""
        measures = self._sense.measures
        found = self.finder.push(signal, measures[STEADY], measures[STEADY_SHARE])
        if self._follow:
            self._seen += len(signal)
            self._fresh += [row.frequency for row in found if isinstance(row, Spindle)]
            if self._fresh and self._seen % self._second == 0:  # while following, the pipeline cuts its chunks here
                self._frequencies.append(median(self._fresh))  # the many sites of one event count once
                self._fresh.clear()
                self._tune()
        return found

    def finish(self) -> list[Message]:
        return []

    def _tune(self) -> None:
        if self.frequency is not None:
            centre = min(max(self.frequency, self._band.low), self._band.high)
            self._sense.oscillation.tune(centre, min(FOLLOW_HALF_WIDTH_HZ, self._band.half_width))
