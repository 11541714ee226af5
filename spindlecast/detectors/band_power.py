"""One wavelet's measures against each site's baseline, which detectors and triggers both read."""

from typing import NamedTuple

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.following import FrequencyFollower
from spindlecast.detectors.oscillation import WIDER_HZ, Measures, Oscillation
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.conveyor import Bundle, Station
from spindlecast.sleep.searched import Searched


class Tuning(NamedTuple):
    """What a wavelet is, and what it is used for."""

    wavelet: Band  # its centre, and the range in which it reads a frequency. A saved baseline knows it by this name
    wider: float  # Hz past that range at which its amplitude is halved
    kind: str  # its further name in a saved baseline
    accepted: Band  # the frequencies that it answers for
    bands: tuple[Band, ...]  # those of the settings that its spindles may fall in

    @classmethod
    def of_band(cls, band: Band) -> "Tuning":
        """The wavelet of `rhythm`, which is made for one band."""
        return cls(band, WIDER_HZ, "rhythm", band, (band,))


class BandPower:
    """A wavelet's power at each site, over that site's baseline, with the rhythm's share and frequency.

    measures: the buffers of `Oscillation`, with power over its median, and 0 where it is not judged. The chain sets it.
    follow: narrow the wavelet to the sleeper's own frequency, once that is known.
    """

    measures: Measures

    def __init__(self, tuning: Tuning, conditioner: Conditioner, n_sites: int, follow: bool) -> None:
        self.tuning, self.accepted = tuning, tuning.accepted
        self.oscillation = Oscillation(tuning.wavelet, conditioner.sfreq, n_sites, tuning.wider)
        self.baseline = Baseline(conditioner.sfreq, n_sites)
        self.follower = FrequencyFollower(self.oscillation, tuning.accepted) if follow else None
        self.delay = self.oscillation.quick_lag + conditioner.delay(tuning.wavelet.centre)

    def shows(self, band: Band) -> bool:
        """Whether it answers for this band's centre."""
        return band in self.tuning.bands and self.accepted.low <= band.centre <= self.accepted.high

    def stations(self, sites: Bundle, warm: Array, searched: Searched) -> list[Station]:
        """warm: the buffer of `SiteChunk`."""
        return [
            self.oscillation.station(sites.values, self.measures),
            self.baseline.station(self.measures, sites.good, warm, searched, self.delay),
        ]

    def rows(self, n_rows: int) -> Array:
        """So many of its buffers', (N_MEASURES, n_rows, n_sites)."""
        return self.measures.stack[self.measures.number, :, :n_rows]
