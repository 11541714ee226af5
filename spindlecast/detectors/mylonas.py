"""`--detector mylonas`: the paper's rule with a causal wavelet and a running median."""

from spindlecast.base.block import Array
from spindlecast.base.messages import Message
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.event_finder import EventFinder
from spindlecast.detectors.rows import Sites
from spindlecast.detectors.wavelet import Wavelet, wavelet_delay
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.staging import StageMask


class MylonasDetector:
    """Searches one band."""

    def __init__(
        self,
        band: Band,
        conditioner: Conditioner,
        timeline: Timeline,
        sites: Sites,
        searched: StageMask,
    ) -> None:
        lag = wavelet_delay(band, timeline.sfreq)
        self._delay, self._searched = lag + conditioner.delay(band.centre), searched
        self._wavelet = Wavelet(band, timeline.sfreq, len(sites.names))
        self.baseline = Baseline(timeline.sfreq, len(sites.names))
        self.finder = EventFinder(band, timeline, sites, rule.PAPER, self._delay, lag)

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array) -> list[Message]:
        """warm: is cleared for each sample and site that has no baseline to be judged by."""
        power = self._wavelet.push(signal)
        self.baseline.push(power[None], valid, self._searched(times, self._delay), times, blanked, warm)
        return self.finder.push(signal, power)

    def finish(self) -> list[Message]:
        """A spindle that the end of the signal cuts off is not reported, just as it would not have been live."""
        return []
