"""`--detector mylonas`: the paper's rule with a causal wavelet and a running median."""

from collections.abc import Callable

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Finder, Sites
from spindlecast.detectors.timeline import Timeline
from spindlecast.detectors.wavelet import Wavelet, wavelet_delay
from spindlecast.messages import Message
from spindlecast.settings import Band


class CausalDetector:
    """Searches one band. `searched` tells for an array of times whether their stage is to be searched."""

    def __init__(
        self,
        band: Band,
        conditioner: Conditioner,
        timeline: Timeline,
        sites: Sites,
        searched: Callable[[Array], Array],
    ) -> None:
        lag = wavelet_delay(band, timeline.sfreq)
        self._delay, self._searched = lag + conditioner.delay(band.centre), searched
        self._wavelet = Wavelet(band, timeline.sfreq, len(sites.names))
        self.baseline = Baseline(timeline.sfreq, len(sites.names))
        self.finder = Finder(band, timeline, sites, rule.PAPER, self._delay, lag)

    def push(self, signal: Array, valid: Array, times: Array, blanked: float) -> tuple[list[Message], Array]:
        """Give what was found, and for each sample and site whether it had a baseline to be judged by."""
        # Power is late, so it takes the stage of the signal that it stems from.
        eligible = valid & self._searched(np.maximum(times - self._delay, 0))[:, None]
        ratio, warm = self.baseline.push(self._wavelet.push(signal)[None], eligible, times > blanked)
        return self.finder.push(signal, ratio[0]), warm

    def finish(self) -> list[Message]:
        """A spindle that the end of the signal cuts off is not reported, just as it would not have been live."""
        return []
