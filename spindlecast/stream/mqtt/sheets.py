"""The traces for scoring: as they come, and in whole pages that the broker retains for monitors that join late."""

import math
from collections.abc import Iterator, Sequence

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.engine.scoring_traces import Derived, TraceFilter
from spindlecast.stream.mqtt.wire import N_SHEETS, SHEET_S, Sheet, sheet_of


class Sheets:
    """It only keeps the blocks. All work on them is done later, off the trigger's path. first: the next sample."""

    def __init__(self, traces: Sequence[Derived], info: mne.Info, first: int) -> None:
        self._filter, self._first = TraceFilter(traces, info), first
        self._waiting: list[Block] = []
        self.keep = self._waiting.append
        self._number = -1  # of the page under way
        self._page = np.empty((0, len(traces)))

    def collect(self, last: bool = False) -> Iterator[tuple[str, Sheet]]:
        """Each with its topic's last level: "now", or the place of a page among those that are retained."""
        blocks, self._waiting[:] = self._waiting[:], []
        starts = [number for number, block in enumerate(blocks) if block.gap or not number]
        for start, stop in zip(starts, [*starts[1:], None], strict=False):
            if blocks[start].gap:
                self._first += blocks[start].gap
                self._filter.forget()
            if (data := np.hstack([block.data for block in blocks[start:stop]])).size:
                first, traces = self._filter.push(data, self._first)
                self._first += data.shape[1]
                yield from self._fill(first, traces)
        if last and len(self._page):
            yield self._whole_page()

    def _fill(self, first: int, traces: Array) -> Iterator[tuple[str, Sheet]]:
        while len(traces):
            if first >= self._start_of(self._number + 1):
                if len(self._page):
                    yield self._whole_page()
                self._number = int(first / self._filter.sfreq // SHEET_S)
                self._number += first >= self._start_of(self._number + 1)
                length = self._start_of(self._number + 1) - self._start_of(self._number)
                self._page = np.full((length, traces.shape[1]), np.nan)
            room = self._page[first - self._start_of(self._number) :]
            part, traces = traces[: len(room)], traces[len(room) :]
            room[: len(part)] = part
            yield "now", sheet_of(first / self._filter.sfreq, self._filter.sfreq, part)
            first += len(part)

    def _start_of(self, number: int) -> int:
        return math.ceil(number * SHEET_S * self._filter.sfreq - 1e-6)

    def _whole_page(self) -> tuple[str, Sheet]:
        start = self._start_of(self._number) / self._filter.sfreq
        return str(self._number % N_SHEETS), sheet_of(start, self._filter.sfreq, self._page)
