"""The review's window: a page of signal, the hypnogram, and the keys."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QLabel, QMainWindow, QVBoxLayout, QWidget

from spindlecast.base.errors import InputError
from spindlecast.base.hypnogram import spans_of
from spindlecast.base.stages import STAGES
from spindlecast.monitor import theme
from spindlecast.monitor.hypnogram_strip import HypnogramStrip
from spindlecast.monitor.page_plot import STAGE_KEYS, PagePlot, Shade, ShownPage, shown_rows
from spindlecast.monitor.theme import DIM, GREEN, RED, TEXT, YELLOW, ElidedLabel, Panel
from spindlecast.monitor.traces import key_to_marks
from spindlecast.preprocessing.signals import band_gain
from spindlecast.review.material import Candidate, RunMaterial
from spindlecast.review.verdict_book import SHORTEST_S, VerdictBook
from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.stream.mqtt.wire import ScoringTrace

NEAR_S = 10.0  # the span of a close look
KEYS = (
    "A: accept   ·   X: reject   ·   U: undo that   ·   J K: next and previous event   ·   "
    "M: begin and end a new one at the cursor (Shift or Ctrl with ← →), or drag",
    "W 1 2 3 R: stage at the cursor   ·   Backspace: undo that   ·   ← →: page   ·   Z: 10 or 30 s   ·   "
    "↑ ↓: size   ·   B: other side   ·   Negative is up",
)
VERDICT_COLOURS = {"accepted": GREEN, "added": GREEN, "rejected": RED}


class ReviewWindow(QMainWindow):
    """chosen: the spindle that a verdict is for; None on a page without any. marked_from: the start of a new one."""

    def __init__(self, material: RunMaterial, book: VerdictBook) -> None:
        super().__init__()
        self.setWindowTitle(f"spindlecast review: {material.name}")
        self._material, self.book = material, book
        self.plot, self.strip = PagePlot(), HypnogramStrip()
        self.heading, self.message, self._panel = ElidedLabel(), ElidedLabel(colour=YELLOW), Panel("")
        self.start, self.span, self.moment, self.shows_spares = 0.0, NEAR_S, NEAR_S / 2, False
        self.chosen: Candidate | None = None
        self.marked_from: float | None = None
        self._sensor, self._band = material.sensors.names[0], material.bands[-1]
        self._lay_out()
        self._connect()
        if book.spindles:
            self._choose(next((spindle for spindle in book.spindles if not book.said_of(spindle)), book.spindles[-1]))
        self._draw()

    def _lay_out(self) -> None:
        self.heading.setObjectName("tile")
        key = QLabel(key_to_marks([band.name for band in self._material.bands], self._material.is_blind))
        key.setMinimumWidth(1)
        self._panel.bar.addWidget(key)
        for part in (self.plot, self.strip):
            self._panel.body.addWidget(part, part is self.plot)
        self.setCentralWidget(whole := QWidget())
        column = QVBoxLayout(whole)
        column.setSpacing(3)
        for widget in (self.heading, self.message, self._panel, *(ElidedLabel(keys, DIM) for keys in KEYS)):
            column.addWidget(widget, widget is self._panel)
        self.setMinimumSize(960, 540)

    def _connect(self) -> None:
        once: dict[str, Callable[[], object]] = {
            "A": partial(self._judge, self.book.accept),
            "X": partial(self._judge, self.book.reject),
            "U": self._withdraw,
            "M": self._mark,
            "Z": self._zoom,
            "B": lambda: setattr(self, "shows_spares", not self.shows_spares),
            "Up": partial(self.plot.change_gain, 1),
            "Down": partial(self.plot.change_gain, -1),
            "Backspace": partial(self._score, None),
            "Home": partial(self._turn_to, 0.0),
            "End": partial(self._turn_to, self._material.duration),
            **{key: partial(self._score, stage) for key, stage in STAGE_KEYS.items()},
        }
        moves: dict[str, Callable[[], object]] = {"J": partial(self._step, 1), "K": partial(self._step, -1)}
        for key, sign in (("Left", -1), ("Right", 1)):
            moves[key] = partial(self._turn, sign)
            moves[f"Shift+{key}"], moves[f"Ctrl+{key}"] = partial(self._move, 0.1 * sign), partial(self._move, sign)
        for keys in (once, moves):
            theme.bind(self, {key: partial(self._do, action) for key, action in keys.items()}, repeats=keys is moves)
        self.strip.clicked.connect(lambda time: self._do(partial(self._turn_to, time)))
        self.plot.dragged.connect(lambda pressed, let_go: self._do(partial(self._drag, pressed, let_go)))

    def resizeEvent(self, event: QResizeEvent) -> None:
        theme.size_type(self)

    def _do(self, action: Callable[[], object]) -> None:
        self.message.setText("")
        try:
            action()
        except InputError as error:
            self.message.setText(str(error))
        self._draw()

    def _choose(self, spindle: Candidate | None, moves: bool = True) -> None:
        self.chosen = spindle
        if spindle:
            self._sensor, self._band = self._material.sensor_for(spindle), self._material.band_named(spindle.band)
        if spindle and moves:
            self.moment, self.marked_from = (spindle.start + spindle.end) / 2, None
            self.start = self.moment - self.span / 2

    def _step(self, by: int) -> None:
        spindles = self.book.spindles
        if self.chosen in spindles:
            number = spindles.index(self.chosen) + by
        else:
            number = sum(spindle.start < self.moment for spindle in spindles) - (by < 0)
        if not 0 <= number < len(spindles):
            raise InputError(f"There is no event {'after' if by > 0 else 'before'} this. Every verdict has been saved.")
        self._choose(spindles[number])

    def _judge(self, verdict: Callable[[Candidate], None]) -> None:
        if self.chosen is None:
            raise InputError("No event is chosen. Click one, or press J.")
        verdict(self.chosen)
        if self.chosen not in self.book.spindles:
            self.chosen = None
        self._step(1)

    def _withdraw(self) -> None:
        if self.chosen:
            self.book.withdraw(self.chosen)
            self.chosen = self.chosen if self.chosen in self.book.spindles else None

    def _turn_to(self, time: float) -> None:
        """To the page that holds it, and that page's first event."""
        self.start = min(max(time, 0), self._material.duration - 1e-3) // self.span * self.span
        self.moment, self.marked_from = self.start + self.span / 2, None
        in_view = (spindle for spindle in self.book.spindles if self.start <= spindle.start < self.start + self.span)
        self._choose(next(in_view, None), moves=False)

    def _turn(self, pages: int) -> None:
        self._turn_to(self.start + (0.5 + pages) * self.span)

    def _zoom(self) -> None:
        self.span = NEAR_S if self.span == EPOCH_S else EPOCH_S
        self.start = self._epoch if self.span == EPOCH_S else self.moment - self.span / 2
        if self.chosen and not self._is_in_view(self.chosen.start, self.chosen.end):
            self.chosen = None

    def _move(self, seconds: float) -> None:
        self.moment = min(max(self.moment + seconds, 0), self._material.duration)
        self.start = min(max(self.start, self.moment - self.span), self.moment)
        if self.chosen and not self._is_in_view(self.chosen.start, self.chosen.end):
            self.chosen = None

    def _mark(self) -> None:
        first, self.marked_from = self.marked_from, self.moment if self.marked_from is None else None
        if first is not None:
            self._choose(self.book.add(min(first, self.moment), max(first, self.moment)), moves=False)
            if any(start <= (first + self.moment) / 2 < end for start, end in self._material.unanalysed):
                self.message.setText("It is saved. It counts for no density, since this time was not analysed.")

    def _drag(self, pressed: float, let_go: float) -> None:
        self.moment = let_go
        if abs(let_go - pressed) >= SHORTEST_S:
            self.marked_from = pressed
            self._mark()
        else:
            self._choose(next((s for s in self.book.spindles if s.start <= let_go <= s.end), self.chosen), moves=False)

    @property
    def _epoch(self) -> float:
        """The onset of that at the cursor."""
        return min(max(self.moment, 0), self._material.duration - 1e-3) // EPOCH_S * EPOCH_S

    def _score(self, stage: str | None) -> None:
        """A whole page is turned once it is scored."""
        self.book.score(self._epoch, stage)
        if stage and (self.start, self.span) == (self._epoch, EPOCH_S):
            self._turn(1)

    def _is_in_view(self, start: float, end: float) -> bool:
        return end >= self.start and start <= self.start + self.span

    def _draw(self) -> None:
        book, chosen = self.book, self.chosen
        counts = Counter(map(book.said_of, book.spindles))
        tally = ", ".join(f"{counts[name]} {name}" for name in ("accepted", "rejected", "added"))
        self._panel.title.setText(f"{tally}, {counts['']} without a verdict")
        self.heading.colour = VERDICT_COLOURS.get(book.said_of(chosen), TEXT) if chosen else DIM
        self.heading.setText(
            f"Event {book.spindles.index(chosen) + 1} of {len(book.spindles)} at {theme.clock(chosen.start)}:  "
            f"{chosen.words}   {book.said_of(chosen)}"
            if chosen
            else "No event is chosen"
        )
        self.heading.update()
        self.strip.spans, self.strip.end = spans_of(book.hypnogram), max(self._material.duration, EPOCH_S)
        self.strip.chosen = self.start, self.start + self.span
        self.strip.update()
        self.plot.show_page(self._page())

    def _page(self) -> ShownPage:
        material, band, sfreq = self._material, self._band, self._material.sensors.sfreq
        first, last = round(self.start * sfreq), round((self.start + self.span) * sfreq)
        rows = shown_rows(material.traces, self.shows_spares)
        sensor, unit = material.sensors.pick([self._sensor]), material.sensor_unit
        traces = [material.traces[row] for row in rows]
        columns = [material.scoring.read(first, last)[:, rows]]
        if self._sensor not in [trace.name for trace in traces]:
            traces.append(ScoringTrace(self._sensor, material.sensor_kind, unit))
            columns.append(sensor.read(first, last))
        traces.append(ScoringTrace(f"{self._sensor}, {band.low:g}-{band.high:g} Hz", "band", unit))
        columns.append(sensor.analytic(first, last, band_gain(band.low, band.high)).real)
        samples, times = np.hstack(columns), np.arange(first, last) / sfreq
        samples[(times < 0) | (times >= len(material.sensors.searched) / sfreq)] = np.nan
        shades = [
            self._shade(spindle) for spindle in self.book.spindles if self._is_in_view(spindle.start, spindle.end)
        ]
        if self.marked_from is not None:
            shades.append(Shade(min(self.marked_from, self.moment), max(self.marked_from, self.moment), YELLOW, "new"))
        epochs = range(max(math.floor(self.start / EPOCH_S), 0), math.ceil((self.start + self.span) / EPOCH_S))
        return ShownPage(
            start=self.start,
            span=self.span,
            sfreq=sfreq,
            traces=traces,
            samples=samples,
            stages={number * EPOCH_S: self._stage_words(number) for number in epochs},
            spindles=shades,
            slow_waves=[wave for wave in material.slow_waves.tolist() if self._is_in_view(*wave)],
            triggers=[(time, status) for time, status in material.triggers if self._is_in_view(time, time)],
            notes=[(time, text) for time, text in material.notes if self._is_in_view(time, time)],
            unanalysed=[span for span in material.unanalysed.tolist() if self._is_in_view(*span)],
            cursor=self.moment,
        )

    def _shade(self, spindle: Candidate) -> Shade:
        said, bands = self.book.said_of(spindle), [band.name for band in self._material.bands]
        colour = VERDICT_COLOURS.get(said) or theme.band_colour(spindle.band, bands)
        return Shade(spindle.start, spindle.end, colour, said, spindle == self.chosen)

    def _stage_words(self, number: int) -> str:
        stage = str(self.book.hypnogram.stage_at(np.array((number + 0.5) * EPOCH_S)))
        staging = self._material.staging
        by = ", by a model" * (staging.source == "model" and not staging.n_by_person)
        by = ", corrected" if self.book.is_corrected(number * EPOCH_S) else by
        return f"Epoch {number + 1}" + (f":  {stage}{by}" if stage in STAGES else "")
