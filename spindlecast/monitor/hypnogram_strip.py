"""A hypnogram as a strip, in which a click chooses an epoch."""

from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from spindlecast.monitor.theme import DIM, LINE, ORANGE, PINK, SKY, TEXT, YELLOW

LEVELS = ("W", "R", "N1", "N2", "N3")  # from the top
COLOURS = {"W": TEXT, "R": ORANGE}
STEPS_MIN = (1, 2, 5, 10, 20, 30, 60, 120, 1440)


class HypnogramStrip(QWidget):
    """spans: the onset, length and stage of each. end: of the axis. chosen: a stretch to point out. notes: times."""

    clicked = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.spans: Sequence[tuple[float, float, str]] = ()
        self.notes: Sequence[float] = ()
        self.chosen: tuple[float, float] | None = None
        self.end = 300.0

    def sizeHint(self) -> QSize:
        return QSize(200, round(4.6 * self.fontMetrics().height()))

    def area(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(1.5 * line, 0, self.width() - 2.5 * line, self.height() - 0.8 * line)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        area = self.area()
        self.clicked.emit(min(max((event.position().x() - area.left()) / area.width(), 0), 1) * self.end)

    def paintEvent(self, event: QPaintEvent) -> None:
        area = self.area()
        row, pace = area.height() / len(LEVELS), area.width() / self.end
        heights = {stage: (level + 0.5) * row for level, stage in enumerate(LEVELS)}
        with QPainter(self) as painter:
            self._draw_axes(painter, area, heights)
            before = None
            for onset, length, stage in self.spans:
                left, y = area.left() + onset * pace, heights.get(stage)
                if y is not None and before and before[0] > onset - 1 and before[1] != y:
                    painter.setPen(QColor(DIM))
                    painter.drawLine(QPointF(left, before[1]), QPointF(left, y))
                if y is not None:
                    painter.fillRect(QRectF(left, y - 1.5, max(length * pace, 1), 3), QColor(COLOURS.get(stage, SKY)))
                    before = onset + length, y
            for time in self.notes:
                painter.fillRect(QRectF(area.left() + time * pace - 1, area.bottom() - 4, 2, 5), QColor(PINK))
            if self.chosen:
                (start, end), colour = self.chosen, QColor(YELLOW)
                colour.setAlpha(110)
                painter.fillRect(
                    QRectF(area.left() + start * pace, 0, max((end - start) * pace, 2), area.height()), colour
                )

    def _draw_axes(self, painter: QPainter, area: QRectF, heights: dict[str, float]) -> None:
        font, line = painter.font(), self.fontMetrics().height()
        font.setPixelSize(max(round(0.68 * line), 8))
        painter.setFont(font)
        for stage, y in heights.items():
            painter.setPen(QColor(LINE))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            painter.setPen(QColor(DIM))
            painter.drawText(QRectF(0, y - line / 2, area.left(), line), Qt.AlignmentFlag.AlignVCenter, stage)
        step = next((step for step in STEPS_MIN if self.end / 60 / step <= 10), STEPS_MIN[-1])
        for minute in range(0, int(self.end / 60) + 1, step):
            box = QRectF(area.left() + 60 * minute * area.width() / self.end - 40, area.bottom(), 80, 0.8 * line)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, f"{minute}" + " min" * (minute == step))
