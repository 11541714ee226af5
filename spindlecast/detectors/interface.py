"""What every detector is given, and what it must do. `base/catalogue.py` lists them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message
from spindlecast.base.settings import LONGEST_S, Band
from spindlecast.detectors.band_power import BandPower, Tuning
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.event_finder import EventFinder
from spindlecast.detectors.rule import Rule
from spindlecast.detectors.sites import SiteChunk, Sites, SourceGuess
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.staging import StageMask


@dataclass(frozen=True)
class DetectorSetup:
    """The surroundings of the detectors of one modality."""

    sites: Sites
    timeline: Timeline  # from samples to seconds; its `sfreq` is that of the chunks
    conditioner: Conditioner  # the filters that the signal has passed, for their delay and response
    searched: StageMask  # searched(times, delay): whether the sleep stage counted, so many seconds before each time
    slow_waves: SlowWaveDetector  # the chain adds their phase to the rows of `push`
    follow: bool = False  # the setting
    guess: SourceGuess | None = None  # None without a head
    longest: float = LONGEST_S  # the setting

    @property
    def sfreq(self) -> float:
        return self.timeline.sfreq

    @property
    def n_sites(self) -> int:
        return len(self.sites.names)

    def band_power(self, tuning: Tuning) -> BandPower:
        return BandPower(tuning, self.conditioner, self.n_sites, self.searched, self.follow)


class Detector(ABC):
    """Searches some bands at all sites of one modality.

    It must give the same rows however the signal is cut into chunks. So it keeps all its state between them, and
    learns only at counts of samples (see `preprocessing/grid.py`).
    """

    # Its band powers hold evidence in place of the quick share, its events are located at their own frequency, and it
    # warms up anew if a saved baseline is of other wavelets.
    weighs_evidence: ClassVar[bool] = False

    bands: tuple[Band, ...]
    band_powers: Sequence[BandPower] = ()  # they take each chunk before `push` does; triggers are decided on them
    n_too_long: int = 0  # the bursts so far that it has dropped for their length alone
    baseline: Baseline | None = None  # one beside those of the band powers; it is saved for the next nap

    @classmethod
    @abstractmethod
    def for_bands(cls, setup: DetectorSetup, bands: Sequence[Band]) -> list[Self]:
        """As many detectors as it takes to search these bands."""

    @abstractmethod
    def push(self, chunk: SiteChunk) -> list[Message]:
        """Take the next chunk, and give the spindles, onsets and events that it decides."""

    @abstractmethod
    def saw(self, event: Event) -> bool:
        """Whether it had a spindle like an event of another modality."""

    def finish(self) -> list[Message]:
        """The rows that could be decided only at the end. A spindle that the end cuts off is not among them."""
        return []

    def aim_at(self, targets: Array) -> None:  # noqa: B027
        """Take a mask (n_sites,) of the sites that may trigger, if their number matters."""


class BandDetector(Detector):
    """The usual kind: it searches one band, by handing a measure of each sample and site to its `finder`.

    rule: the thresholds on that measure. lag: the seconds by which it lags the chunk's signal.
    delay: the seconds by which it lags the input; by default, `lag` and the delay of the conditioning filters.
    """

    def __init__(self, setup: DetectorSetup, band: Band, rule: Rule, lag: float, delay: float | None = None) -> None:
        self.setup, self.band, self.bands = setup, band, (band,)
        self.delay = lag + setup.conditioner.delay(band.centre) if delay is None else delay
        self.finder = EventFinder(band, setup.timeline, setup.sites, rule, self.delay, lag)

    @classmethod
    def for_bands(cls, setup: DetectorSetup, bands: Sequence[Band]) -> list[Self]:
        """A subclass is made from the setup and one band."""
        return [cls(setup, band) for band in bands]  # type: ignore[call-arg]

    def saw(self, event: Event) -> bool:
        return self.finder.saw(event)
