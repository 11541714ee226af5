"""One search within a pipeline: the sensors of one modality, through their head if they have one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.causal import CausalDetector
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Sites
from spindlecast.detectors.history import History, WholeHistory
from spindlecast.detectors.offline import OfflineDetector
from spindlecast.detectors.rhythm import RhythmDetector, Sense
from spindlecast.detectors.saved import Baselines, Medians
from spindlecast.detectors.staging import Searched
from spindlecast.detectors.timeline import Timeline
from spindlecast.inverse.head import Head
from spindlecast.inverse.projection import Projection
from spindlecast.messages import Event, Message, Source, gyrus_of
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.settings import OFFLINE, Band, Settings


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

        offline = settings.detector in OFFLINE
        self.places = sites = Sites(self.modality, self.sites, *((head.regions, head.positions) if head else ()))
        own = settings.detector == "rhythm"
        self.senses = {
            band: Sense(band, conditioner, len(self.sites), searched) for band in settings.bands if own or triggers
        }
        self._senses_detect = own
        self._detectors = [
            RhythmDetector(band, conditioner, timeline, sites, self.senses[band], settings.follow)
            if own
            else OfflineDetector(settings.detector, band, conditioner, timeline, sites, searched)
            if offline
            else CausalDetector(band, conditioner, timeline, sites, searched)
            for band in settings.bands
        ]
        self._history = (
            (WholeHistory if offline else History)(timeline.sfreq, len(types)) if head and head.locator else None
        )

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
        self.signal, self.measures = signal, np.empty((len(self.senses), 4, *signal.shape), np.float32)
        warm, found = valid.copy(), list[Message | Unlocated]()
        for number, sense in enumerate(self.senses.values()):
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
        return self._detectors[list(self._bands).index(event.band)].finder.saw(event.peak)

    def medians(self) -> list[Medians]:
        return [medians for medians, _, _ in self._baselines()]

    def assume(self, saved: Baselines) -> None:
        for own, baseline, detector in self._baselines():
            found = saved.like(own)
            baseline.assume(found.medians)
            if isinstance(detector, RhythmDetector) and found.frequency:
                detector.assume(found.frequency)

    def _baselines(self) -> Iterator[tuple[Medians, Baseline, object]]:
        for band, detector in zip(self._bands.values(), self._detectors, strict=True):
            kept = {"rhythm": self.senses[band].baseline} if self.senses else {}
            if isinstance(detector, CausalDetector):
                kept["mylonas"] = detector.baseline
            for wavelet, baseline in kept.items():
                medians = Medians.model_construct(
                    modality=self.modality,
                    band=band.name,
                    wavelet=wavelet,
                    sensors=self.ch_names,
                    sites=self.sites,
                    unit=",".join(sorted(set(self.units))),
                    medians=tuple(baseline.medians),
                    frequency=detector.frequency if isinstance(detector, RhythmDetector) else None,
                )
                yield medians, baseline, detector

    def _with_window(self, row: Message) -> Message | Unlocated:
        if not isinstance(row, Event) or self._history is None or self.head is None:
            return row
        sfreq = self._timeline.sfreq
        peak, reach = self._timeline.sample(row.peak), round(rule.EVENT_WINDOW_S / 2 * sfreq)
        window = self._history.read(peak - reach, peak + reach + 1)
        return Unlocated(row, self.head, window, self._scales, sfreq, self._bands[row.band])
