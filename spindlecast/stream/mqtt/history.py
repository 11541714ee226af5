"""The nap so far, in pages that the broker retains for monitors that join late."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.base.messages import Epoch, Event, Remark, SlowWave, State, Trigger
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.wire import COLUMN_S, PAGE_S, SPECTRUM_HZ

MOST_OPEN = 4  # pages that rows may still be added to
MOST_MARKERS, LONGEST_MARKER = 100, 200  # on a page, and in characters; the run's table has all


class Pages:
    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._open: dict[int, wire.Page] = {}
        self._changed: dict[int, wire.Page] = {}
        self._states: deque[State] = deque([State(0.0, "warming_up", ())])
        self._column, self._samples = 0, list[Array]()

    def add_state(self, state: State) -> None:
        self._states.append(state)

    def add_event(self, event: Event, waveform: wire.Waveform | None) -> None:
        self._page(event.time).events.append(wire.entry_of(event, waveform))

    def add_row(self, row: Trigger | Epoch | SlowWave | Remark) -> None:
        page = self._page(row.time)
        if isinstance(row, Trigger):
            page.triggers.append(row)
        elif isinstance(row, Epoch):
            page.stages.append(row)
        elif isinstance(row, SlowWave):
            page.slow_waves.append((row.start, row.end))
        elif row.kind != "marker":
            page.notes.append(row)
        elif len(page.notes) < MOST_MARKERS:
            page.notes.append(replace(row, text=row.text[:LONGEST_MARKER]))

    def add_signal(self, start: float, samples: Array) -> None:
        """Take the first trace. A column is closed by the first sample of a later one."""
        columns = ((start + np.arange(len(samples)) / self._sfreq) // COLUMN_S).astype(int)
        for column in range(columns[0], columns[-1] + 1):
            if column > self._column:
                self.close_column()
                self._column = column
            self._samples.append(samples[columns == column])

    def changed(self) -> Iterator[wire.Page]:
        while self._changed:
            yield self._changed.pop(min(self._changed))

    def close_column(self) -> None:
        if not self._samples:
            return
        start, samples, self._samples = self._column * COLUMN_S, np.concatenate(self._samples), []
        end, seconds = start + min(COLUMN_S, (len(samples) + 0.5) / self._sfreq), defaultdict[str, float](float)
        for state, until in zip(self._states, [*(later.time for later in list(self._states)[1:]), end], strict=True):
            seconds[state.state] += max(min(until, end) - max(state.time, start), 0)
        while len(self._states) > 1 and self._states[1].time <= end:
            self._states.popleft()
        spectrum = None
        if len(samples) >= 2 * self._sfreq and np.isfinite(samples).all():
            hz, density = signal.welch(samples, self._sfreq, nperseg=int(2 * self._sfreq))
            spectrum = np.interp(SPECTRUM_HZ, hz, 10 * np.log10(density + 1e-20)).round().astype(int).tolist()
        column = wire.Column(start, max(seconds, key=seconds.__getitem__), round(seconds["detecting"], 2), spectrum)
        self._page(start).columns.append(column)

    def _page(self, time: float) -> wire.Page:
        number = int(time // PAGE_S)
        if number not in self._open and len(self._open) >= MOST_OPEN and number < min(self._open):
            number = min(self._open)  # a late row goes on the oldest page that is still at hand
        page = self._changed[number] = self._open.setdefault(number, wire.Page(number, [], [], []))
        if len(self._open) > MOST_OPEN:
            del self._open[min(self._open)]
        return page
