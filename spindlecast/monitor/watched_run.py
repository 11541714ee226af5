"""One run, as far as its messages tell. Whatever does not fit its schema or the layout is passed over."""

from collections import Counter, deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from spindlecast.base.block import Array
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Epoch, Event, Remark, SlowWave, Trigger
from spindlecast.monitor.sheet_store import SheetStore
from spindlecast.stream.mqtt import wire

TRACE_S = 30.0
MOST_EVENTS = 2000  # in the list; older ones still count in the densities
LATEST_S = 1e6
TAKEN = ("layout", "status", "findings", "activity", "history", "event", "slow_wave", "decision", "scoring")
_ADAPTERS: dict[str, TypeAdapter[Any]] = {name: TypeAdapter(kind) for kind, name in wire.TYPES.items()}
ENVELOPE = TypeAdapter(wire.Envelope)


@dataclass(frozen=True, eq=False)
class PageSummary:
    """What stays of a page. peaks, spans: its events', by band. labels: theirs. triggers: time and status.

    starts, spectra, states, judged: they have a row for each column.
    """

    seq: int
    starts: Array
    spectra: Array
    states: list[str]
    judged: Array
    peaks: dict[str, Array]
    labels: Counter[str]
    spans: dict[str, Array]
    slow_waves: Array
    triggers: list[tuple[float, str]]
    stages: list[Epoch]
    notes: list[Remark]


class WatchedRun:
    """heard, moved: when a message, and when signal, last came that was not retained; on the caller's clock.

    revision: counts the changes to pages and events. traces, strongest: the last seconds, ending at `end`.
    """

    def __init__(self, run: str) -> None:
        self.run = run
        self.layout: wire.Layout | None = None
        self.status: wire.Status | None = None
        self.time = self.end = 0.0
        self.heard = self.moved = -np.inf
        self.pages: dict[int, PageSummary] = {}
        self.events: dict[str, wire.Entry] = {}
        self.triggers: dict[int, Trigger] = {}
        self.slow_waves: deque[SlowWave] = deque(maxlen=200)  # enough for the traces
        self.revision, self.sfreq = 0, 100.0
        self.traces = np.empty((0, 0), np.float32)
        self.strongest: dict[str, Array] = {}
        self.power: dict[str, Array] = {}
        self.findings: tuple[Finding, ...] = ()
        self.sheets = SheetStore()
        self._status_seq = self._findings_seq = -1

    @property
    def first_id(self) -> str:
        """That under which it began, however often it has been resumed."""
        return (self.status and self.status.resumes) or self.run

    def take(self, envelope: wire.Envelope, message: dict[str, Any], now: float | None) -> None:
        """now: None for a retained message. Raises ValueError for a malformed one."""
        if envelope.type not in TAKEN:
            return
        body = _ADAPTERS[envelope.type].validate_python(message)
        _check_times(envelope.time)
        if isinstance(body, wire.Layout):
            _check_layout(body)
            self.layout = self.layout or body
        elif isinstance(body, wire.Status):
            is_will = body.state == "offline" and body.reason == "connection lost"  # it dates from the run's start
            if is_will or envelope.seq >= self._status_seq:
                self.status, self._status_seq = body, max(envelope.seq, self._status_seq)
        elif isinstance(body, wire.FindingList):
            _check_times(*(time or 0.0 for finding in body.findings for time in (finding.since, finding.until)))
            if envelope.seq >= self._findings_seq:
                self.findings, self._findings_seq = body.findings, envelope.seq
        elif isinstance(body, wire.Activity):
            self._take_activity(body, now)
        elif isinstance(body, wire.Page):
            self._take_page(body, envelope.seq)
        elif isinstance(body, wire.Sheet):
            _check_times(body.start)
            self.sheets.add(body)
        elif isinstance(body, Event):
            self._keep([wire.entry_of(body, None)], [])
        elif isinstance(body, SlowWave):
            _check_times(body.start, body.trough, body.peak, body.end)
            self.slow_waves.append(body)
        else:
            self._keep([], [body])
        self.time = max(self.time, envelope.time)
        self.heard = self.heard if now is None else now

    def _take_activity(self, activity: wire.Activity, now: float | None) -> None:
        if self.layout is None or now is None:
            return
        _check_times(activity.start)
        new = wire.unpack(activity.traces, "<f4").reshape(-1, len(self.layout.traces))
        sizes = [len(power) == len(new) for power in activity.strongest.values()]
        sizes += [len(power) == len(self.layout.sites) for power in activity.power.values()]
        if not (
            all(sizes) and len(new) and 10 <= activity.sfreq <= 1000 and {*activity.strongest} <= {*self.layout.bands}
        ):
            raise ValueError("activity that does not fit the layout")
        length, end = round(TRACE_S * activity.sfreq), activity.start + (len(new) - 1) / activity.sfreq
        if self.traces.shape != (length, new.shape[1]):
            self.traces, self.strongest = np.full((length, new.shape[1]), np.nan, np.float32), {}
        elif end <= self.end:
            return
        shift = min(round((end - self.end) * activity.sfreq), length)
        self.traces = _scrolled(self.traces, new, shift)
        for band, power in activity.strongest.items():
            self.strongest[band] = _scrolled(self.strongest.get(band, np.zeros(length)), np.array(power), shift)
        self.power = {band: np.array(power) for band, power in activity.power.items()}
        self.sfreq, self.end, self.moved = activity.sfreq, end, now

    def _take_page(self, page: wire.Page, seq: int) -> None:
        columns, missing = page.columns, [np.nan] * len(wire.SPECTRUM_HZ)
        _check_times(
            page.page * wire.PAGE_S, *(column.start for column in columns), *(column.judged for column in columns)
        )
        spectra = np.array([column.spectrum or missing for column in columns], np.float32).reshape(
            len(columns), len(missing)
        )
        waves = np.reshape(page.slow_waves, (-1, 2))
        _check_times(*waves.ravel(), *(note.onset for note in page.notes))
        _check_times(*(time for epoch in page.stages for time in (epoch.onset, epoch.duration)))
        by_band = {band: [e for e in page.events if e.band == band] for band in {e.band for e in page.events}}
        if page.page in self.pages and self.pages[page.page].seq > seq:
            return
        self._keep(page.events, page.triggers)
        self.pages[page.page] = PageSummary(
            seq,
            np.array([column.start for column in columns]),
            spectra,
            [column.state for column in columns],
            np.array([column.judged for column in columns]),
            {band: np.array([event.peak for event in events]) for band, events in by_band.items()},
            Counter(event.label for event in page.events),
            {band: np.array([event.span for event in events]) for band, events in by_band.items()},
            waves,
            [(trigger.stimulate_at, trigger.status) for trigger in page.triggers],
            page.stages,
            page.notes,
        )

    def _keep(self, events: list[wire.Entry], triggers: list[Trigger]) -> None:
        _check_times(
            *(time for event in events for time in (event.peak, *event.span)),
            *(trigger.stimulate_at for trigger in triggers),
        )
        for wave in (event.waveform for event in events if event.waveform):
            _check_times(abs(wave.start), wave.sfreq - 1, len(wire.unpack(wave.samples, "i1")) - 2)
        for event in events:
            known = self.events.get(event.id)
            self.events[event.id] = replace(event, waveform=event.waveform or (known.waveform if known else None))
        self.triggers.update((trigger.id, trigger) for trigger in triggers)
        if len(self.events) > MOST_EVENTS + 100:  # retained pages come in any order
            self.events = dict(sorted(self.events.items(), key=lambda item: item[1].peak)[-MOST_EVENTS:])
        if len(self.triggers) > 200:
            self.triggers = dict(sorted(self.triggers.items())[-100:])
        self.revision += 1


def _scrolled(old: Array, new: Array, shift: int) -> Array:
    result = np.full_like(old, np.nan)
    result[: len(old) - shift] = old[shift:]
    result[-len(new) :] = np.where(np.isfinite(new), new, np.nan)[-len(old) :]
    return result


def _check_times(*times: float) -> None:
    if not all(-10 <= time < LATEST_S for time in times):
        raise ValueError("a time outside any run")


def _check_layout(layout: wire.Layout) -> None:
    sizes = {
        len(per_site)
        for per_site in (layout.sites, layout.units, layout.positions, layout.scalp)
        if per_site is not None
    }
    dipoles, sites = wire.unpack(layout.dipoles or "", "<f4"), wire.unpack(layout.dipole_sites or "", "<u2")
    places = np.concatenate([dipoles, np.ravel(layout.positions or []), *(place or [] for place in layout.scalp or [])])
    fits = len(sizes) == 1 and len(dipoles) == 3 * len(sites) and (sites < len(layout.sites)).all()
    if not (fits and layout.sites and layout.traces and (np.abs(places) < 1e3).all() and 0 < layout.threshold < 1e3):
        raise ValueError("a layout whose parts do not fit")
