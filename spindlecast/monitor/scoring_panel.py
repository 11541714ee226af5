"""The scoring view: the page under way, or an earlier one, and the stages that keys give them."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtWidgets import QLabel

from spindlecast.monitor import theme
from spindlecast.monitor.page_plot import PagePlot, Shade, ShownPage, shown_rows
from spindlecast.monitor.sleep_so_far import SleepSoFar
from spindlecast.monitor.theme import DIM, ElidedLabel, Panel, Veil
from spindlecast.monitor.traces import key_to_marks
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt.wire import PAGE_S, SHEET_S

KEYS = (
    "W 1 2 3 R: score the page   ·   Backspace: take that back   ·   ← →: page   ·   End: the present   ·   "
    "↑ ↓: size   ·   B: other side   ·   N: note   ·   P: pause"
)


class ScoringPanel(Panel):
    """order: sends an action, with a stage and more fields; and gives whether the run may take it.

    chosen: the onset of the page, or None while the view follows the present.
    """

    def __init__(self, order: Callable[..., bool]) -> None:
        super().__init__("Scoring")
        self.plot, self._key, self._order = PagePlot(), QLabel(), order
        self.veil = Veil(self.plot)
        self._key.setMinimumWidth(1)
        self.bar.addWidget(self._key)
        self.body.addWidget(self.plot, 1)
        self.body.addWidget(ElidedLabel(KEYS, DIM))
        self.chosen: float | None = None
        self.shows_spares = False
        self._nap: WatchedRun | None = None

    @property
    def newest(self) -> float:
        """The onset of the page under way."""
        return self._nap.sheets.end // SHEET_S * SHEET_S if self._nap else 0.0

    @property
    def onset(self) -> float:
        return self.newest if self.chosen is None else self.chosen

    def show_nap(self, nap: WatchedRun | None) -> None:
        self._nap, self.chosen = nap, None
        self._key.setText(key_to_marks(list(nap.layout.bands), nap.layout.blind) if nap and nap.layout else "")

    def go_to(self, time: float) -> None:
        onset = max(time, 0) // SHEET_S * SHEET_S if time < math.inf else time
        self.chosen = onset if onset < self.newest else None

    def turn(self, pages: int) -> None:
        self.go_to(self.onset + pages * SHEET_S)

    def turn_side(self) -> None:
        self.shows_spares = not self.shows_spares

    def score(self, stage: str) -> None:
        """On the page under way it also holds from now on. Scoring an earlier page never bears on the stimulation."""
        if self.plot.page is None:
            return
        if not self._order("score", stage, onset=self.plot.page.start if self.chosen is None else self.chosen):
            return
        if self.chosen is None:
            self._order("stage", stage)
        elif stage != "auto":  # it stops short of the present, so that a key pressed once too often sets no stage
            self.go_to(min(self.chosen + SHEET_S, self.newest - SHEET_S))

    def refresh(self, sleep: SleepSoFar) -> None:
        nap, onset = self._nap, self.onset
        self.title.setText(
            "Scoring: " + ("the page under way" if self.chosen is None else "AN EARLIER PAGE") + ". Negative is up."
        )
        self.title.colour = DIM if self.chosen is None else theme.YELLOW
        if (
            nap is None
            or nap.layout is None
            or nap.sheets.n_traces != len(nap.layout.scoring)
            or not nap.layout.scoring
        ):
            is_old = nap and nap.layout and not nap.layout.scoring
            self.plot.show_page(
                None, "This run is of an earlier release, and sends no traces for scoring." * bool(is_old)
            )
            return
        samples, swept_to = nap.sheets.read(onset, SHEET_S), math.inf
        if self.chosen is None:
            swept_to, rest = nap.sheets.end, slice(round((nap.sheets.end - onset) * nap.sheets.sfreq) + 1, None)
            samples[rest] = nap.sheets.read(onset - SHEET_S, SHEET_S)[rest]
        traces, bands = nap.layout.scoring, list(nap.layout.bands)
        rows = shown_rows(traces, self.shows_spares)
        pages = [page for number, page in nap.pages.items() if abs(number - onset // PAGE_S) <= 1]
        missing = "   (its signal did not reach this monitor)" * bool(np.isnan(samples).all())

        def is_in_view(start: float, end: float) -> bool:
            return end >= onset and start < onset + SHEET_S

        # The newest rows come before their page does.
        spindles = {(*span, band) for page in pages for band, spans in page.spans.items() for span in spans.tolist()}
        spindles |= {(*event.span, event.band) for event in nap.events.values() if abs(event.peak - onset) < PAGE_S}
        waves = {(start, end) for page in pages for start, end in page.slow_waves.tolist()}
        waves |= {(wave.start, wave.end) for wave in nap.slow_waves}
        triggers = {trigger for page in pages for trigger in page.triggers}
        triggers |= {(trigger.stimulate_at, trigger.status) for trigger in nap.triggers.values()}
        page = ShownPage(
            start=onset,
            span=SHEET_S,
            sfreq=nap.sheets.sfreq,
            traces=[traces[row] for row in rows],
            samples=samples[:, rows],
            stages={onset: sleep.words_for(onset) + missing},
            spindles=[
                Shade(start, end, theme.band_colour(band, bands))
                for start, end, band in sorted(spindles)
                if is_in_view(start, end)
            ],
            slow_waves=[wave for wave in waves if is_in_view(*wave)],
            triggers=[(time, status) for time, status in triggers if is_in_view(time, time)],
            notes=[(note.onset, note.text) for note in sleep.notes if is_in_view(note.onset, note.onset)],
            swept_to=swept_to,
        )
        self.plot.show_page(page)
