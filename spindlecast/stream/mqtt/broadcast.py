"""What a run publishes for monitors alone: `activity`, `scoring`, `findings`, and the pages of `history`."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spindlecast.base.messages import Epoch, Event, Message, Remark, SlowWave, State, Trigger
from spindlecast.engine.pipeline import hypnogram_of
from spindlecast.engine.scoring_traces import Derived
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.activity import WAVE_S, ActivityBuffer
from spindlecast.stream.mqtt.history import Pages
from spindlecast.stream.mqtt.publisher import Publisher
from spindlecast.stream.mqtt.sheets import Sheets
from spindlecast.stream.run import Run

ACTIVITY_EVERY_S, PAGES_EVERY_S = 0.1, 2.0  # of the wall clock
SHEETS_EVERY_S = 0.45  # of signal
MOST_WAITING_S = 5.0  # of signal, for when that comes faster than the wall clock runs


class Broadcast:
    def __init__(
        self, run: Run, traces: Sequence[str], scoring: Sequence[Derived], publisher: Publisher,
        encode: Callable[[wire.Body, float], bytes],
    ) -> None:  # fmt: skip
        self._run, self._publisher, self._encode = run, publisher, encode
        self._watcher = ActivityBuffer(run.pipeline, traces)
        self._pages, self._events = Pages(self._watcher.sfreq), deque[Event]()
        self._collected = self._pages_sent = 0.0
        self._revision: int | None = None  # of the findings that were last sent
        self._sheets = Sheets(scoring, run.pipeline.info, round(run.pipeline.time * run.pipeline.info["sfreq"]))
        self._sheets_sent, run.on_block = 0.0, self._sheets.keep
        self.take(sorted(run.past.messages, key=lambda row: row.time) if run.past else [])

    def take(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, State):
                self._pages.add_state(message)
            elif isinstance(message, Event):
                self._events.append(message)
            elif isinstance(message, Trigger):
                self._pages.add_row(self._run.shown(message))
            elif isinstance(message, Epoch):
                self._pages.add_row(self._by_hypnogram(message))
            elif isinstance(message, SlowWave | Remark):
                self._pages.add_row(message)
                if isinstance(message, Remark) and message.kind != "marker":  # somebody waits to see it
                    self._pages_sent = 0.0
        if self._run.newest - self._collected > MOST_WAITING_S:
            self._collect()

    def send(self, last: bool = False) -> None:
        """Called by the clock, between blocks."""
        self._collect(last)
        if last:
            self._pages.close_column()
        if last or time.monotonic() - self._pages_sent > PAGES_EVERY_S:
            self._pages_sent = time.monotonic()
            for page in self._pages.changed():
                self._publisher.retained(f"history/{page.page}", self._encode(page, self._run.newest))
            if (revision := self._run.findings_revision) != self._revision:
                self._revision, findings = revision, wire.FindingList(self._run.findings)
                self._publisher.retained("findings", self._encode(findings, self._run.newest))

    def _by_hypnogram(self, epoch: Epoch) -> Epoch:
        if (hypnogram := hypnogram_of(self._run.pipeline)) is None:
            return epoch
        stage = str(hypnogram.stage_at(np.array(epoch.onset + epoch.duration / 2)))
        return replace(epoch, stage=stage, confidence=None, scorer="hypnogram")

    def _send_sheets(self, last: bool) -> None:
        self._sheets_sent = self._run.newest
        for place, sheet in self._sheets.collect(last):
            send = self._publisher.spare if place == "now" else self._publisher.retained
            send(f"scoring/{place}", self._encode(sheet, self._run.newest))

    def _collect(self, last: bool = False) -> None:
        stretches, self._collected = self._watcher.collect(), self._run.newest
        for start, traces, power in stretches:
            activity = self._watcher.activity(start, traces, power)
            self._publisher.spare("activity", self._encode(activity, self._run.newest))
            self._pages.add_signal(start, traces[:, 0])
        if last or self._collected - self._sheets_sent > SHEETS_EVERY_S:
            self._send_sheets(last)
        # An event may be decided before all of its waveform has come.
        while self._events and (last or self._events[0].peak + WAVE_S <= self._collected):
            event = self._events.popleft()
            self._pages.add_event(event, self._watcher.waveform([event.label, *event.sites], event.peak))
