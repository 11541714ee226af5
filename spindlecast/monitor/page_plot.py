"""A page of sleep as technicians score it: negative up, with lines 75 µV apart. The review draws it too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from spindlecast.base.block import Array
from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, LINE, PANEL, PINK, TEXT
from spindlecast.monitor.traces import NICE, SLOW_WAVE, draw_trigger, polylines
from spindlecast.sensors.units import MICROVOLT
from spindlecast.stream.mqtt.wire import SHEET_S, ScoringTrace

GAINS = (0.25, 0.5, 1.0, 2.0, 4.0)
BARS = {"eeg": 75.0, "eog": 75.0, "emg": 50.0, "band": 25.0}  # µV
BAR_SHARE, REACH = 0.4, 1.2  # of a row: the bar's height, and how far a trace may swing
COLOURS = {"eog": "#9fd8c4", "emg": "#d9b8cd", "band": "#8fc6ea"}
USUAL_RANGE = (1.0, 2000.0)  # µV; a median size outside it is taken for a channel whose unit is not known
LEFT, RIGHT, CENTRE = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight, Qt.AlignmentFlag.AlignHCenter
# The keys that score a stage.
STAGE_KEYS = {"W": "W", "0": "W", "1": "N1", "2": "N2", "3": "N3", "R": "R", "5": "R"}


def shown_rows(traces: Sequence[ScoringTrace], wants_spares: bool) -> list[int]:
    """EOG and EMG, with the usual derivations, or with the spare ones if they are wanted and there are any."""
    spares = wants_spares and any(trace.is_spare for trace in traces)
    return [row for row, trace in enumerate(traces) if trace.kind in ("eog", "emg") or trace.is_spare == spares]


class Shade(NamedTuple):
    """A spindle's span."""

    start: float
    end: float
    colour: str
    words: str = ""
    is_chosen: bool = False


@dataclass(frozen=True, eq=False)
class ShownPage:
    """samples: (n_samples, n_traces) from `start` on, NaN where there is none. stages: words by an epoch's onset.

    swept_to: the samples after this time are left of the page before. cursor: where a mark would begin or end.
    """

    start: float
    span: float
    sfreq: float
    traces: Sequence[ScoringTrace]
    samples: Array
    stages: dict[float, str]
    spindles: Sequence[Shade] = ()
    slow_waves: Sequence[Sequence[float]] = ()  # start and end
    triggers: Sequence[tuple[float, str]] = ()  # time and status
    notes: Sequence[tuple[float, str]] = ()
    unanalysed: Sequence[Sequence[float]] = ()  # start and end
    swept_to: float = math.inf
    cursor: float | None = None


class PagePlot(QWidget):
    """dragged: gives the times at which the mouse was pressed and let go."""

    dragged = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.page: ShownPage | None = None
        self.gain, self.words = 1.0, ""  # those are shown in place of a page
        self._area, self._pressed = QRectF(0, 0, 1, 1), 0.0

    def show_page(self, page: ShownPage | None, words: str = "") -> None:
        self.page, self.words = page, words
        self.update()

    def change_gain(self, steps: int) -> None:
        self.gain = GAINS[min(max(GAINS.index(self.gain) + steps, 0), len(GAINS) - 1)]
        self.update()

    def x_of(self, time: float) -> float:
        assert self.page is not None
        return self._area.left() + (time - self.page.start) / self.page.span * self._area.width()

    def row_of(self, number: int) -> QRectF:
        assert self.page is not None
        height = self._area.height() / len(self.page.traces)
        return QRectF(self._area.left(), self._area.top() + number * height, self._area.width(), height)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed = self._time_at(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.dragged.emit(self._pressed, self._time_at(event))

    def _time_at(self, event: QMouseEvent) -> float:
        share = min(max((event.position().x() - self._area.left()) / self._area.width(), 0), 1)
        return self.page.start + share * self.page.span if self.page else 0.0

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(PANEL))
            if (page := self.page) is None:
                _write(painter, QRectF(self.rect()), self.words, DIM, CENTRE)
                return
            metrics, line = painter.fontMetrics(), painter.fontMetrics().height()
            left = min(max(metrics.horizontalAdvance(trace.name) for trace in page.traces), 9 * line) + 10
            self._area = QRectF(left, 2.2 * line, self.width() - left - 4.4 * line, self.height() - 3.5 * line)
            self._draw_grid(painter, page, line)
            bars = [self._draw_scale(painter, page, number, line) for number in range(len(page.traces))]
            painter.setClipRect(QRectF(self._area.left(), 0, self._area.width(), self._area.bottom() + 1))
            self._draw_marks(painter, page, line)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for number, bar in enumerate(bars):
                self._draw_trace(painter, page, number, bar)

    def _draw_grid(self, painter: QPainter, page: ShownPage, line: int) -> None:
        area, step = self._area, 5 if page.span > 10 else 2
        for second in range(math.ceil(page.start), math.floor(page.start + page.span) + 1):
            x, is_edge = self.x_of(second), second % SHEET_S == 0
            painter.setPen(QColor(DIM if is_edge else LINE if second % 5 == 0 else "#20262f"))
            painter.drawLine(QPointF(x, 0 if is_edge else area.top()), QPointF(x, area.bottom()))
            if second % step == 0 and second >= 0:
                _write(painter, QRectF(x - 60, area.bottom() + 2, 120, line), theme.clock(second), DIM, CENTRE)
        for onset, words in page.stages.items():
            left, right = max(self.x_of(onset), area.left()), min(self.x_of(onset + SHEET_S), area.right())
            _write(painter, QRectF(left + 6, 0, right - left - 8, line), words, TEXT, LEFT)

    def _draw_scale(self, painter: QPainter, page: ShownPage, number: int, line: int) -> float:
        """Gives the height of the trace's bar, in its unit."""
        trace, row = page.traces[number], self.row_of(number)
        sizes = np.abs(page.samples[::5, number])
        size = float(np.median(sizes[known])) if (known := sizes > 0).any() else 0.0
        bar, unit = BARS.get(trace.kind, 0.0) if trace.unit == MICROVOLT.name else 0.0, trace.unit
        if trace.kind in ("eog", "emg") and size and not USUAL_RANGE[0] / 100 < size < USUAL_RANGE[1]:
            bar, unit = 0.0, "?"
        bar = bar or float(NICE[np.abs(np.log(NICE / (6 * size or 1))).argmin()])
        middle, half = row.center().y(), self._bar_pixels(row) / 2
        _write(painter, QRectF(0, middle - line / 2, row.left() - 8, line), trace.name, TEXT, RIGHT)
        painter.fillRect(QRectF(row.right() + 5, middle - half, 2, 2 * half), QColor(DIM))
        _write(
            painter, QRectF(row.right() + 11, middle - line / 2, 4.4 * line - 11, line), f"{bar:g} {unit}", DIM, LEFT
        )
        if trace.kind == "eeg":
            painter.setPen(pg.mkPen("#46505f", style=Qt.PenStyle.DashLine))
            for y in (middle - half, middle + half):
                painter.drawLine(QPointF(row.left(), y), QPointF(row.right(), y))
        return bar

    def _bar_pixels(self, row: QRectF) -> float:
        return BAR_SHARE * min(row.height(), self._area.height() / 4) * self.gain

    def _draw_marks(self, painter: QPainter, page: ShownPage, line: int) -> None:
        area = self._area
        for start, end in page.unanalysed:
            left, right = max(self.x_of(start), area.left()), min(self.x_of(end), area.right())
            painter.fillRect(QRectF(left, area.top(), right - left, area.height()), QColor(255, 255, 255, 16))
            _write(painter, QRectF(left + 4, area.top(), right - left - 4, line), "not analysed", DIM, LEFT)
        for shade in page.spindles:
            colour, left = QColor(shade.colour), self.x_of(shade.start)
            box = QRectF(left, area.top(), self.x_of(shade.end) - left, area.height())
            painter.fillRect(QRectF(left, area.top(), box.width(), 3), colour)
            if shade.is_chosen:
                painter.setPen(colour)
                painter.drawRect(box)
            _write(
                painter,
                QRectF(box.center().x() - 60, area.bottom() - line - 4, 120, line),
                shade.words,
                shade.colour,
                CENTRE,
            )
            colour.setAlpha(34)
            painter.fillRect(box, colour)
        for start, end in page.slow_waves:
            left = self.x_of(start)
            painter.fillRect(QRectF(left, area.bottom() - 4, self.x_of(end) - left - 2, 4), QColor(SLOW_WAVE))
        for time, status in page.triggers:
            draw_trigger(painter, status, self.x_of(time), area.top() - 0.8 * line, area)
        for number, (time, words) in enumerate(page.notes):
            x = self.x_of(time)
            painter.setPen(pg.mkPen(PINK, style=Qt.PenStyle.DashLine))
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            room, top = area.width() / 3, area.top() + 4 + number % 3 * line
            is_at_edge = x + room / 2 > area.right()
            box = QRectF(
                x - room - 4 if is_at_edge else x + 4,
                top,
                room if is_at_edge else min(room, area.right() - x - 4),
                line,
            )
            _write(painter, box, words, PINK, RIGHT if is_at_edge else LEFT)
        for moment in (page.cursor, page.swept_to):
            if moment is not None and moment < math.inf:
                painter.setPen(QColor(TEXT))
                painter.drawLine(QPointF(self.x_of(moment), area.top()), QPointF(self.x_of(moment), area.bottom()))

    def _draw_trace(self, painter: QPainter, page: ShownPage, number: int, bar: float) -> None:
        row, times = self.row_of(number), page.start + np.arange(len(page.samples)) / page.sfreq
        reach = REACH * row.height()
        x = row.left() + (times - page.start) / page.span * row.width()
        y = row.center().y() + (page.samples[:, number] / bar * self._bar_pixels(row)).clip(-reach, reach)
        colour = COLOURS.get(page.traces[number].kind, "#d5dce6")
        for part, shade in ((times <= page.swept_to, colour), (times > page.swept_to + 0.3, "#4a5363")):
            painter.setPen(pg.mkPen(shade))
            for polygon in polylines(x[part], y[part]):
                painter.drawPolyline(polygon)


def _write(painter: QPainter, box: QRectF, text: str, colour: str, align: Qt.AlignmentFlag) -> None:
    painter.setPen(QColor(colour))
    cut = painter.fontMetrics().elidedText(text.replace("\t", " "), Qt.TextElideMode.ElideRight, int(box.width()) + 1)
    painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter, cut)
