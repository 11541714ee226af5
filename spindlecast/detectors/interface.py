"""What every detector is given, and what it must do. `base/catalogue.py` lists them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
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
from spindlecast.preprocessing.conveyor import Alarm, Bundle, Piece, Station, alarm_station
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.searched import Searched, were_searched


@dataclass(frozen=True)
class DetectorSetup:
    """The surroundings of the detectors of one modality."""

    sites: Sites
    timeline: Timeline  # from samples to seconds; its `sfreq` is that of the chunks
    conditioner: Conditioner  # the filters that the signal has passed, for their delay and response
    signal: Bundle  # the buffers of the sites
    warm: Array  # that of `SiteChunk.warm`
    stage: Searched
    slow_waves: SlowWaveDetector  # the chain adds their phase to a detector's rows
    follow: bool = False  # the setting
    guess: SourceGuess | None = None  # None without a head
    longest: float = LONGEST_S  # the setting
    threshold: float | None = None  # the setting. The chain drops all weaker rows
    measures_spans: bool = True  # as the settings have it
    watched: Bundle | None = None  # the sites through learnt spatial filters, or else as `signal`

    @property
    def sfreq(self) -> float:
        return self.timeline.sfreq

    @property
    def n_sites(self) -> int:
        return len(self.sites.names)

    def searched(self, times: Array, delay: float) -> Array:
        """Whether the sleep stage counted, so many seconds before each of a chunk's times."""
        return were_searched(self.stage, times, delay)

    def band_power(self, tuning: Tuning) -> BandPower:
        return BandPower(tuning, self.conditioner, self.n_sites, self.follow)


class Detector(ABC):
    """Searches some bands at all sites of one modality.

    It must give the same rows however the signal is cut into pieces. So it keeps all its state between them, and
    learns only at counts of samples (see `preprocessing/grid.py`).
    """

    # Its band powers hold evidence in place of the quick share, its events are located at their own frequency, and it
    # warms up anew if a saved baseline is of other wavelets.
    weighs_evidence: ClassVar[bool] = False
    is_compiled: ClassVar[bool] = False  # its stations call Python only where something has happened

    bands: tuple[Band, ...]
    band_powers: Sequence[BandPower] = ()  # triggers are decided on them
    n_too_long: int = 0  # the bursts so far that it has dropped for their length alone
    baseline: Baseline | None = None  # one beside those of the band powers; it is saved for the next nap

    @classmethod
    @abstractmethod
    def for_bands(cls, setup: DetectorSetup, bands: Sequence[Band]) -> list[Self]:
        """As many detectors as it takes to search these bands."""

    @abstractmethod
    def stations(self) -> list[Station]:
        """With those of its band powers. They set `Piece.has_news` when there is anything to collect."""

    @abstractmethod
    def collect(self, piece: Piece) -> list[Message]:
        """Give the spindles, onsets and events that have been decided up to the end of this piece.

        After any news, it is called at the end of that second of the grid, and before if the input pauses.
        """

    @abstractmethod
    def saw(self, event: Event) -> bool:
        """Whether it had a spindle like an event of another modality."""

    def finish(self) -> list[Message]:
        """The rows that could be decided only at the end. A spindle that the end cuts off is not among them."""
        return []

    def aim_at(self, targets: Array) -> None:  # noqa: B027
        """Take a mask (n_sites,) of the sites that may trigger, if their number matters."""


class BandDetector(Detector):
    """The usual kind: it is written in Python, and hands a measure of each sample and site in one band to its `finder`.

    rule: the thresholds on that measure. lag: the seconds by which it lags the chunk's signal.
    delay: the seconds by which it lags the input; by default, `lag` and the delay of the conditioning filters.
    """

    def __init__(self, setup: DetectorSetup, band: Band, rule: Rule, lag: float, delay: float | None = None) -> None:
        self.setup, self.band, self.bands = setup, band, (band,)
        self.delay = lag + setup.conditioner.delay(band.centre) if delay is None else delay
        self.finder = EventFinder(band, setup.timeline, setup.sites, rule, self.delay, lag)
        self._found: list[Message] = []

    @classmethod
    def for_bands(cls, setup: DetectorSetup, bands: Sequence[Band]) -> list[Self]:
        """A subclass is made from the setup and one band."""
        return [cls(setup, band) for band in bands]  # type: ignore[call-arg]

    @abstractmethod
    def push(self, chunk: SiteChunk) -> list[Message]:
        """Take the next chunk, after its band powers have, and give the rows that it decides."""

    def stations(self) -> list[Station]:
        setup = self.setup
        of_powers = [power.stations(setup.signal, setup.warm, setup.stage) for power in self.band_powers]
        return [*chain.from_iterable(of_powers), alarm_station(Alarm(), self._take)]

    def collect(self, piece: Piece) -> list[Message]:
        found, self._found = self._found, []
        return found

    def saw(self, event: Event) -> bool:
        return self.finder.saw(event)

    def _take(self, piece: Piece, stop: int) -> None:
        (signal, valid), times = self.setup.signal, self.setup.stage.times
        chunk = SiteChunk(signal[:stop], valid[:stop], times[:stop], piece.blanked, self.setup.warm[:stop])
        self._found += self.push(chunk)
        piece.has_news = True
