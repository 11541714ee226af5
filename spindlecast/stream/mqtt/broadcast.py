"""What a run publishes for monitors alone: `activity`, `findings`, and the pages of `history`."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from spindlecast.base.messages import Event, Message, State, Trigger
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.activity import WAVE_S, ActivityBuffer
from spindlecast.stream.mqtt.history import Pages
from spindlecast.stream.mqtt.publisher import Publisher
from spindlecast.stream.run import Run

ACTIVITY_EVERY_S, PAGES_EVERY_S = 0.1, 2.0  # of the wall clock
MOST_WAITING_S = 5.0  # of signal, for when that comes faster than the wall clock runs


class Broadcast:
    def __init__(
        self, run: Run, traces: Sequence[str], publisher: Publisher, encode: Callable[[wire.Body, float], bytes]
    ) -> None:
        self._run, self._publisher, self._encode = run, publisher, encode
        self._watcher = ActivityBuffer(run.pipeline, traces)
        self._pages, self._events = Pages(self._watcher.sfreq), deque[Event]()
        self._collected = self._pages_sent = 0.0
        self._revision: int | None = None  # of the findings that were last sent

    def take(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, State):
                self._pages.add_state(message)
            elif isinstance(message, Event):
                self._events.append(message)
            elif isinstance(message, Trigger):
                self._pages.add_trigger(self._run.shown(message))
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

    def _collect(self, last: bool = False) -> None:
        stretches, self._collected = self._watcher.collect(), self._run.newest
        for start, traces, power in stretches:
            activity = self._watcher.activity(start, traces, power)
            self._publisher.spare("activity", self._encode(activity, self._run.newest))
            self._pages.add_signal(start, traces[:, 0])
        # An event may be decided before all of its waveform has come.
        while self._events and (last or self._events[0].peak + WAVE_S <= self._collected):
            event = self._events.popleft()
            self._pages.add_event(event, self._watcher.waveform([event.label, *event.sites], event.peak))
