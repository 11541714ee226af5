"""One modality's way through the pipeline: its sensors, its head if it has one, and its detectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.catalogue import DETECTORS
from spindlecast.base.messages import Event, Message
from spindlecast.base.settings import Settings
from spindlecast.detectors.band_power import Tuning
from spindlecast.detectors.interface import Detector, DetectorSetup
from spindlecast.detectors.oscillation import N_MEASURES
from spindlecast.detectors.sites import SiteChunk, Sites
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.engine.locating import EventLocator, Unlocated
from spindlecast.engine.wave_sites import WaveElectrodes
from spindlecast.inverse.head import Head
from spindlecast.inverse.polarity import region_polarity
from spindlecast.inverse.projection import Projection
from spindlecast.preprocessing.preprocessor import Preprocessor, Sensors
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.sleep.staging import StageMask


class Projected(NamedTuple):
    """A chunk of one modality."""

    signal: Array  # (n_samples, n_sites)
    valid: Array  # (n_samples, n_sites): whether a site is fit to be judged
    sensors: Array  # (n_samples, n_channels), with the bad ones filled in
    good: Array  # (n_samples, n_channels)
    waves: Array  # (n_samples, n_wave_sites): the signal in which slow waves are sought
    waves_valid: Array  # (n_samples, n_wave_sites)


class ModalityChain:
    """Takes some of the preprocessor's channels to sites, searches those, and readies each event to be located.

    triggers: keep band powers to decide triggers on, also for a detector that has none.
    electrodes: those at which the slow waves are read; None to read them at the sites.
    projected, chunk, measures: the latest chunk, that of the sites, and the measures of all band powers in it.
    """

    def __init__(
        self,
        head: Head | None,
        ch_names: Sequence[str],
        preprocessor: Preprocessor,
        searched: StageMask,
        settings: Settings,
        triggers: bool,
        electrodes: WaveElectrodes | None = None,
    ) -> None:
        self.head, self.ch_names, self.detector_name = head, tuple(ch_names), settings.detector
        entry, timeline = DETECTORS[settings.detector], preprocessor.timeline
        detector_class: type[Detector] = entry.load()
        self.weighs_evidence = detector_class.weighs_evidence

        # The sensors. A head has a reference of its own, and takes them as they are stored.
        has_matrix = head is not None and head.matrix is not None
        self._columns = _columns(ch_names, preprocessor.stored_names if has_matrix else preprocessor.ch_names)
        self._wave_columns = _columns(electrodes.sites.names, preprocessor.ch_names) if electrodes else None
        self._has_wave_electrodes = electrodes is not None
        types = [preprocessor.types[name] for name in ch_names]
        self.modality = (head and head.modality) or modality_of(types)

        # The head.
        self.projection: Projection | None = None
        names, self.units = self.ch_names, tuple(working_unit(kind).name for kind in types)
        if head and head.matrix is not None:
            scales = np.array([working_unit(kind).scale for kind in types])
            settle = round(preprocessor.settle * timeline.sfreq)
            self.projection = Projection(head, scales, np.isin(types, MEG_TYPES), settle)
            names, self.units = head.regions, (head.unit,) * len(head.regions)
        self.sites = Sites(self.modality, names, head.regions if head else None, head.positions if head else None)
        self.locator: EventLocator | None = None
        if head and head.locator:
            self.locator = EventLocator(
                head, types, settings.bands, timeline, searched, self.weighs_evidence, entry.is_offline
            )

        # The detectors.
        guess = self.locator.guess if self.locator and self.weighs_evidence else None
        conditioner = preprocessor.conditioner
        if electrodes:
            self.slow_waves = SlowWaveDetector(electrodes.sites, timeline, conditioner, electrodes.polarity)
            self.slow_waves.stand_for(self.sites.names, electrodes.of_regions)
        else:
            polarity = region_polarity(head) if head else None
            self.slow_waves = SlowWaveDetector(self.sites, timeline, conditioner, polarity)
        self._waves_need_reference = electrodes is not None or (self.modality != "meg" and not has_matrix)
        self.setup = DetectorSetup(
            self.sites, timeline, conditioner, searched, self.slow_waves, settings.follow, guess, settings.longest
        )
        self.detectors = detector_class.for_bands(self.setup, settings.bands)
        self.band_powers = [band_power for detector in self.detectors for band_power in detector.band_powers]
        self._only_for_triggers = triggers and not self.band_powers
        if self._only_for_triggers:
            self.band_powers = [self.setup.band_power(Tuning.of_band(band)) for band in settings.bands]

    def project(self, sensors: Sensors) -> Projected:
        """Take all of the preprocessor's channels to this modality's sites. It may run ahead of `push`."""
        if self.projection:
            stored, good = _taken(sensors.stored, self._columns), _taken(sensors.stored_good, self._columns)
            signal, valid, filled = self.projection.push(stored, good)
        else:
            filled = signal = _taken(sensors.signal, self._columns)
            valid = good = _taken(sensors.good, self._columns)
        waves, waves_valid = signal, valid
        if self._has_wave_electrodes:
            waves, waves_valid = _taken(sensors.signal, self._wave_columns), _taken(sensors.good, self._wave_columns)
        if self._waves_need_reference and sensors.is_referenced is not None:
            waves_valid = waves_valid & sensors.is_referenced[:, None]
        return Projected(signal, valid, filled, good, waves, waves_valid)

    def push(self, projected: Projected, times: Array, blanked: float) -> list[Message | Unlocated]:
        """Give what was found. Nothing is learnt from samples up to the time `blanked`."""
        self.projected = projected
        signal, valid, filled, good, wave_signal, wave_valid = projected
        if self.locator:
            self.locator.push(filled, good, valid, times, blanked)

        self.chunk = SiteChunk(signal, valid, times, blanked, warm=valid.copy())
        self.measures = np.empty((len(self.band_powers), N_MEASURES, *signal.shape), np.float32)
        # The warm-up of a band power that only triggers read says nothing of whether the site is judged.
        measured = self.chunk._replace(warm=valid.copy()) if self._only_for_triggers else self.chunk
        for number, band_power in enumerate(self.band_powers):
            band_power.push(measured, self.measures[number])
        waves = self.slow_waves.push(wave_signal, wave_valid, self.setup.searched(times, 0.0), times, blanked)
        rows = [self.slow_waves.coupled(row) for detector in self.detectors for row in detector.push(self.chunk)]
        return [*map(self._with_window, rows), *waves]

    def finish(self) -> list[Message]:
        """An offline detector's rows. Each is located at once, so that no more than one window is in memory."""
        rows = (self._with_window(row) for detector in self.detectors for row in detector.finish())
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

    def _with_window(self, row: Message) -> Message | Unlocated:
        return self.locator.unlocated(row) if self.locator and isinstance(row, Event) else row


def _columns(names: Sequence[str], among: Sequence[str]) -> Array | None:
    """None for all, in their order."""
    return None if tuple(names) == tuple(among) else np.array([among.index(name) for name in names])


def _taken(samples: Array, columns: Array | None) -> Array:
    return samples if columns is None else samples.take(columns, axis=1)
