"""One search within a pipeline: the sensors of one modality, through their head if they have one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.causal import CausalDetector
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.following import Follower
from spindlecast.detectors.history import History, WholeHistory
from spindlecast.detectors.offline import OfflineDetector
from spindlecast.detectors.oscillation import N_MEASURES
from spindlecast.detectors.rhythm import RhythmDetector
from spindlecast.detectors.rows import Sites
from spindlecast.detectors.saved import Baselines, Medians
from spindlecast.detectors.searches import plan_searches
from spindlecast.detectors.sense import Sense, Tuning
from spindlecast.detectors.staging import Searched
from spindlecast.detectors.timeline import Timeline
from spindlecast.detectors.unified import UnifiedDetector
from spindlecast.inverse.head import Head
from spindlecast.inverse.projection import Projection
from spindlecast.messages import Event, Message, Source, gyrus_of
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.settings import OFFLINE, Band, Settings

Detector = UnifiedDetector | RhythmDetector | CausalDetector | OfflineDetector
LOCATED_HZ = 1.0  # `unified` locates an event from this far to each side of its own frequency


@dataclass(frozen=True, eq=False)
class Unlocated:
    """A finished event with the sensors' signal about its peak. `locate` takes milliseconds, on any thread."""

    event: Event
    head: Head
    window: Array
    scales: Array
    sfreq: float
    band: Band

    @property
    def time(self) -> float:
        return self.event.time

    def locate(self) -> Event:
        head, locator = self.head, self.head.locator
        assert locator is not None
        places = head.positions[[head.numbers[site] for site in self.event.sites]]
        found = locator.locate(self.window, self.scales, self.sfreq, self.band.low, self.band.high, places)
        points = locator.positions[[each.dipole for each in found]].astype(float)
        labels = [head.regions[locator.regions[each.dipole]] for each in found]
        nearest = np.linalg.norm(places[:, None] - points, axis=2).argmin(1).tolist()
        sources = []
        for index, (each, label) in enumerate(zip(found, labels, strict=True)):
            own = [site for site, n in zip(self.event.sites, nearest, strict=True) if n == index and site not in labels]
            x, y, z = points[index].round(1).tolist()
            radius, share = round(each.radius, 1), round(each.share, 2)
            sources.append(Source(label, gyrus_of(label), x, y, z, radius, share, (label, *own)))
        first = sources[0]
        return replace(
            self.event,
            **{name: getattr(first, name) for name in ("label", "gyrus", "x", "y", "z", "radius")},
            regions="|".join(",".join(source.regions) for source in sources),
            sources=tuple(sources),
        )


class Estimate:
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
        searched: Searched,
        settle: float,
        triggers: bool,
    ) -> None:
        self.head, self.ch_names = head, tuple(ch_names)
        self.modality = (head and head.modality) or modality_of(types)
        self._columns = None if list(columns) == list(range(conditioner.n_channels)) else np.array(columns)
        self._scales = np.array([working_unit(kind).scale for kind in types])
        self._timeline, self._bands = timeline, {band.name: band for band in settings.bands}
        self._projection: Projection | None = None
        if head is None or head.matrix is None:
            self.sites, self.units = self.ch_names, tuple(working_unit(kind).name for kind in types)
        else:
            self.sites, self.units = head.regions, (head.unit,) * len(head.regions)
            steps = round(settle * timeline.sfreq)
            self._projection = Projection(head, self._scales, np.isin(types, MEG_TYPES), steps)

        self.places = Sites(self.modality, self.sites, *((head.regions, head.positions) if head else ()))
        self.senses: list[Sense] = []
        self.is_unified = settings.detector == "unified"
        self._senses_detect = settings.detector in ("unified", "rhythm")
        self._detector_of = self._make_detectors(settings, conditioner, searched, triggers)
        self._detectors = list(dict.fromkeys(self._detector_of.values()))
        remembered = WholeHistory if settings.detector in OFFLINE else History
        self._history = remembered(timeline.sfreq, len(types)) if head and head.locator else None

    def _make_detectors(
        self, settings: Settings, conditioner: Conditioner, searched: Searched, triggers: bool
    ) -> dict[str, Detector]:
        """The detector of each band, by its name. This also makes the senses."""
        timeline, sites = self._timeline, self.places

        def new_sense(tuning: Tuning) -> Sense:
            self.senses.append(Sense(tuning, conditioner, len(self.sites), searched, settings.follow))
            return self.senses[-1]

        detectors: dict[str, Detector] = {}
        if self.is_unified:
            for search in plan_searches(settings.bands):
                senses = [new_sense(tuning) for tuning in search.tunings]
                unified = UnifiedDetector(search, senses, conditioner, timeline, sites)
                detectors |= {band.name: unified for band in search.bands}
            return detectors
        for band in settings.bands:
            if settings.detector == "rhythm":
                detectors[band.name] = RhythmDetector(new_sense(Tuning.of_band(band)), conditioner, timeline, sites)
            elif settings.detector in OFFLINE:
                detectors[band.name] = OfflineDetector(settings.detector, band, conditioner, timeline, sites, searched)
            else:
                detectors[band.name] = CausalDetector(band, conditioner, timeline, sites, searched)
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
        if self._history:
            self._history.push(filled)
        self.signal, self.measures = signal, np.empty((len(self.senses), N_MEASURES, *signal.shape), np.float32)
        warm, found = valid.copy(), list[Message | Unlocated]()
        for number, sense in enumerate(self.senses):
            own = warm if self._senses_detect else valid.copy()
            sense.push(signal, valid, times, blanked, own, self.measures[number])
        for detector in self._detectors:
            found += map(self._with_window, detector.push(signal, valid, times, blanked, warm))
        return found, valid, warm

    def finish(self) -> list[Message]:
        """An offline detector's rows. Each is located at once, so that no more than one window is in memory."""
        rows = (self._with_window(row) for detector in self._detectors for row in detector.finish())
        located = [row.locate() if isinstance(row, Unlocated) else row for row in rows]
        if self._history:
            self._history.close()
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

    def _baselines(self) -> Iterator[tuple[Medians, Baseline, Follower | None]]:
        kept = [(sense.tuning.wavelet.name, sense.tuning.kind, sense.baseline, sense.follower) for sense in self.senses]
        for band, detector in self._detector_of.items():
            if isinstance(detector, CausalDetector):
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
        if not isinstance(row, Event) or self._history is None or self.head is None:
            return row
        sfreq = self._timeline.sfreq
        peak, reach = self._timeline.sample(row.peak), round(rule.EVENT_WINDOW_S / 2 * sfreq)
        window = self._history.read(peak - reach, peak + reach + 1)
        band = self._bands[row.band]
        if self.is_unified and row.frequency:
            centre = round(4 * row.frequency) / 4  # the locator keeps its sines for each band that it meets
            band = Band(band.name, centre - LOCATED_HZ, centre + LOCATED_HZ)
        return Unlocated(row, self.head, window, self._scales, sfreq, band)
