"""`--detector rhythm`: power over its median, where most of the signal is one rhythm within the band."""

from collections import deque
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline, grid_step
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Finder, Sites
from spindlecast.detectors.oscillation import Oscillation
from spindlecast.detectors.timeline import Timeline
from spindlecast.messages import Message, Spindle
from spindlecast.settings import Band

FOLLOW_LEAST, FOLLOW_MOST = 10, 50  # spindles that the sleeper's own frequency is the median of
FOLLOW_HALF_WIDTH_HZ = 1.5


class Cue(NamedTuple):
    """What triggers are decided on: quick power over its median (0 where it is not judged), and its share."""

    ratio: Array
    share: Array


class Sense:
    """One band's `Oscillation` against each site's baseline."""

    def __init__(self, band: Band, conditioner: Conditioner, n_sites: int, searched: Callable[[Array], Array]) -> None:
        self.oscillation = Oscillation(band, conditioner.sfreq, n_sites)
        self.baseline = Baseline(conditioner.sfreq, n_sites)
        self.delay = self.oscillation.quick_lag + conditioner.delay(band.centre)
        self._searched = searched

    def push(self, signal: Array, valid: Array, times: Array, blanked: float) -> tuple[Array, Array, Array]:
        """Set `cue`; give steady power over the median, its share, and whether each site is warmed up."""
        eligible = valid & self._searched(np.maximum(times - self.delay, 0))[:, None]
        measures = self.oscillation.push(signal)
        ratios, warm = self.baseline.push(measures[::2], eligible, times > blanked)
        self.cue = Cue(ratios[0], measures[1])
        return ratios[1], measures[3], warm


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

    def push(self, signal: Array, valid: Array, times: Array, blanked: float) -> tuple[list[Message], Array]:
        if self._fresh and self._seen % self._second == 0:  # while following, the pipeline cuts its chunks here
            self._frequencies.append(median(self._fresh))  # the many sites of one event count once
            self._fresh.clear()
            self._tune()
        self._seen += len(signal)
        ratio, share, warm = self._sense.push(signal, valid, times, blanked)
        found = self.finder.push(signal, ratio, share)
        if self._follow:
            self._fresh += [row.frequency for row in found if isinstance(row, Spindle)]
        return found, warm

    def finish(self) -> list[Message]:
        return []

    def _tune(self) -> None:
        if self.frequency is not None:
            centre = min(max(self.frequency, self._band.low), self._band.high)
            self._sense.oscillation.tune(centre, min(FOLLOW_HALF_WIDTH_HZ, self._band.half_width))
