"""One search within a pipeline: the sensors of one modality, through their head if they have one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.causal import CausalDetector
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Sites
from spindlecast.detectors.history import History, WholeHistory
from spindlecast.detectors.offline import OfflineDetector
from spindlecast.detectors.timeline import Timeline
from spindlecast.inverse.head import Head
from spindlecast.inverse.projection import Projection
from spindlecast.messages import Event, Message, Source, gyrus_of
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit
from spindlecast.settings import Band, Settings


@dataclass(frozen=True, eq=False)
class Unlocated:
    """A finished event with the sensors' signal about its peak. `locate` takes milliseconds, on any thread."""

    event: Event
    head: Head
    window: Array
    sfreq: float
    band: Band

    @property
    def time(self) -> float:
        return self.event.time

    def locate(self) -> Event:
        head, locator = self.head, self.head.locator
        assert locator is not None
        places = head.positions[[head.regions.index(site) for site in self.event.sites]]
        found = locator.locate(self.window, self.sfreq, self.band.low, self.band.high, places)
        points = locator.positions[[each.dipole for each in found]].astype(float)
        labels = [head.regions[locator.regions[each.dipole]] for each in found]
        nearest = np.linalg.norm(places[:, None] - points, axis=2).argmin(1)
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
    """ch_names, types: of this estimate's sensors. columns: where the conditioner has them."""

    def __init__(
        self,
        head: Head | None,
        ch_names: Sequence[str],
        types: Sequence[str],
        columns: Sequence[int],
        settings: Settings,
        conditioner: Conditioner,
        timeline: Timeline,
        searched: Callable[[Array], Array],
        settle: float,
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
            self._projection = Projection(head.matrix / self._scales, np.isin(types, MEG_TYPES), steps)

        offline = settings.detector == "mylonas-offline"
        sites = Sites(self.modality, self.sites, *((head.regions, head.positions) if head else ()))
        kind = OfflineDetector if offline else CausalDetector
        self._detectors = [kind(band, conditioner, timeline, sites, searched) for band in settings.bands]
        self._history = (
            (WholeHistory if offline else History)(timeline.sfreq, len(types)) if head and head.locator else None
        )

    def push(self, sensors: Array, good: Array, times: Array) -> tuple[list[Message | Unlocated], Array, Array]:
        """Give what was found, and for each sample and site whether it was sound, and whether it was warmed up."""
        if self._columns is not None:
            sensors, good = sensors.take(self._columns, axis=1), good.take(self._columns, axis=1)
        signal, valid = self._projection.push(sensors, good) if self._projection else (sensors, good)
        if self._history:
            self._history.push(sensors * good)
        results = [detector.push(signal, valid, times) for detector in self._detectors]
        warm = np.logical_and.reduce([warm for _, warm in results])
        return [self._with_window(row) for found, _ in results for row in found], valid, warm

    def finish(self) -> list[Message]:
        """An offline detector's rows. Each is located at once, so that no more than one window is in memory."""
        rows = (self._with_window(row) for detector in self._detectors for row in detector.finish())
        located = [row.locate() if isinstance(row, Unlocated) else row for row in rows]
        if self._history:
            self._history.close()
        return located

    def _with_window(self, row: Message) -> Message | Unlocated:
        if not isinstance(row, Event) or self._history is None or self.head is None:
            return row
        sfreq = self._timeline.sfreq
        peak, reach = self._timeline.sample(row.peak), round(rule.EVENT_WINDOW_S / 2 * sfreq)
        window = self._history.read(peak - reach, peak + reach + 1) / self._scales
        return Unlocated(row, self.head, window, sfreq, self._bands[row.band])
