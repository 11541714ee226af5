"""From one band's power over its median to spindles, onsets and events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spindlecast.arrays import stretch
from spindlecast.block import Array
from spindlecast.detectors import rule, shape
from spindlecast.detectors.bursts import DROPPED, INSIDE, Bursts
from spindlecast.detectors.measures import Measures
from spindlecast.detectors.peaks import ONSET, Peaks
from spindlecast.detectors.timeline import Timeline
from spindlecast.messages import Event, Message, Onset, Spindle, gyrus_of
from spindlecast.settings import Band

SHAPE_S, SHAPE_SITES = 1.0, 8  # to each side of the peak, which every event is decided later than


@dataclass(frozen=True, eq=False)
class Sites:
    """What one modality searches. regions, positions: each site's, in mm; None for sensors without a head."""

    modality: str
    names: Sequence[str]
    regions: Sequence[str] | None = None
    positions: Array | None = None

    def label(self, site: int) -> str:
        return (self.regions or self.names)[site]


class Finder:
    """Applies the spindle and event rules, and writes what they find as messages.

    delay: seconds by which power lags the input. lag: seconds by which it lags the conditioned signal.
    """

    def __init__(self, band: Band, timeline: Timeline, sites: Sites, own: rule.Rule, delay: float, lag: float) -> None:
        self._band, self._timeline, self._sites = band.name, timeline, sites
        self._delay, self._sfreq = delay, timeline.sfreq
        self._bursts = Bursts(self._sfreq, len(sites.names), own)
        self._measures = Measures(self._bursts, band, self._sfreq, round(lag * self._sfreq))
        self._peaks = Peaks(self._bursts, self._sfreq, len(sites.names))
        self._reach = round(rule.EVENT_WINDOW_S / 2 * self._sfreq)
        self._unclaimed: list[tuple[int, str]] = []  # onsets that no event has followed yet
        self._n_ids, self._edges, self._lag = 0, (band.low, band.high), round(lag * self._sfreq)

    def push(self, signal: Array, ratio: Array, share: Array | None = None) -> list[Message]:
        """Take at most `CHUNK_S` of the sites' signal, its power over the median, and its share if the rule asks."""
        ended = self._bursts.push(signal, ratio, ratio if share is None else share)
        ready = self._measures.push(ended)
        messages: list[Message] = [self._spindle(*row) for row in sorted(ready)] if ready else []
        for kind, sample, now in self._peaks.advance():
            if kind == ONSET:
                onset = self._onset(sample, now, self._strongest(sample, sample, now)[0])
                self._unclaimed = [*self._unclaimed[-31:], (sample, onset.id)]
                messages.append(onset)
            else:
                messages += self._event(sample, now)
        return messages

    def saw(self, peak: float) -> bool:
        """Whether enough sites for an event were in a spindle, about a peak that has just been decided."""
        sample = self._timeline.sample(peak + self._delay)
        return bool(
            stretch(self._bursts.count, sample - self._reach, sample + self._reach + 1).max() >= self._peaks.least
        )

    def _when(self, sample: int, shift: float = 0.0) -> float:
        return round(self._timeline.time(sample) - self._delay + shift, 3)

    def _spindle(self, samples: list[int], values: list[float]) -> Spindle:
        (site, start, stop, confirmed, peak, now), (fwhm, frequency, amplitude) = samples, values
        return Spindle(
            onset=self._when(start),
            duration=round((stop - start) / self._sfreq, 3),
            site=self._sites.names[site],
            band=self._band,
            frequency=round(frequency, 2),
            amplitude=float(f"{amplitude:.4g}"),
            detected_at=self._timeline.time(now),
            peak=self._when(peak),
            fwhm=round(fwhm, 3),
            confirmed_at=self._timeline.time(confirmed),
            modality=self._sites.modality,
            region=self._sites.label(site) if self._sites.regions else None,
        )

    def _strongest(self, first: int, last: int, until: int) -> list[int]:
        """The sites in a spindle from `first` to `last`, by falling power over the median from `first` to `until`."""
        sites = np.flatnonzero(np.bitwise_or.reduce(stretch(self._bursts.marks, first, last + 1)) & INSIDE)
        strength = stretch(self._bursts.ratio, first, until + 1).sum(0)[sites]
        return sites[np.argsort(-strength, kind="stable")].tolist()

    def _onset(self, sample: int, now: int, site: int) -> Onset:
        self._n_ids += 1
        modality, label = self._sites.modality, self._sites.label(site)
        name = f"{modality}:{self._band}:{self._n_ids}"
        return Onset(self._timeline.time(now), name, self._band, label, self._when(sample), modality)

    def _event(self, peak: int, now: int) -> list[Message]:
        first, last = peak - self._reach, peak + self._reach
        dropped = (stretch(self._bursts.marks, first, now + 1).max(0) == DROPPED).tolist()
        sites = [site for site in self._strongest(first, last, last) if not dropped[site]]
        if not sites:
            return []
        messages: list[Message] = []
        # The onset that this event follows is the latest since the count was last at zero.
        claimed = [(sample, name) for sample, name in self._unclaimed if sample <= peak + self._reach // 2]
        self._unclaimed = self._unclaimed[len(claimed) :]
        if claimed and self._still_going(claimed[-1][0], first, now):
            name = claimed[-1][1]
        else:  # a second peak in one stretch of spindles: every event has its onset, even if late
            onset = self._onset(first, now, sites[0])
            name = onset.id
            messages.append(onset)
        positions, regions = self._sites.positions, self._sites.regions
        x, y, z = (None,) * 3 if positions is None else positions[sites[0]].astype(float).round(1).tolist()
        centre, half = peak - self._lag, round(SHAPE_S * self._sfreq)
        samples = stretch(self._bursts.signal, centre - half, centre + half + 1).take(sites[:SHAPE_SITES], 1)
        waves, rate = shape.in_band(samples, self._sfreq, *self._edges)
        event = Event(
            onset=max(self._when(peak, -rule.EVENT_WINDOW_S / 2), 0.0),
            duration=rule.EVENT_WINDOW_S,
            peak=self._when(peak),
            band=self._band,
            extent=int(stretch(self._bursts.count, first, last + 1).max()),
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
            chirp=round(shape.chirp(waves[:, 0], rate, *self._edges), 2),
            synchrony=round(shape.synchrony(waves[len(waves) // 4 : -len(waves) // 4]), 3) if sites[1:] else None,
            leader=self._sites.label(sites[shape.leader(waves)]) if sites[1:] else None,
            seen_by=self._sites.modality,
            sites=tuple(self._sites.names[site] for site in sites),
            sources=(),
        )
        return [*messages, event]

    def _still_going(self, onset: int, until: int, now: int) -> bool:
        """Whether some site was in a spindle all the way from an onset to an event's window."""
        remembered = now - onset <= (rule.MEMORY_S - rule.CHUNK_S - 1) * self._sfreq
        return remembered and bool(stretch(self._bursts.count, onset, until + 1).all())
