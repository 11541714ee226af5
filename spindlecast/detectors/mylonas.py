"""`--detector mylonas`: the paper's rule with a causal wavelet and a running median."""

from spindlecast.base.messages import Message
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.interface import BandDetector, DetectorSetup
from spindlecast.detectors.sites import SiteChunk
from spindlecast.detectors.wavelet import Wavelet, wavelet_delay


class MylonasDetector(BandDetector):
    baseline: Baseline

    def __init__(self, setup: DetectorSetup, band: Band) -> None:
        super().__init__(setup, band, rule.PAPER, lag=wavelet_delay(band, setup.sfreq))
        self._wavelet = Wavelet(band, setup.sfreq, setup.n_sites)
        self.baseline = Baseline(setup.sfreq, setup.n_sites)

    def push(self, chunk: SiteChunk) -> list[Message]:
        power = self._wavelet.push(chunk.signal)
        self.baseline.push(power[None], chunk, self.setup.searched(chunk.times, self.delay))
        return self.finder.push(chunk.signal, power)
