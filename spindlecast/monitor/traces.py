"""The scrolling traces, with spindle power beneath them."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPolygonF
from PySide6.QtWidgets import QLabel, QMenu, QWidget

from spindlecast.base.block import Array
from spindlecast.monitor import theme
from spindlecast.monitor.theme import DIM, LINE, PANEL, TEXT, YELLOW, Dropdown, Panel, Veil
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt.wire import Entry

SPANS_S, GAINS = (10, 5, 20, 30), (1.0, 2.0, 4.0, 0.5)
MOST_SHOWN = 8  # at first
POWER_SHARE, POWER_RANGE = 0.22, (0.7, 200.0)
MARKS = {"sent": (YELLOW, True), "sham": (YELLOW, False), "hidden": (TEXT, True), "disarmed": (DIM, False)}
SLOW_WAVE = "#009e73"
NICE = np.outer(10.0 ** np.arange(-6, 9), [1, 2, 4]).ravel()


class TracePlot(QWidget):
    """Painted directly, as one shift of ready-made lines a frame costs a fraction of what a scene of items does."""

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.nap: WatchedRun | None = None
        self.shown: list[int] = []
        self.events_in_view: list[Entry] = []
        self.span, self.gain, self.edge, self.frames = SPANS_S[0], 1.0, 0.0, 0
        self.scales: dict[str, float] = {}  # for each unit, how much of it one row is high
        self._lines: dict[int | str, list[QPolygonF]] = {}

    def prepare(self) -> None:
        """Make the lines anew from the nap's signal, in seconds and in rows."""
        nap, self._lines = self.nap, {}
        if nap is None or nap.layout is None or not nap.traces.size:
            return
        recent, units = slice(-round((self.span + 1) * nap.sfreq), None), list(nap.layout.traces.values())
        times = (nap.end - np.arange(len(nap.traces))[::-1] / nap.sfreq)[recent]
        for unit in {units[trace] for trace in self.shown}:
            sizes = np.abs(nap.traces[::7, [trace for trace in self.shown if units[trace] == unit]])
            wanted = 9 * np.median(sizes[known]) if (known := sizes > 0).any() else 100.0
            if not 0.55 < self.scales.get(unit, 0) / wanted < 2.2:  # a scale that stands still is easier to read
                self.scales[unit] = float(NICE[np.abs(np.log(NICE / wanted)).argmin()])
        for trace in self.shown:
            self._lines[trace] = polylines(
                times, (-nap.traces[recent, trace] * self.gain / self.scales[units[trace]]).clip(-1.5, 1.5)
            )
        for band, power in nap.strongest.items():
            self._lines[band] = polylines(times[::2], _height(np.where(power > 0, power, np.nan)[recent][::2]))

    def paintEvent(self, event: QPaintEvent) -> None:
        self.frames += 1
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(PANEL))
            if self.nap and self.nap.layout and self._lines:
                self._paint(painter, self.nap)

    def _paint(self, painter: QPainter, nap: WatchedRun) -> None:
        assert nap.layout is not None
        names, units, bands = list(nap.layout.traces), list(nap.layout.traces.values()), list(nap.layout.bands)
        metrics, line = painter.fontMetrics(), painter.fontMetrics().height()
        left = (
            min(max(metrics.horizontalAdvance(text) for text in ["power", *(names[k] for k in self.shown)]), 10 * line)
            + 10
        )
        area = QRectF(left, 0.8 * line, self.width() - left - 4.2 * line, self.height() - 2.1 * line)
        below = QRectF(
            area.left(), area.bottom() - POWER_SHARE * area.height(), area.width(), POWER_SHARE * area.height()
        )
        row, pace = (below.top() - area.top() - 6) / max(len(self.shown), 1), area.width() / self.span
        high = min(row, 6 * line)

        def x(time: float) -> float:
            return area.right() - (self.edge - time) * pace

        def write(box: QRectF, text: str, colour: str, align: Qt.AlignmentFlag) -> None:
            painter.setPen(QColor(colour))
            cut = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(box.width()) + 1)
            painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter, cut)

        step = 1 if self.span <= 10 else 5
        for second in range(max(int(np.ceil((self.edge - self.span) / step)), 0) * step, int(self.edge) + 1, step):
            painter.setPen(QColor("#20262f"))
            painter.drawLine(QPointF(x(second), area.top()), QPointF(x(second), area.bottom()))
            if second % (2 * step) == 0:
                write(
                    QRectF(x(second) - 60, area.bottom() + 2, 120, line),
                    theme.clock(second),
                    DIM,
                    Qt.AlignmentFlag.AlignHCenter,
                )
        barred = set()
        for place, trace in enumerate(self.shown):
            middle = area.top() + (place + 0.5) * row
            write(QRectF(0, middle - line / 2, left - 8, line), names[trace], TEXT, Qt.AlignmentFlag.AlignRight)
            if units[trace] not in barred and units[trace] in self.scales:
                barred.add(units[trace])
                painter.fillRect(QRectF(area.right() + 5, middle - high / 4, 2, high / 2), QColor(DIM))
                for shift, text in ((-line, f"{self.scales[units[trace]] / self.gain / 2:g}"), (0, units[trace])):
                    write(
                        QRectF(area.right() + 11, middle + shift, 4 * line - 11, line),
                        text,
                        DIM,
                        Qt.AlignmentFlag.AlignLeft,
                    )
        level = below.bottom() + float(_height(np.array(nap.layout.threshold))) * below.height()
        write(QRectF(0, below.center().y() - line / 2, left - 8, line), "power", DIM, Qt.AlignmentFlag.AlignRight)
        for shift, text in ((-line, f"{nap.layout.threshold:g} ×"), (0, "median")):
            write(QRectF(area.right() + 6, level + shift, 4 * line, line), text, DIM, Qt.AlignmentFlag.AlignLeft)
        painter.setPen(pg.mkPen(DIM, style=Qt.PenStyle.DashLine))
        painter.drawLine(QPointF(area.left(), level), QPointF(area.right(), level))
        painter.setPen(QColor(LINE))
        painter.drawLine(below.bottomLeft(), below.bottomRight())

        painter.setClipRect(area.adjusted(0, -line, 0, 0))
        for entry in self.events_in_view:
            colour = QColor(theme.band_colour(entry.band, bands))
            start, end = x(entry.span[0]), x(entry.span[1])
            painter.fillRect(QRectF(start, area.top(), end - start, 3), colour)
            colour.setAlpha(38)
            painter.fillRect(QRectF(start, area.top(), end - start, below.top() - area.top() - 6), colour)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(pg.mkPen(SLOW_WAVE, width=2))
        for wave in nap.slow_waves:
            if wave.end > self.edge - self.span:
                course = ((wave.start, 0), (wave.trough, 5), (wave.peak, -5), (wave.end, 0))
                painter.drawPolyline([QPointF(x(time), below.top() - 6 + height) for time, height in course])
        for trigger in nap.triggers.values():
            if trigger.stimulate_at > self.edge - self.span - 1:
                draw_trigger(painter, trigger.status, x(trigger.stimulate_at), 1, area)
        curves: list[tuple[int | str, str, float, float]] = [
            (trace, "#c9d2de", area.top() + (place + 0.5) * row, high) for place, trace in enumerate(self.shown)
        ]
        curves += [(band, theme.band_colour(band, bands), below.bottom(), below.height()) for band in bands]
        for key, shade, top, size in curves:
            painter.resetTransform()
            painter.translate(x(0), top)
            painter.scale(pace, size)
            painter.setPen(pg.mkPen(shade))
            for polygon in self._lines.get(key, ()):
                painter.drawPolyline(polygon)


def draw_trigger(painter: QPainter, status: str, x: float, top: float, area: QRectF) -> None:
    """A line across the area, below a triangle that begins at `top`."""
    shade, filled = MARKS.get(status, (theme.RED, False))
    painter.setPen(pg.mkPen(shade, style=Qt.PenStyle.SolidLine if filled else Qt.PenStyle.DotLine))
    painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
    painter.setPen(pg.mkPen(shade))
    painter.setBrush(QColor(shade if filled else PANEL))
    painter.drawPolygon([QPointF(x - 6, top), QPointF(x + 6, top), QPointF(x, area.top())])
    painter.setBrush(Qt.BrushStyle.NoBrush)


def key_to_marks(bands: list[str], is_blind: bool = False) -> str:
    """HTML."""
    keys = [(theme.band_colour(band, bands), f"■ {band[:8]}") for band in bands[:3]]
    stimuli = [(TEXT, "▼ stimulus or sham")] if is_blind else [(YELLOW, "▼ sent"), (YELLOW, "▽ sham")]
    return theme.legend(*keys, (SLOW_WAVE, "▬ slow wave"), *stimuli, (DIM, "▽ disarmed")) + " &nbsp;"


def _height(power: Array) -> Array:
    low, high = np.log(POWER_RANGE)
    return -(np.log(power.clip(*POWER_RANGE)) - low) / (high - low)


def polylines(x: Array, y: Array) -> list[QPolygonF]:
    """One for each stretch without NaN."""
    edges = np.flatnonzero(np.diff(np.isfinite(y), prepend=False, append=False)).reshape(-1, 2)
    polygons = [pg.functions.create_qpolygonf(int(stop - start)) for start, stop in edges]
    for polygon, (start, stop) in zip(polygons, edges, strict=True):
        pg.functions.ndarray_from_qpolygonf(polygon)[:] = np.column_stack([x[start:stop], y[start:stop]])
    return polygons


class Traces(Panel):
    def __init__(self) -> None:
        super().__init__("Signal")
        self.scope, self._key, self.menu = TracePlot(), QLabel(), QMenu(self)
        self.veil = Veil(self.scope)
        self._span, self._gain = (
            Dropdown(*(f"{span} s" for span in SPANS_S)),
            Dropdown(*(f"{gain:g} ×" for gain in GAINS)),
        )
        chooser = theme.button("Traces ▾")
        chooser.setMenu(self.menu)
        self._key.setMinimumWidth(1)
        for widget in (self._key, chooser, self._span, self._gain):
            self.bar.addWidget(widget)
        self.body.addWidget(self.scope, 1)
        for signal in (self._span.activated, self._gain.activated, self.menu.triggered):
            signal.connect(self._choose)
        self._end, self._revision, self._pace, self._last = 0.0, -1, 1.0, (0.0, 0.0)

    def show_nap(self, nap: WatchedRun | None) -> None:
        self.scope.nap, self.scope.scales, self._revision = nap, {}, -1
        self.menu.clear()
        for number, name in enumerate(nap.layout.traces if nap and nap.layout else ()):
            action = self.menu.addAction(name.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(number < MOST_SHOWN)
        self._key.setText(key_to_marks(list(nap.layout.bands), nap.layout.blind) if nap and nap.layout else "")
        self._choose()

    def advance(self, now: float, moving: bool) -> None:
        """One frame. Between messages the right edge moves on at the pace at which signal has been coming."""
        scope, nap = self.scope, self.scope.nap
        if nap is None:
            return
        if nap.end != self._end or nap.revision != self._revision:
            if nap.end != self._end:
                if nap.moved - self._last[0] > 1:
                    self._pace, self._last = (
                        min((nap.end - self._last[1]) / (nap.moved - self._last[0]), 100),
                        (nap.moved, nap.end),
                    )
                scope.prepare()
            self._end, self._revision = nap.end, nap.revision
            scope.events_in_view = [event for event in nap.events.values() if event.peak > nap.end - SPANS_S[-1] - 1]
        edge = nap.end + max(self._pace, 0) * min(now - nap.moved - 0.13, 0) if moving else nap.end
        if edge > scope.edge or edge < scope.edge - 0.5 * max(self._pace, 1):
            scope.edge = edge
            scope.update()

    def _choose(self) -> None:
        self.scope.shown = [number for number, action in enumerate(self.menu.actions()) if action.isChecked()]
        self.scope.span, self.scope.gain = SPANS_S[self._span.currentIndex()], GAINS[self._gain.currentIndex()]
        self.scope.prepare()
        self.scope.update()
