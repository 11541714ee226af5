"""Colours, type and the small parts that all panels share. The hues are Okabe and Ito's, which all eyes tell apart."""

import html
from collections.abc import Callable, Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QKeySequence, QPainter, QPaintEvent, QShortcut
from PySide6.QtWidgets import QApplication, QComboBox, QFrame, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from spindlecast.base.block import Array

BACK, PANEL, LINE, DIM, TEXT = "#0e1116", "#171b22", "#2c333f", "#8f9aab", "#e3e8ef"
ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PINK = (
    "#E69F00",
    "#56B4E9",
    "#2fc596",
    "#F0E442",
    "#0072B2",
    "#D55E00",
    "#CC79A7",
)
# For each degree of concern: the colour of the words, and of their ground.
LEVELS = {
    "good": (GREEN, PANEL),
    "calm": (SKY, PANEL),
    "warn": (YELLOW, PANEL),
    "off": (DIM, PANEL),
    "alarm": ("#ffffff", "#c23b00"),
    "armed": ("#000000", YELLOW),
}
STYLE = f"""
QWidget {{ color: {TEXT}; }}
QMainWindow, QMessageBox, QMenu, QToolTip, QComboBox QAbstractItemView {{ background: {BACK}; color: {TEXT}; }}
QMenu::item:selected {{ background: {LINE}; }}
QLabel#tile, QLabel#headline {{ font-weight: bold; }}
QFrame#panel {{ background: {PANEL}; border-radius: 6px; }}
QPushButton, QComboBox {{ background: {LINE}; border: none; border-radius: 4px; padding: 3px 10px; }}
QComboBox::drop-down {{ border: none; width: 0; }}
QPushButton::menu-indicator {{ width: 0; }}
QPushButton:hover, QComboBox:hover {{ background: #3b4453; }}
QPushButton:checked {{ background: {BLUE}; }}
QPushButton:disabled, QComboBox:disabled {{ color: #5b6575; background: #1d222b; }}
QPushButton#disarm {{ border: 2px solid {RED}; border-radius: 6px; font-weight: bold; background: {PANEL}; }}
QPushButton#disarm[armed="true"], QPushButton#disarm:hover {{ background: {RED}; color: white; }}
QPushButton#alarm {{ background: #c23b00; color: white; font-weight: bold; border-radius: 6px; padding: 8px; }}
QLabel#permit {{ font-weight: bold; }}
QLineEdit, QSpinBox {{ background: {LINE}; border: none; border-radius: 4px; padding: 3px 6px; }}
QSpinBox::up-button, QSpinBox::down-button {{ width: 0; }}
QTableView {{ background: {PANEL}; border: none; selection-background-color: {BLUE}; outline: none; }}
QHeaderView, QHeaderView::section {{ background: {PANEL}; color: {DIM}; border: none; padding-left: 3px; }}
QScrollBar:vertical {{ background: {PANEL}; width: 8px; }}
QScrollBar::handle:vertical {{ background: {LINE}; border-radius: 4px; min-height: 20px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
"""


def application() -> QApplication:
    existing = QApplication.instance()
    app = existing if isinstance(existing, QApplication) else QApplication(["spindlecast"])
    app.setStyle("Fusion")
    app.setStyleSheet(STYLE)
    pg.setConfigOptions(background=PANEL, foreground=DIM, imageAxisOrder="row-major")
    return app


def size_type(window: QWidget) -> None:
    """Type grows with the window."""
    scale = min(window.width() / 1280, window.height() / 720) ** 0.85
    sizes = {"QWidget": 12, "QLabel#tile": 17, "QLabel#headline": 26, "QPushButton#disarm, QPushButton#alarm": 22}
    style = "".join(f"{name} {{ font-size: {round(size * scale)}px; }}" for name, size in sizes.items())
    if style != window.styleSheet():
        window.setStyleSheet(style)


def bind(widget: QWidget, keys: Mapping[str, Callable[[], object]], repeats: bool = False) -> None:
    """The keys work while the widget is shown and no text is being typed. repeats: also when one is held down."""
    for key, action in keys.items():
        QShortcut(QKeySequence(key), widget, autoRepeat=repeats).activated.connect(action)


def band_colour(band: str, bands: list[str]) -> str:
    others = [name for name in bands if name not in ("slow", "fast")]
    spare = (PINK, GREEN, YELLOW)[others.index(band) % 3] if band in others else DIM
    return {"slow": ORANGE, "fast": SKY}.get(band, spare)


def rgb(colour: str) -> Array:
    made = QColor(colour)
    return np.array([made.red(), made.green(), made.blue()], float)


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def tip(text: str) -> str:
    """Qt reads a tooltip as HTML if it looks like that."""
    return f"<span>{html.escape(text)}</span>" if text else ""


class ElidedLabel(QLabel):
    """Plain text that is cut with an ellipsis, and so never widens the window."""

    def __init__(self, text: str = "", colour: str = TEXT) -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.colour = colour

    def minimumSizeHint(self) -> QSize:
        return QSize(10, self.fontMetrics().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(self.colour))
            text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), self.alignment(), text)


def button(text: str, checked: bool | None = None) -> QPushButton:
    """One that no stray key can press. checked: None for one that does not stay down."""
    made = QPushButton(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setCheckable(checked is not None)
    made.setChecked(bool(checked))
    return made


class Dropdown(QComboBox):
    """A list that keys and the wheel do not change by accident."""

    def __init__(self, *items: str) -> None:
        super().__init__()
        self.addItems(items)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def wheelEvent(self, event: object) -> None:
        pass

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self) as painter:
            painter.setPen(QColor(DIM if self.isEnabled() else LINE))
            painter.drawText(
                self.rect().adjusted(0, 0, -5, 0), Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, "▾"
            )

    def sizeHint(self) -> QSize:
        return super().sizeHint() + QSize(12, 0)


class Panel(QFrame):
    """A titled card. `bar` takes its controls and `body` its content."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.setObjectName("panel")
        self.body, self.bar, self.title = QVBoxLayout(self), QHBoxLayout(), ElidedLabel(title, DIM)
        self.body.setContentsMargins(10, 6, 10, 6)
        self.body.setSpacing(3)
        self.bar.addWidget(self.title, 1)
        self.body.addLayout(self.bar)


class Veil(QWidget):
    """Lies over what is no longer live."""

    def __init__(self, over: QWidget) -> None:
        super().__init__(over)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._over, self.text = over, ""

    def say(self, text: str) -> None:
        """No text lifts it."""
        self.setGeometry(self._over.rect())
        if text != self.text or self.isHidden() == bool(text):
            self.text = text
            self.setVisible(bool(text))
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(23, 27, 34, 205))
            font = painter.font()
            font.setPixelSize(2 * self.fontMetrics().height() - 8)
            painter.setFont(font)
            painter.setPen(QColor(DIM))
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)


def quiet_plot(layout: pg.GraphicsLayoutWidget, row: int, stretch: int) -> pg.PlotItem:
    """A plot that neither the mouse nor its own data can move."""
    plot = layout.addPlot(row=row, col=0, enableMenu=False)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.disableAutoRange()
    for side in ("left", "bottom"):
        plot.getAxis(side).setPen(LINE)
        plot.getAxis(side).setTextPen(DIM)
    layout.ci.layout.setRowStretchFactor(row, stretch)
    layout.ci.setContentsMargins(0, 0, 0, 0)
    layout.ci.setSpacing(4)
    return plot


def legend(*pairs: tuple[str, str]) -> str:
    """HTML for (colour, words); the words stay text."""
    return " &nbsp; ".join(f'<span style="color:{colour}">{html.escape(words)}</span>' for colour, words in pairs)
