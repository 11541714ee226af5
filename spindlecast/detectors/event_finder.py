"""From one band's power over its median to spindles, and to onsets and events as Mylonas et al. 2022 define them."""

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.bursts import DROPPED, INSIDE, Bursts
from spindlecast.detectors.measures import MARGIN_HZ, SpindleMeter
from spindlecast.detectors.peaks import ONSET, Peaks
from spindlecast.detectors.rows import RowMaker, by_power
from spindlecast.detectors.sites import Sites
from spindlecast.preprocessing.grid import CHUNK_S, MEMORY_S
from spindlecast.preprocessing.timeline import Timeline


class EventFinder:
    """Applies the spindle and event rules, and writes what they find as messages.

    delay: seconds by which power lags the input. lag: seconds by which it lags the conditioned signal.
    """

    def __init__(
        self, band: Band, timeline: Timeline, sites: Sites, spindle_rule: rule.Rule, delay: float, lag: float
    ) -> None:
        self._band, self._sfreq = band, timeline.sfreq
        self._bursts = Bursts(self._sfreq, len(sites.names), spindle_rule)
        self._rows = RowMaker(band.name, self._bursts, timeline, sites, delay, lag)
        self._measures = SpindleMeter(self._bursts, band, self._sfreq, self._rows.lag)
        self._peaks = Peaks(self._bursts, self._sfreq, len(sites.names))
        self._reach = round(rule.EVENT_WINDOW_S / 2 * self._sfreq)
        self._unclaimed: list[tuple[int, str]] = []  # onsets that no event has followed yet

    @property
    def n_too_long(self) -> int:
        return self._bursts.n_too_long

    def push(self, signal: Array, ratio: Array, share: Array | None = None) -> list[Message]:
        """Take at most `CHUNK_S` of the sites' signal, its power over the median, and its share if the rule asks."""
        ended = self._bursts.push(signal, ratio, ratio if share is None else share)
        messages: list[Message] = [self._rows.spindle(measured, self._band) for measured in self._measures.push(ended)]
        for kind, sample, now in self._peaks.advance():
            if kind == ONSET:
                onset = self._rows.onset(sample, now, self._strongest(sample, sample, now)[0], self._band)
                self._unclaimed = [*self._unclaimed[-31:], (sample, onset.id)]
                messages.append(onset)
            else:
                messages += self._event(sample, now)
        return messages

    def saw(self, event: Event) -> bool:
        """Whether enough sites for an event were in a spindle, about one that another modality has just decided."""
        sample = self._rows.sample(event.peak)
        return bool(
            stretch(self._bursts.count, sample - self._reach, sample + self._reach + 1).max() >= self._peaks.least
        )

    def _strongest(self, first: int, last: int, until: int) -> list[int]:
        """The sites in a spindle from `first` to `last`, by falling power over the median from `first` to `until`."""
        sites = np.flatnonzero(np.bitwise_or.reduce(stretch(self._bursts.marks, first, last + 1)) & INSIDE)
        return by_power(self._bursts, sites, first, until)

    def _event(self, peak: int, now: int) -> list[Message]:
        first, last = peak - self._reach, peak + self._reach
        dropped = (np.bitwise_or.reduce(stretch(self._bursts.marks, first, now + 1)) & DROPPED).tolist()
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
            onset = self._rows.onset(first, now, sites[0], self._band)
            name = onset.id
            messages.append(onset)
        extent = int(stretch(self._bursts.count, first, last + 1).max())
        span = self._rows.span(sites[0], peak, now, self._band.low - MARGIN_HZ, self._band.high + MARGIN_HZ)
        return [*messages, self._rows.event(name, self._band, peak, now, sites, extent, span)]

    def _still_going(self, onset: int, until: int, now: int) -> bool:
        """Whether some site was in a spindle all the way from an onset to an event's window."""
        remembered = now - onset <= (MEMORY_S - CHUNK_S - 1) * self._sfreq
        return remembered and bool(stretch(self._bursts.count, onset, until + 1).all())
