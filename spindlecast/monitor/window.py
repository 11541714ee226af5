"""The window: it lays the panels out, and keeps them up with the feed."""

import time

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QResizeEvent, QShortcut
from PySide6.QtWidgets import QGridLayout, QMainWindow, QSizePolicy, QWidget

from spindlecast.monitor.connection import BrokerConnection
from spindlecast.monitor.cortex import MODES, CortexPanel
from spindlecast.monitor.events import EventPanel
from spindlecast.monitor.header import HeaderPanel
from spindlecast.monitor.health import judge
from spindlecast.monitor.overview import Overview
from spindlecast.monitor.traces import Traces
from spindlecast.stream.mqtt.address import Address

FRAME_MS = 33
PANELS_EVERY_S, LIST_EVERY_S, OVERVIEW_EVERY_S = 0.09, 0.3, 2.0


class Window(QMainWindow):
    def __init__(self, address: Address, bed: str | None) -> None:
        super().__init__()
        self.setWindowTitle("spindlecast monitor")
        self.feed = BrokerConnection(address, bed)
        self.health = judge(None, False, str(address), 0.0)
        self.header = HeaderPanel(self.feed, list(self.health.tiles))
        self.traces, self.cortex, self.overview, self.events = Traces(), CortexPanel(), Overview(), EventPanel()
        self.setCentralWidget(QWidget())
        grid = QGridLayout(self.centralWidget())
        grid.setSpacing(8)
        grid.addWidget(self.header, 0, 0, 1, 2)
        for number, panel in enumerate((self.traces, self.cortex, self.overview, self.events)):
            panel.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            grid.addWidget(panel, 1 + number // 2, number % 2)
        for number, (across, down) in enumerate(((59, 65), (41, 35))):
            grid.setColumnStretch(number, across)
            grid.setRowStretch(1 + number, down)
        self.setMinimumSize(960, 540)
        self.events.chosen.connect(self.cortex.modes.button(MODES.index("Event")).click)
        key = QShortcut(Qt.Key.Key_Escape, self, context=Qt.ShortcutContext.ApplicationShortcut)
        key.activated.connect(self.header.disarm.click)

        self._shown: tuple[object, object] | None = None  # the nap and its layout
        self._done: dict[str, tuple[float, object]] = {}
        self._timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Type grows with the window."""
        scale = min(self.width() / 1280, self.height() / 720) ** 0.85
        sizes = {"QWidget": 12, "QLabel#tile": 17, "QLabel#headline": 26, "QPushButton#disarm": 22}
        style = "".join(f"{name} {{ font-size: {round(size * scale)}px; }}" for name, size in sizes.items())
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self._done.clear()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self.header.question.close()
        self.header.findings.details.close()
        self.feed.close()

    def _due(self, job: str, seconds: float, state: object) -> bool:
        """Whether its state has changed, and it has not been done for so long."""
        now, (last, before) = time.monotonic(), self._done.get(job, (0.0, None))
        if state == before or now - last < seconds:
            return False
        self._done[job] = now, state
        return True

    def _tick(self) -> None:
        feed = self.feed
        feed.read()
        nap, now = feed.nap, time.monotonic()
        layout = nap.layout if nap else None
        if self._shown is None or self._shown[0] is not nap or self._shown[1] is not layout:
            self._shown = nap, layout
            self.traces.show_nap(nap)
            self.cortex.show_nap(nap)
            self._done.clear()
        if self._due("panels", PANELS_EVERY_S, now):  # first, so that no fault of another panel can hide an alarm
            self.health = judge(nap, feed.connected, f"{feed.address} {feed.refusal}".strip(), now)
            self.header.refresh(self.health)
            self.cortex.refresh(self.events.shown)
            words = "" if self.health.moving else "Not live" if nap else "No data yet"
            self.traces.veil.say(words)
            self.cortex.veil.say(words if self.cortex.mode == "Live" or not nap else "")
        revision = nap.revision if nap else -1
        if self._due("list", LIST_EVERY_S, (revision, nap and nap.status and nap.status.triggers)):
            self.events.refresh(nap)
        if self._due("overview", OVERVIEW_EVERY_S, revision):
            self.overview.refresh(nap)
        self.traces.advance(now, self.health.moving)
