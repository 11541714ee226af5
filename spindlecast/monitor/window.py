"""The window: it lays the panels out, and keeps them up with the feed."""

import math
import time
from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QResizeEvent, QShortcut
from PySide6.QtWidgets import QGridLayout, QMainWindow, QSizePolicy, QStackedWidget, QVBoxLayout, QWidget

from spindlecast.monitor import theme
from spindlecast.monitor.bell import Bell
from spindlecast.monitor.connection import BrokerConnection
from spindlecast.monitor.cortex import MODES, CortexPanel
from spindlecast.monitor.events import EventPanel
from spindlecast.monitor.header import HeaderPanel
from spindlecast.monitor.health import judge
from spindlecast.monitor.overview import Overview
from spindlecast.monitor.page_plot import STAGE_KEYS
from spindlecast.monitor.scoring_panel import ScoringPanel
from spindlecast.monitor.sleep_panel import SleepPanel
from spindlecast.monitor.sleep_so_far import SleepAlarm
from spindlecast.monitor.traces import Traces
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.wire import SHEET_S

FRAME_MS = 33
PANELS_EVERY_S, LIST_EVERY_S, OVERVIEW_EVERY_S = 0.09, 0.3, 2.0


class Window(QMainWindow):
    def __init__(
        self, address: Address, bed: str | None, alarm: SleepAlarm | None = None, bell: Bell | None = None
    ) -> None:
        super().__init__()
        self.setWindowTitle("spindlecast monitor")
        self.feed = BrokerConnection(address, bed)
        self.health = judge(None, False, str(address), 0.0)
        self.header = HeaderPanel(self.feed, list(self.health.tiles))
        self.traces, self.cortex, self.overview, self.events = Traces(), CortexPanel(), Overview(), EventPanel()
        self.sleep, self.scoring = (
            SleepPanel(alarm or SleepAlarm(), bell or Bell(None)),
            ScoringPanel(self.header.order),
        )
        self._views = QStackedWidget()
        self._lay_out()
        self._connect()

        self._shown: tuple[object, object] | None = None  # the nap and its layout
        self._done: dict[str, tuple[float, object]] = {}
        self._timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def _lay_out(self) -> None:
        grid = QGridLayout(four := QWidget())
        grid.setContentsMargins(0, 0, 0, 0)
        for number, panel in enumerate((self.traces, self.cortex, self.overview, self.events)):
            panel.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            grid.addWidget(panel, number // 2, number % 2)
        for number, (across, down) in enumerate(((59, 65), (41, 35))):
            grid.setColumnStretch(number, across)
            grid.setRowStretch(number, down)
        for view in (four, self.scoring):
            self._views.addWidget(view)
        self.setCentralWidget(whole := QWidget())
        column = QVBoxLayout(whole)
        for part in (self.header, self.sleep.banner, self._views, self.sleep):
            column.addWidget(part, part is self._views)
        for layout in (grid, column):
            layout.setSpacing(8)
        self.setMinimumSize(960, 540)

    def _connect(self) -> None:
        """A key that gives a stage works only in the scoring view, and one that may lead to a stimulus needs Shift."""
        header, scoring = self.header, self.scoring
        self.events.chosen.connect(self.cortex.modes.button(MODES.index("Event")).click)
        header.scoring.toggled.connect(self._views.setCurrentIndex)
        self.sleep.strip.clicked.connect(scoring.go_to)
        self.sleep.strip.clicked.connect(lambda: header.scoring.setChecked(True))
        key = QShortcut(Qt.Key.Key_Escape, self, context=Qt.ShortcutContext.ApplicationShortcut)
        key.activated.connect(header.disarm.click)
        theme.bind(self, {"S": header.scoring.toggle, "N": header.begin_note, "Space": self.sleep.silence})
        theme.bind(self, {"P": partial(header.order, "pause"), "Shift+G": partial(header.order, "go_on")})
        stages = STAGE_KEYS | {"Backspace": "auto"}
        theme.bind(scoring, {key: partial(scoring.score, stage) for key, stage in stages.items()})
        theme.bind(scoring, {"Home": partial(scoring.go_to, 0), "End": partial(scoring.go_to, math.inf)})
        theme.bind(scoring, {"Up": partial(scoring.plot.change_gain, 1), "Down": partial(scoring.plot.change_gain, -1)})
        theme.bind(scoring, {"Left": partial(scoring.turn, -1), "Right": partial(scoring.turn, 1)}, repeats=True)
        theme.bind(scoring, {"B": scoring.turn_side})

    def resizeEvent(self, event: QResizeEvent) -> None:
        theme.size_type(self)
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
            self.scoring.show_nap(nap)
            self._done.clear()
        if self._due("panels", PANELS_EVERY_S, now):  # first, so that no fault of another panel can hide an alarm
            self.health = judge(nap, feed.connected, f"{feed.address} {feed.refusal}".strip(), now)
            self.header.refresh(self.health)
            self.sleep.attend(self.health, now)
            words = "" if self.health.moving else "Not live" if nap else "No data yet"
            self.traces.veil.say(words)
            self.cortex.veil.say(words if self.cortex.mode == "Live" or not nap else "")
            self.scoring.veil.say(words if self.scoring.chosen is None else "")
            if self.cortex.isVisible():
                self.cortex.refresh(self.events.shown)
        revision = nap.revision if nap else -1
        if self._due("sleep", LIST_EVERY_S, revision):
            self.sleep.refresh(nap)
        if self.scoring.isVisible():
            self._show_scoring(nap)
        else:
            self._show_panels(nap, now)

    def _show_scoring(self, nap: WatchedRun | None) -> None:
        scoring = self.scoring
        samples = nap.sheets.revision if nap and (scoring.chosen is None or nap.sheets.end < scoring.chosen + 60) else 0
        state = scoring.chosen, scoring.shows_spares, samples, self._done["sleep"]
        if self._due("scoring", PANELS_EVERY_S, state):
            scoring.refresh(self.sleep.sleep)
        self._point_out((scoring.onset, scoring.onset + SHEET_S))

    def _show_panels(self, nap: WatchedRun | None, now: float) -> None:
        revision = nap.revision if nap else -1
        if self._due("list", LIST_EVERY_S, (revision, nap and nap.status and nap.status.triggers)):
            self.events.refresh(nap)
        if self._due("overview", OVERVIEW_EVERY_S, revision):
            self.overview.refresh(nap)
        self.traces.advance(now, self.health.moving)
        self._point_out(None)

    def _point_out(self, stretch: tuple[float, float] | None) -> None:
        if stretch != self.sleep.strip.chosen:
            self.sleep.strip.chosen = stretch
            self.sleep.strip.update()
