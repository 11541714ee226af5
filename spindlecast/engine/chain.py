"""One search within a pipeline: the sensors of one modality, through their head if they have one."""

from collections.abc import Iterator, Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message
from spindlecast.base.settings import OFFLINE, Settings
from spindlecast.detectors.band_power import BandPower, Tuning
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.following import FrequencyFollower
from spindlecast.detectors.mylonas import MylonasDetector
from spindlecast.detectors.offline.detector import OfflineDetector
from spindlecast.detectors.oscillation import N_MEASURES
from spindlecast.detectors.rhythm import RhythmDetector
from spindlecast.detectors.rows import Sites
from spindlecast.detectors.unified.detector import UnifiedDetector
from spindlecast.detectors.unified.searches import plan_searches
from spindlecast.engine.locating import EventLocator, Unlocated
from spindlecast.inverse.head import Head
from spindlecast.inverse.projection import Projection
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.runs.baselines import Baselines, Medians
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.sleep.staging import StageMask

Detector = UnifiedDetector | RhythmDetector | MylonasDetector | OfflineDetector


class ModalityChain:
    """ch_names, types: of this estimate's sensors. columns: where the conditioner has them.

    triggers: keep the `senses` that triggers are decided on, also for a detector that does not need them.
    """

    def __init__(
        self,
        head: Head | None,
        ch_names: Sequence[str],
        types: Sequence[str],
        columns: Sequence[int],
        settings: Settings,
        conditioner: Conditioner,
        timeline: Timeline,
        searched: StageMask,
        settle: float,
        triggers: bool,
    ) -> None:
        self.head, self.ch_names = head, tuple(ch_names)
        self.modality = (head and head.modality) or modality_of(types)
        self._columns = None if list(columns) == list(range(conditioner.n_channels)) else np.array(columns)
        self._timeline = timeline
        self._projection: Projection | None = None
        if head is None or head.matrix is None:
            self.sites, self.units = self.ch_names, tuple(working_unit(kind).name for kind in types)
        else:
            self.sites, self.units = head.regions, (head.unit,) * len(head.regions)
            scales, steps = np.array([working_unit(kind).scale for kind in types]), round(settle * timeline.sfreq)
            self._projection = Projection(head, scales, np.isin(types, MEG_TYPES), steps)

        self.places = Sites(self.modality, self.sites, *((head.regions, head.positions) if head else ()))
        self.senses: list[BandPower] = []
        self.is_unified = settings.detector == "unified"
        self.locating = EventLocator(head, types, settings, timeline, searched) if head and head.locator else None
        self.guess = self.locating.guess if self.locating and self.is_unified else None
        self._senses_detect = settings.detector in ("unified", "rhythm")
        self._detector_of = self._make_detectors(settings, conditioner, searched, triggers)
        self._detectors = list(dict.fromkeys(self._detector_of.values()))

    def _make_detectors(
        self, settings: Settings, conditioner: Conditioner, searched: StageMask, triggers: bool
    ) -> dict[str, Detector]:
        """The detector of each band, by its name. This also makes the senses."""
        timeline, sites = self._timeline, self.places

        def new_sense(tuning: Tuning) -> BandPower:
            self.senses.append(BandPower(tuning, conditioner, len(self.sites), searched, settings.follow))
            return self.senses[-1]

        detectors: dict[str, Detector] = {}
        if self.is_unified:
            for search in plan_searches(settings.bands):
                senses = [new_sense(tuning) for tuning in search.tunings]
                unified = UnifiedDetector(search, senses, conditioner, timeline, sites, self.guess)
                detectors |= {band.name: unified for band in search.bands}
            return detectors
        for band in settings.bands:
            if settings.detector == "rhythm":
                detectors[band.name] = RhythmDetector(new_sense(Tuning.of_band(band)), conditioner, timeline, sites)
            elif settings.detector in OFFLINE:
                detectors[band.name] = OfflineDetector(settings.detector, band, conditioner, timeline, sites, searched)
            else:
                detectors[band.name] = MylonasDetector(band, conditioner, timeline, sites, searched)
                if triggers:
                    new_sense(Tuning.of_band(band))
        return detectors

    def aim_at(self, targets: Array) -> None:
        """Take the sites that may trigger, as a mask."""
        for detector in self._detectors:
            if isinstance(detector, UnifiedDetector):
                detector.targets = np.flatnonzero(targets)

    def push(
        self, sensors: Array, good: Array, times: Array, blanked: float
    ) -> tuple[list[Message | Unlocated], Array, Array]:
        """Give what was found, and for each sample and site whether it was sound, and whether it was warmed up.

        Samples up to the time `blanked` feed no baseline. `signal` keeps the sites' samples of this chunk, and
        `measures` those of all senses.
        """
        if self._columns is not None:
            sensors, good = sensors.take(self._columns, axis=1), good.take(self._columns, axis=1)
        signal, valid, filled = self._projection.push(sensors, good) if self._projection else (sensors, good, sensors)
        if self.locating:
            self.locating.push(filled, good, valid, times, blanked)
        self.signal, self.measures = signal, np.empty((len(self.senses), N_MEASURES, *signal.shape), np.float32)
        warm, found = valid.copy(), list[Message | Unlocated]()
        for number, sense in enumerate(self.senses):
            warmed = warm if self._senses_detect else valid.copy()
            sense.push(signal, valid, times, blanked, warmed, self.measures[number])
        for detector in self._detectors:
            found += map(self._with_window, detector.push(signal, valid, times, blanked, warm))
        return found, valid, warm

    def finish(self) -> list[Message]:
        """An offline detector's rows. Each is located at once, so that no more than one window is in memory."""
        rows = (self._with_window(row) for detector in self._detectors for row in detector.finish())
        located = [row.locate() if isinstance(row, Unlocated) else row for row in rows]
        if self.locating:
            self.locating.close()
        return located

    def saw(self, event: Event) -> bool:
        """Whether this modality had a spindle like another's event."""
        detector = self._detector_of[event.band]
        return (detector if isinstance(detector, UnifiedDetector) else detector.finder).saw(event)

    def medians(self) -> list[Medians]:
        return [medians for medians, _, _ in self._baselines()]

    def assume(self, saved: Baselines) -> str | None:
        """Start from an earlier nap's baselines. If `unified` cannot, it warms up anew, and this gives the reason."""
        wanted = list(self._baselines())
        if self.locating:
            self.locating.assume(saved, self.modality)
        if self.is_unified and (lacking := saved.lacking([medians for medians, _, _ in wanted])):
            return (
                f"The baseline was made for other bands or another detector, and has no {self.modality} for the "
                f"wavelet {lacking.band}. This run warms up anew; its own baseline will serve the next."
            )
        for medians, baseline, follower in wanted:
            found = saved.like(medians)
            baseline.assume(found.medians)
            if follower and found.frequency:
                follower.assume(found.frequency)
        return None

    def _baselines(self) -> Iterator[tuple[Medians, Baseline, FrequencyFollower | None]]:
        kept = [(sense.tuning.wavelet.name, sense.tuning.kind, sense.baseline, sense.follower) for sense in self.senses]
        for band, detector in self._detector_of.items():
            if isinstance(detector, MylonasDetector):
                kept.append((band, "mylonas", detector.baseline, None))
        for band, wavelet, baseline, follower in kept:
            medians = Medians.model_construct(
                modality=self.modality,
                band=band,
                wavelet=wavelet,
                sensors=self.ch_names,
                sites=self.sites,
                unit=",".join(sorted(set(self.units))),
                medians=tuple(baseline.medians),
                frequency=follower.frequency if follower else None,
            )
            yield medians, baseline, follower

    def _with_window(self, row: Message) -> Message | Unlocated:
        return self.locating.unlocated(row) if self.locating and isinstance(row, Event) else row
