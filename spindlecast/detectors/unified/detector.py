"""`--detector unified`, the default: finds each spindle once, and names it by its own frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.bursts import KNOWN, Bursts
from spindlecast.detectors.interface import Detector, DetectorSetup
from spindlecast.detectors.measures import HINT_HZ, MeasuredSpindle, SpindleMeter
from spindlecast.detectors.rows import SHAPE_S, RowMaker, by_power
from spindlecast.detectors.span import Span
from spindlecast.detectors.unified import evidence
from spindlecast.detectors.unified.agreement import Agreement
from spindlecast.detectors.unified.alpha import persistence_station, zones_of
from spindlecast.detectors.unified.evidence import Demands, ForMany, MergedWavelets
from spindlecast.detectors.unified.independence import Independence
from spindlecast.detectors.unified.searches import Search, band_of, plan_searches
from spindlecast.detectors.unified.tracks import APART_HZ, BEGAN, TrackChange, Tracks
from spindlecast.preprocessing.conveyor import Piece, Station, buffer
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.history import History

SHORTEST_SPAN_S = 0.4  # a single sharp wave, such as a vertex wave, spans about 0.3 s


class UnifiedDetector(Detector):
    """Searches neighbouring bands as one, with a band power for each of the search's tunings.

    What it learns takes effect at whole seconds of the grid.
    """

    weighs_evidence = is_compiled = True

    def __init__(self, setup: DetectorSetup, search: Search) -> None:
        sfreq, n_sites = setup.sfreq, setup.n_sites
        self._setup, self._search, self.bands = setup, search, search.bands
        self.band_powers = [setup.band_power(tuning) for tuning in search.tunings]

        # What sets the demands on the evidence.
        self._proof = min(rule.LEAST_EVIDENCE, setup.threshold or math.inf)
        self._independence = Independence(sfreq, n_sites)
        self._second = grid_second(sfreq)
        self._lasting = np.ones(n_sites, np.float32)
        self._zones = zones_of(setup.sites) * np.int32(search.is_human)

        # From evidence to spindles at each site, and to events across them.
        lag = self.band_powers[-1].oscillation.steady_lag
        delay = lag + setup.conditioner.delay(search.whole.centre)
        spindle_rule = replace(rule.UNIFIED, longest=setup.longest, proofs=((0.0, self._proof),) * 2)
        self._bursts = Bursts(sfreq, n_sites, spindle_rule)
        self._merged = MergedWavelets._make(buffer(sfreq, n_sites) for _ in MergedWavelets._fields)
        self._frequencies = History(sfreq, self._merged.frequency)
        self._rows = RowMaker(search.whole.name, self._bursts, setup.timeline, setup.sites, delay, lag)
        self._meter = SpindleMeter(
            self._bursts, search.whole, sfreq, self._rows.lag, self._frequencies.ring, setup.measures_spans
        )
        wait = max(round(SHAPE_S * sfreq) - self._rows.lag, 0)
        self._tracks = Tracks(self._merged, self._bursts, spindle_rule, sfreq, wait)
        self._ids: dict[int, str] = {}  # of each track's onset
        self._latest: list[Span] = []  # of the last events
        self._agreement = Agreement(sfreq) if setup.measures_spans else None
        self._reach = round(rule.EVENT_WINDOW_S / 2 * sfreq)

    @classmethod
    def for_bands(cls, setup: DetectorSetup, bands: Sequence[Band]) -> list[Self]:
        return [cls(setup, search) for search in plan_searches(list(bands))]

    def aim_at(self, targets: Array) -> None:
        """Their number sets the demand for a trigger."""
        self._independence.is_target[:] = targets

    def stations(self) -> list[Station]:
        """They also leave the evidence for triggers in the measures of the band powers."""
        setup, merged, stations = self._setup, self._merged, [self._independence.counting] * (self._setup.n_sites > 1)
        for power in self.band_powers:
            demands, is_first = self._demands_of(power), power is self.band_powers[0]
            renewal = power.baseline.pinned, self._independence.number, demands, self._second
            stations.append(Station(evidence.renew_demands, Pinned(renewal)))
            stations += power.stations(setup.watched or setup.signal, setup.warm, setup.stage)
            stations.append(Station(evidence.weigh, Pinned((power.measures, demands, merged, is_first))))
        if setup.n_sites > 1:
            stations.append(self._independence.watching(self.band_powers[-1].measures))
        if self._search.is_human:
            stations.append(persistence_station(setup.sfreq, self.band_powers[0].measures, self._lasting))
        bursts = self._bursts.station(setup.signal.values, merged.power, merged.evidence)
        return [*stations, self._frequencies.station, bursts, self._tracks.station]

    def collect(self, piece: Piece) -> list[Message]:
        measured, of_tracks = self._meter.push(self._bursts.take_ended()), list[Message]()
        self._bursts.keep_reminding(self._meter.is_waiting)
        if self._agreement:
            self._agreement.note(measured)
        for change in self._tracks.take_changes():
            of_tracks += self._onset(change) if change.kind == BEGAN else self._event(change)
        messages = [*self._spindles(measured), *of_tracks]
        if piece.ends_second:
            self.n_too_long = self._bursts.n_too_long
            for band_power in self.band_powers:
                if band_power.follower:
                    band_power.follower.learn()
        return messages

    def saw(self, event: Event) -> bool:
        """Whether 1 % of the sites were in a spindle like one that another modality has just decided."""
        assert event.frequency is not None
        peak, now = self._rows.sample(event.peak), self._setup.timeline.sample(event.detected_at)
        sites = np.flatnonzero(self._in_spindle(peak, now, event.frequency).any(0))
        return len(sites) >= rule.least_sites(self._setup.n_sites)

    def _demands_of(self, band_power: BandPower) -> Demands:
        return Demands(
            low=float(band_power.accepted.low),
            high=float(band_power.accepted.high),
            spindle=self._proof,
            slowest=evidence.SLOWEST if self._search.is_human else 1.0,
            for_many=ForMany(),
            strong=np.ones_like(self._lasting),
            lasting=self._lasting,
            medians=np.zeros_like(self._lasting),
            has_regions=self._setup.sites.regions is not None,
            zones=self._zones,
        )

    def _is_searched(self, hz: float) -> bool:
        return self._search.whole.low <= hz <= self._search.whole.high

    def _spindles(self, ended: list[MeasuredSpindle]) -> list[Message]:
        spindles: list[Message] = []
        for measured in map(self._agreement.for_spindle, ended) if self._agreement else ended:
            hz = round(measured.frequency, 2)
            if self._is_searched(hz):
                spindles.append(self._rows.spindle(measured, band_of(self._search.bands, hz)))
                band_power = self.band_powers[0] if hz < self.band_powers[-1].accepted.low else self.band_powers[-1]
                if band_power.follower:
                    band_power.follower.note(hz)
        return spindles

    def _onset(self, change: TrackChange) -> list[Message]:
        power = stretch(self._bursts.ratio, change.now - self._bursts.longest, change.now + 1)[::-1, change.site]
        began = change.now + 1 - int(np.argmax(power <= rule.UNIFIED.low))
        site = self._setup.guess(change.now, change.hz)[0] if self._setup.guess else change.site
        onset = self._rows.onset(began, change.now, site, band_of(self._search.bands, change.hz))
        self._ids[change.track] = onset.id
        return [onset]

    def _event(self, change: TrackChange) -> list[Message]:
        span = self._rows.span(change.site, change.peak, change.now, change.hz - HINT_HZ, change.hz + HINT_HZ)
        is_brief = span.stop - span.start < SHORTEST_SPAN_S * self._setup.sfreq
        if is_brief or any(_are_one(span, earlier) for earlier in self._latest):
            return []
        span = self._agreement.for_event(change, span) if self._agreement else span
        if not self._is_searched(hz := round(span.frequency, 2)):
            return []
        self._latest = [*self._latest[-1:], span]
        in_spindle = self._in_spindle(change.peak, change.now, hz)
        others = np.flatnonzero(in_spindle.any(0))
        others = others[others != change.site]
        sites = [change.site, *by_power(self._bursts, others, change.peak - self._reach, change.peak + self._reach)]
        extent, band = max(int(in_spindle.sum(1).max()), 1), band_of(self._search.bands, hz)
        return [self._rows.event(self._ids[change.track], band, change.peak, change.now, sites, extent, span)]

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
