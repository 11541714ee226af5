"""Writes what a detector has found as messages: its samples become times, and its sites names."""

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Onset, Spindle, gyrus_of, lobe_of
from spindlecast.base.settings import Band
from spindlecast.detectors import rule, shape
from spindlecast.detectors.bursts import Bursts
from spindlecast.detectors.measures import MeasuredSpindle
from spindlecast.detectors.sites import Sites
from spindlecast.detectors.span import Span, find_span
from spindlecast.preprocessing.grid import CHUNK_S, MEMORY_S
from spindlecast.preprocessing.timeline import Timeline

SHAPE_S, SHAPE_SITES = 1.0, 8  # to each side of the peak, which every event is decided later than
SPAN_REACH_S = 3.0  # an event's start and end are sought this far to each side of its peak, or more if it may be long


class RowMaker:
    """Makes the rows of one search. All samples are counted as in the rings of its `Bursts`.

    name: the search's, for the ids of its events.
    delay: seconds by which power lags the input. lag: seconds by which it lags the conditioned signal.
    """

    def __init__(self, name: str, bursts: Bursts, timeline: Timeline, sites: Sites, delay: float, lag: float) -> None:
        self._name, self._bursts, self._timeline, self._sites = name, bursts, timeline, sites
        self._delay, self._sfreq = delay, timeline.sfreq
        self.lag = round(lag * self._sfreq)  # in samples
        self._n_ids = 0
        self._span_reach = max(round(SPAN_REACH_S * self._sfreq), bursts.longest_kept - round(self._sfreq))

    def sample(self, time: float) -> int:
        """The sample at which power shows what the input had at this time."""
        return self._timeline.sample(time + self._delay)

    def spindle(self, measured: MeasuredSpindle, band: Band) -> Spindle:
        return Spindle(
            onset=self._when(measured.start),
            duration=round((measured.stop - measured.start) / self._sfreq, 3),
            site=self._sites.names[measured.site],
            band=band.name,
            frequency=round(measured.frequency, 2),
            amplitude=_significant(measured.amplitude),
            detected_at=self._timeline.time(measured.now),
            peak=self._when(measured.peak),
            fwhm=round(measured.fwhm, 3),
            confirmed_at=self._timeline.time(measured.confirmed),
            modality=self._sites.modality,
            region=self._sites.label(measured.site) if self._sites.regions else None,
            strength=_significant(measured.strength),
            envelope_peak=self._when(measured.top),
        )

    def onset(self, sample: int, now: int, site: int, band: Band) -> Onset:
        """With a new id. Those of a resumed run count on from its samples so far, and so from above all earlier."""
        self._n_ids += 1
        modality = self._sites.modality
        return Onset(
            time=self._timeline.time(now),
            id=f"{modality}:{self._name}:{self._timeline.resumed_at + self._n_ids}",
            band=band.name,
            label=self._sites.label(site),
            onset=self._when(sample),
            modality=modality,
        )

    def span(self, site: int, peak: int, now: int, low: float, high: float) -> Span:
        """That of the rhythm between `low` and `high` Hz whose power peaked at this sample."""
        centre, reach = peak - self.lag, self._span_reach
        first = max(centre - reach, now - round((MEMORY_S - 2 * CHUNK_S) * self._sfreq))
        signal = stretch(self._bursts.signal[:, site], first, min(centre + reach, now) + 1)
        span = find_span(
            signal, centre - first, self._sfreq, low, high, self._most(self._bursts.ratio, site, peak, now)
        )
        shift = first + self.lag
        return span._replace(start=span.start + shift, stop=span.stop + shift, top=span.top + shift)

    def event(self, name: str, band: Band, peak: int, now: int, sites: list[int], extent: int, span: Span) -> Event:
        """name: its onset's id. sites: those that took part, the strongest first."""
        positions, regions = self._sites.positions, self._sites.regions
        x, y, z = (None,) * 3 if positions is None else positions[sites[0]].astype(float).round(1).tolist()
        centre, half = peak - self.lag, round(SHAPE_S * self._sfreq)
        samples = stretch(self._bursts.signal, centre - half, centre + half + 1).take(sites[:SHAPE_SITES], 1)
        waves, rate = shape.in_band(samples, self._sfreq, band.low, band.high)
        return Event(
            onset=max(self._when(peak, -rule.EVENT_WINDOW_S / 2), 0.0),
            duration=rule.EVENT_WINDOW_S,
            peak=self._when(peak),
            band=band.name,
            extent=extent,
            label=self._sites.label(sites[0]),
            x=x,
            y=y,
            z=z,
            detected_at=self._timeline.time(now),
            id=name,
            modality=self._sites.modality,
            gyrus=gyrus_of(regions[sites[0]]) if regions else None,
            radius=None,
            regions=",".join(dict.fromkeys(regions[site] for site in sites)) if regions else None,
            chirp=round(shape.chirp(waves[:, 0], rate, band.low, band.high), 2),
            synchrony=round(shape.synchrony(waves[len(waves) // 4 : -len(waves) // 4]), 3) if sites[1:] else None,
            leader=self._sites.label(sites[shape.leader(waves)]) if sites[1:] else None,
            seen_by=self._sites.modality,
            sites=tuple(self._sites.names[site] for site in sites),
            sources=(),
            start=max(self._when(peak, (span.start - peak) / self._sfreq), 0.0),
            end=self._when(peak, (span.stop - peak) / self._sfreq),
            frequency=round(span.frequency, 2),
            amplitude=_significant(span.amplitude),
            strength=_significant(self._most(self._bursts.strength, sites[0], peak, now)),
            site=self._sites.names[sites[0]],
            envelope_peak=self._when(peak, (span.top - peak) / self._sfreq),
            lobe=lobe_of(regions[sites[0]]) if regions else None,
        )

    def _most(self, ring: Array, site: int, peak: int, now: int) -> float:
        """A site's highest value within an event's window."""
        half = round(rule.EVENT_WINDOW_S / 2 * self._sfreq)
        return float(stretch(ring[:, site], peak - half, min(peak + half, now) + 1).max())

    def _when(self, sample: int, shift: float = 0.0) -> float:
        return round(self._timeline.time(sample) - self._delay + shift, 3)


def by_power(bursts: Bursts, sites: Array, first: int, last: int) -> list[int]:
    """These sites, by falling power over the median from the sample `first` to `last`."""
    if len(sites) < 2:
        return sites.tolist()
    power = stretch(bursts.ratio, first, last + 1).sum(0)[sites]
    return sites[np.argsort(-power, kind="stable")].tolist()


def _significant(value: float) -> float:
    return float(f"{value:.4g}")
