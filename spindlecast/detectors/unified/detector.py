"""`--detector unified`, the default: finds each spindle once, and names it by its own frequency."""

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.bursts import KNOWN, Bursts
from spindlecast.detectors.measures import HINT_HZ, SpindleMeter
from spindlecast.detectors.oscillation import QUICK, STEADY
from spindlecast.detectors.rows import SHAPE_S, Guess, RowMaker, Sites, by_power
from spindlecast.detectors.span import Span
from spindlecast.detectors.unified import evidence
from spindlecast.detectors.unified.alpha import Persistence, zones_of
from spindlecast.detectors.unified.evidence import Demands, MergedWavelets
from spindlecast.detectors.unified.independence import Independence
from spindlecast.detectors.unified.searches import Search, band_of
from spindlecast.detectors.unified.tracks import APART_HZ, BEGAN, TrackChange, Tracks
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.history import History
from spindlecast.preprocessing.timeline import Timeline

RECOUNT_S = 5  # how often the independent signals are counted anew
SHORTEST_SPAN_S = 0.4  # a single sharp wave, such as a vertex wave, spans about 0.3 s


class UnifiedDetector:
    """Searches neighbouring bands as one, with the senses of the search's tunings.

    What it learns takes effect at whole seconds of samples, where the pipeline cuts its chunks.
    guess: names an onset's region; without one, that is the strongest site's.
    targets: the sites that may trigger, whose number sets the demand for a trigger.
    """

    def __init__(
        self,
        search: Search,
        senses: list[BandPower],
        conditioner: Conditioner,
        timeline: Timeline,
        sites: Sites,
        guess: Guess | None,
    ) -> None:
        sfreq, n_sites = timeline.sfreq, len(sites.names)
        lag = senses[-1].oscillation.steady_lag
        self._search, self._senses, self._guess = search, senses, guess
        self._bursts = Bursts(sfreq, n_sites, rule.UNIFIED)
        self._frequencies = History(sfreq, n_sites)
        delay = lag + conditioner.delay(search.whole.centre)
        self._rows = RowMaker(search.whole.name, self._bursts, timeline, sites, delay, lag)
        self._measures = SpindleMeter(self._bursts, search.whole, sfreq, self._rows.lag, self._frequencies.ring)
        self._tracks = Tracks(self._bursts, rule.UNIFIED, sfreq, max(round(SHAPE_S * sfreq) - self._rows.lag, 0))
        self._independence, self._zones = Independence(sfreq, n_sites), zones_of(sites) * np.int32(search.is_human)
        self._persistence = Persistence(sfreq, n_sites)
        self.targets = self._all_sites = np.arange(n_sites)
        self._second = grid_second(sfreq)
        self._reach = round(rule.EVENT_WINDOW_S / 2 * sfreq)
        self._ids: dict[int, str] = {}  # of each track's onset
        self._latest: list[Span] = []  # of the last events
        self._timeline, self._has_regions = timeline, sites.regions is not None

    def push(self, signal: Array, valid: Array, times: Array, blanked: float, warm: Array) -> list[Message]:
        """Call it once its senses have taken the same chunk. It leaves the evidence for triggers in their measures."""
        if self._bursts.seen == 0:
            self._learn()
        arrays, any_event = np.zeros((4, *signal.shape), np.float32), False
        merged = MergedWavelets(arrays[0], arrays[1], arrays[2], arrays[3])  # unpacking the array would take longer
        for sense, demands in zip(self._senses, self._demands, strict=True):
            any_event |= evidence.weigh(sense.measures, demands, merged)
        self._independence.push(self._senses[-1].measures[QUICK], self._senses[-1].measures[STEADY])
        self._persistence.push(self._senses[0].measures[QUICK])
        self._frequencies.push(merged.frequency)
        messages = self._spindles(self._bursts.push(signal, merged.power, merged.evidence))
        for turn in self._tracks.push(merged, any_event):
            messages += self._onset(turn) if turn.kind == BEGAN else self._event(turn)
        if self._bursts.seen % self._second == 0:
            self._learn()
        return messages

    def finish(self) -> list[Message]:
        return []

    def saw(self, event: Event) -> bool:
        """Whether 1 % of the sites were in a spindle like one that another modality has just decided."""
        assert event.frequency is not None
        peak, now = self._rows.sample(event.peak), self._timeline.sample(event.detected_at)
        sites = np.flatnonzero(self._in_spindle(peak, now, event.frequency).any(0))
        return len(sites) >= rule.least_sites(len(self._all_sites))

    def _learn(self) -> None:
        if self._bursts.seen % (RECOUNT_S * self._second) == 0:
            n_signals = self._independence.count(self._all_sites)
            aimed = len(self.targets) < len(self._all_sites)
            n_targets = self._independence.count(self.targets) if aimed else n_signals
            self._for_event = evidence.for_many(n_signals, evidence.EVENT_GROWTH)
            self._for_trigger = evidence.for_many(n_targets, evidence.TRIGGER_GROWTH)
        lasting = self._persistence.demand() if self._search.is_human else np.ones(len(self._all_sites), np.float32)
        self._demands = [self._demands_of(sense, lasting) for sense in self._senses]
        for sense in self._senses:
            if sense.follower:
                sense.follower.learn()

    def _demands_of(self, sense: BandPower, lasting: Array) -> Demands:
        return Demands(
            low=sense.accepted.low,
            high=sense.accepted.high,
            spindle=rule.UNIFIED.proofs[0][1],
            slowest=evidence.SLOWEST if self._search.is_human else 1.0,
            event=self._for_event,
            trigger=self._for_trigger,
            strong=evidence.for_strong_spindles(sense.baseline.upper),
            lasting=lasting,
            medians=sense.baseline.powers,
            has_regions=self._has_regions,
            zones=self._zones,
        )

    def _is_searched(self, hz: float) -> bool:
        return self._search.whole.low <= hz <= self._search.whole.high

    def _spindles(self, ended: Array) -> list[Message]:
        spindles: list[Message] = []
        for measured in self._measures.push(ended):
            hz = round(measured.frequency, 2)
            if self._is_searched(hz):
                spindles.append(self._rows.spindle(measured, band_of(self._search.bands, hz)))
                sense = self._senses[0] if hz < self._senses[-1].accepted.low else self._senses[-1]
                if sense.follower:
                    sense.follower.note(hz)
        return spindles

    def _onset(self, turn: TrackChange) -> list[Message]:
        power = stretch(self._bursts.ratio, turn.now - self._bursts.longest, turn.now + 1)[::-1, turn.site]
        began = turn.now + 1 - int(np.argmax(power <= rule.UNIFIED.low))
        site = self._guess(turn.now, turn.hz)[0] if self._guess else turn.site
        onset = self._rows.onset(began, turn.now, site, band_of(self._search.bands, turn.hz))
        self._ids[turn.track] = onset.id
        return [onset]

    def _event(self, turn: TrackChange) -> list[Message]:
        span = self._rows.span(turn.site, turn.peak, turn.now, turn.hz - HINT_HZ, turn.hz + HINT_HZ)
        hz = round(span.frequency, 2)
        is_brief = span.stop - span.start < SHORTEST_SPAN_S * self._timeline.sfreq
        if is_brief or not self._is_searched(hz) or any(_are_one(span, earlier) for earlier in self._latest):
            return []
        self._latest = [*self._latest[-1:], span]
        in_spindle = self._in_spindle(turn.peak, turn.now, hz)
        others = np.setdiff1d(np.flatnonzero(in_spindle.any(0)), turn.site)
        sites = [turn.site, *by_power(self._bursts, others, turn.peak - self._reach, turn.peak + self._reach)]
        extent, band = max(int(in_spindle.sum(1).max()), 1), band_of(self._search.bands, hz)
        return [self._rows.event(self._ids[turn.track], band, turn.peak, turn.now, sites, extent, span)]

    def _in_spindle(self, peak: int, now: int, hz: float) -> Array:
        """For each sample from a peak's window until now, the sites that were in a spindle of about this frequency."""
        about_peak = self._frequencies.read(peak - self._reach, min(peak + self._reach, now) + 1)
        is_alike = (np.abs(about_peak - hz) < APART_HZ).any(0)
        return (stretch(self._bursts.marks, peak - self._reach, now + 1) & KNOWN).astype(bool) & is_alike


def _are_one(span: Span, other: Span) -> bool:
    """Whether two events are the same spindle, as when a track has lost it for a moment and another took it up."""
    shared = min(span.stop, other.stop) - max(span.start, other.start)
    shorter = min(span.stop - span.start, other.stop - other.start)
    return shared > shorter / 2 and abs(span.frequency - other.frequency) < APART_HZ
