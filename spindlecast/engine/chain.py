"""The search of one modality's sites: its detectors, its slow waves, and its locator if it has a head."""

from itertools import compress

import numpy as np

from spindlecast.base.addresses import copy_rows
from spindlecast.base.block import Array
from spindlecast.base.catalogue import DETECTORS
from spindlecast.base.compiled import station
from spindlecast.base.messages import Event, Message
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Settings
from spindlecast.detectors.band_power import Tuning
from spindlecast.detectors.interface import Detector, DetectorSetup
from spindlecast.detectors.oscillation import Measures, measure_stack
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.engine.background_watch import BackgroundWatch
from spindlecast.engine.event_locator import EventLocator
from spindlecast.engine.front import Front
from spindlecast.engine.learnt_regions import LearntRegions
from spindlecast.engine.locating import Row, Unlocated
from spindlecast.engine.site_signals import SiteSignals
from spindlecast.inverse.polarity import region_polarity
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.history import WholeHistory
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sensors.units import MICROVOLT
from spindlecast.sleep.searched import Searched


class ModalityChain:
    """Searches the sites of one of the front's modalities, and readies each event to be located.

    triggers: keep band powers to decide triggers on, also for a detector that has none.
    signal, warm, measures: the buffers of the sites, of `SiteChunk.warm`, and of all band powers.
    """

    def __init__(
        self, source: SiteSignals, front: Front, timeline: Timeline, searched: Searched, settings: Settings,
        triggers: bool,
    ) -> None:  # fmt: skip
        self.modality, self.ch_names = source.modality, source.ch_names
        self.sites, self.units = source.sites, source.units
        self.head, self.has_matrix, self.detector_name = source.head, source.has_matrix, settings.detector
        head, conditioner = source.head, front.preprocessor.conditioner
        detector_class: type[Detector] = DETECTORS[settings.detector].load()
        self.weighs_evidence, self.is_compiled = detector_class.weighs_evidence, detector_class.is_compiled
        self.signal = front.bundle_handed_over(source.signal)
        self.warm = np.zeros_like(self.signal.good)

        self.background: BackgroundWatch | None = None
        self.locator: EventLocator | None = None
        self._ahead: list[Station] = []  # of the detectors'
        self._watched = self.signal
        if head and head.locator:
            self._watch_sensors(source, front, timeline, searched, settings)

        buffers = front.bundle_handed_over(source.waves), searched.now, searched.times
        self.wave_units = self.units
        if electrodes := source.electrodes:
            self.wave_units = (MICROVOLT.name,) * len(electrodes.sites.names)
            self.slow_waves = SlowWaveDetector(electrodes.sites, *buffers, timeline, conditioner, electrodes.polarity)
            self.slow_waves.stand_for(self.sites.names, electrodes.of_regions)
        else:
            polarity = region_polarity(head) if head else None
            self.slow_waves = SlowWaveDetector(self.sites, *buffers, timeline, conditioner, polarity)

        self.setup = DetectorSetup(
            sites=self.sites,
            timeline=timeline,
            conditioner=conditioner,
            signal=self.signal,
            warm=self.warm,
            stage=searched,
            slow_waves=self.slow_waves,
            follow=settings.follow,
            guess=self.locator.guess if self.locator and self.weighs_evidence else None,
            longest=settings.longest,
            threshold=settings.threshold,
            measures_spans=settings.measures_spans,
            watched=self._watched,
        )
        self.detectors = detector_class.for_bands(self.setup, settings.bands)
        self.band_powers = [band_power for detector in self.detectors for band_power in detector.band_powers]
        self._only_for_triggers = triggers and not self.band_powers
        if self._only_for_triggers:
            self.band_powers = [self.setup.band_power(Tuning.of_band(band)) for band in settings.bands]
        self.measures = measure_stack(timeline.sfreq, len(self.band_powers), len(self.sites.names))
        for number, band_power in enumerate(self.band_powers):
            band_power.measures = Measures(self.measures, number)

    def _watch_sensors(
        self, source: SiteSignals, front: Front, timeline: Timeline, searched: Searched, settings: Settings
    ) -> None:
        """Make the parts that rest on the background of a head's sensors."""
        assert source.head is not None
        head, bands, sfreq = source.head, settings.bands, timeline.sfreq
        sensors = front.bundle_handed_over(source.sensors)
        self.background = watch = BackgroundWatch(head.ch_names, sensors, self.signal.good, bands, sfreq, searched)
        self._ahead += watch.stations
        history = watch.recent
        if DETECTORS[settings.detector].is_offline:
            history = WholeHistory(sensors.values)
            self._ahead.append(history.station)
        self.locator = EventLocator(head, source.types, watch, history, bands, timeline, self.weighs_evidence)
        if source.components is not None:
            components = front.handed_over(source.components)
            learnt = LearntRegions(head, source.types, components, sensors.good, self.signal, sfreq)
            watch.listeners.append(learnt.renew)
            self._ahead += learnt.stations
            self._watched = learnt.signal

    def stations(self) -> list[Station]:
        stations = [*self._ahead, self.slow_waves.station]
        stations.append(Station(_presume_warm, Pinned((self.signal.good, self.warm))))
        if self._only_for_triggers:  # their warm-up says nothing of whether the site is judged
            for band_power in self.band_powers:
                stations += band_power.stations(self.signal, np.zeros_like(self.warm), self.setup.stage)
        return [*stations, *(part for detector in self.detectors for part in detector.stations())]

    def collect(self, piece: Piece) -> list[Message | Unlocated]:
        """Do as `Detector.collect` does."""
        waves = self.slow_waves.collect(piece)
        rows = [self.slow_waves.coupled(row) for detector in self.detectors for row in detector.collect(piece)]
        return [*self._strong_enough([*map(self._with_window, rows)]), *waves]

    def finish(self) -> list[Message]:
        """An offline detector's rows. Each is located at once, so that no more than one window is in memory."""
        rows = map(self._with_window, self._strong_enough([row for one in self.detectors for row in one.finish()]))
        located = [row.locate() if isinstance(row, Unlocated) else row for row in rows]
        if self.locator:
            self.locator.close()
        return located

    def begin_anew(self) -> None:
        """The signal is scaled otherwise from now on, and the last minute was learnt at the wrong scale."""
        of_detectors = (detector.baseline for detector in self.detectors)
        for baseline in (*(band_power.baseline for band_power in self.band_powers), *filter(None, of_detectors)):
            baseline.begin_anew()

    def aim_at(self, targets: Array) -> None:
        """Take the sites that may trigger, as a mask."""
        for detector in self.detectors:
            detector.aim_at(targets)

    def saw(self, event: Event) -> bool:
        """Whether this modality had a spindle like another's event."""
        searching = (detector for detector in self.detectors if event.band in [band.name for band in detector.bands])
        return next(searching).saw(event)

    def _strong_enough(self, rows: list[Row]) -> list[Row]:
        """An event below the threshold has still been kept out of the background, so the others are as without one."""
        if (threshold := self.setup.threshold) is None:
            return rows
        found = (row.event if isinstance(row, Unlocated) else row for row in rows)
        return [*compress(rows, (getattr(row, "strength", threshold) >= threshold for row in found))]

    def _with_window(self, row: Message) -> Message | Unlocated:
        return self.locator.unlocated(row) if self.locator and isinstance(row, Event) else row


@station()
def _presume_warm(piece: Piece, pinned: Pinned[tuple[Array, Array]]) -> int:
    valid, warm = pinned.value
    copy_rows(warm, 0, valid, 0, piece.length)
    return GO_ON
