"""The run's health in large type, and the orders that can be given to it."""

import time
from urllib.parse import unquote

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLineEdit, QMessageBox, QSizePolicy, QVBoxLayout, QWidget

from spindlecast.monitor import theme
from spindlecast.monitor.connection import KEPT, BrokerConnection
from spindlecast.monitor.findings import FindingsLine
from spindlecast.monitor.health import Health, Indicator
from spindlecast.monitor.permit import permit_of, tally_of
from spindlecast.monitor.theme import DIM, LEVELS, Dropdown, ElidedLabel
from spindlecast.stream.mqtt.wire import ALLOWED_BY, LONGEST_NOTE, is_allowed

STAGES = ("auto", "W", "N1", "N2", "N3", "R")
NOTE_S, ANSWER_S = 6.0, 2.0


class Tile(QFrame):
    """A word with a small line above or below it. Without a name of its own, that line is the word's detail."""

    def __init__(self, name: str = "") -> None:
        super().__init__()
        self.word, self._name, self.large, self._small = Indicator("", "off"), name, ElidedLabel(), ElidedLabel(name)
        self.large.setObjectName("tile" if name else "headline")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(10, 4, 2, 4)
        layout.setSpacing(0)
        for line in (self._small, self.large) if name else (self.large, self._small):
            layout.addWidget(line)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def say(self, word: Indicator) -> None:
        if word == self.word:
            return
        colour, ground = LEVELS[word.level]
        if word.level != self.word.level or not self.styleSheet():
            self.setStyleSheet(f"Tile {{ background: {ground}; border-radius: 6px; }}")
        self.word, self.large.colour, self._small.colour = word, colour, DIM if ground == theme.PANEL else colour
        self.large.setText(word.text)
        self._small.setText(self._name or word.detail)
        self.setToolTip(theme.tip(word.detail))
        self.update()


class HeaderPanel(QWidget):
    def __init__(self, feed: BrokerConnection, names: list[str]) -> None:
        super().__init__()
        self._feed, self.headline, self.tiles = feed, Tile(), {name: Tile(name) for name in names}
        self.disarm = theme.button("DISARM\nEsc")
        self.disarm.setObjectName("disarm")
        self.disarm.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self.beds, self.clock, self.note = Dropdown(), ElidedLabel(colour=DIM), ElidedLabel(colour=theme.YELLOW)
        self.arm, self.test, self.stage = (
            theme.button("Arm…"),
            theme.button("Test trigger"),
            Dropdown(*(f"Stage: {stage}" for stage in STAGES)),
        )
        self.scoring, self.write, self.pause = (
            theme.button("Scoring", False),
            theme.button("Note"),
            theme.button("Pause"),
        )
        self.entry = QLineEdit(placeholderText="A note. Enter saves it.", maxLength=LONGEST_NOTE)
        self.entry.hide()
        self._is_paused = False
        self.findings, self.permit, self.tally = FindingsLine(), ElidedLabel(), ElidedLabel()
        self.permit.setObjectName("permit")
        self.question = QMessageBox(self, textFormat=Qt.TextFormat.PlainText)
        self.question.setWindowTitle("Arm?")
        self.question.setStandardButtons(QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.Cancel)
        self.question.setDefaultButton(QMessageBox.StandardButton.Cancel)
        self.question.setModal(False)  # the disarm button stays in reach

        above, below, last, both = QHBoxLayout(), QHBoxLayout(), QHBoxLayout(), QVBoxLayout()
        above.addWidget(self.headline, 25)
        for tile in self.tiles.values():
            above.addWidget(tile, 10)
        buttons = self.scoring, self.write, self.stage, self.test, self.pause, self.arm
        for widget in (self.beds, self.clock, self.note, self.entry, *buttons):
            below.addWidget(widget, widget in (self.note, self.entry))
        for label, share in ((self.permit, 40), (self.tally, 25), (self.findings, 35)):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            last.addWidget(label, share)
        for row in (above, below, last):
            both.addLayout(row)
        whole = QHBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addLayout(both, 15)
        whole.addWidget(self.disarm, 2)

        self.beds.setSizeAdjustPolicy(Dropdown.SizeAdjustPolicy.AdjustToContents)
        self.beds.setMaximumWidth(300)
        self.beds.activated.connect(lambda index: feed.choose(self.beds.itemData(index)))
        self.disarm.pressed.connect(lambda: self.order("disarm"))
        self.test.clicked.connect(lambda: self.order("test"))
        self.stage.activated.connect(lambda index: self.order("stage", STAGES[index]))
        self.arm.clicked.connect(self._ask)
        self.pause.clicked.connect(lambda: self.order("go_on" if self._is_paused else "pause"))
        self.write.clicked.connect(self.begin_note)
        self.entry.returnPressed.connect(self._save_note)
        self._noted_at: float | None = None
        self.question.button(QMessageBox.StandardButton.Yes).clicked.connect(self._confirmed)
        self._asked_of: str | None = None  # the run
        self._said, self._ordered, self._disarming = "", -NOTE_S, False
        self._beds: list[tuple[str, str]] = []

    def refresh(self, health: Health) -> None:
        feed, nap = self._feed, self._feed.nap
        self.headline.say(health.headline)
        for name, word in health.tiles.items():
            self.tiles[name].say(word)
        status = nap.status if nap and health.heard else None
        allowed, armed = status.allow if status else (), bool(status and status.armed)
        for widget, action, fits in (
            (self.arm, "arm", not armed),
            (self.test, "test", armed),
            (self.stage, "stage", True),
            (self.pause, "pause", True),
            (self.write, "note", True),
        ):
            widget.setEnabled(is_allowed(action, allowed) and fits)
            widget.setToolTip("" if is_allowed(action, allowed) else _needs(action))
        self.pause.setEnabled(self.pause.isEnabled() and status is not None and status.refusals is not None)
        self._is_paused = bool(status and status.paused)
        self.pause.setText("Go on" if self._is_paused else "Pause")
        has_ended = bool(nap and nap.status and nap.status.reason in ("finished", "stopped"))
        for label, word in (
            (self.permit, permit_of(status, has_ended)),
            (self.tally, tally_of(nap.status if nap else None)),
        ):
            label.colour = LEVELS[word.level][0]
            label.setText(word.text)
            label.setToolTip(theme.tip(word.detail or word.text))
        if not (self.arm.isEnabled() and nap and nap.run == self._asked_of):
            self.question.hide()
        if not self.stage.view().isVisible():
            self.stage.setCurrentIndex(STAGES.index(status.stage) if status and status.stage in STAGES else 0)
        if self.disarm.property("armed") != armed:
            self.disarm.setProperty("armed", armed)
            self.disarm.style().polish(self.disarm)
        self.clock.setText(f"{theme.clock(nap.time)}   run {nap.run}" if nap else "")
        self.findings.show_findings(nap.findings if nap else ())
        self._show_beds(feed)
        waited = time.monotonic() - self._ordered
        if self._disarming and status and not armed:
            self._disarming, self._said, self._ordered = False, "The run is disarmed.", time.monotonic()
        elif self._disarming and waited > ANSWER_S:
            self._said = "No answer to the disarm. Switch the stimulator off by hand."
        self._disarming &= health.headline.level != "off"
        self.note.setText(self._said if waited < NOTE_S or self._disarming else "")

    def _show_beds(self, feed: BrokerConnection) -> None:
        beds = [
            (unquote(root.partition("/")[2]) + " (ended)" * (not running and root != feed.root), root)
            for root, running in sorted(feed.beds.copy().items())
        ]
        beds = beds or [("no bed", "")]
        if self.beds.view().isVisible():
            return
        if beds != self._beds:
            self._beds = beds
            self.beds.clear()
            for name, root in beds:
                self.beds.addItem(name, root)
            self.beds.setEnabled(len(beds) > 1)
        self.beds.setCurrentIndex(max(self.beds.findData(feed.root), 0))

    def order(self, action: str, stage: str | None = None, **more: object) -> bool:
        """Send it, unless the run would not take it. Gives whether it was sent, or is kept for the broker."""
        nap, self._ordered = self._feed.nap, time.monotonic()
        self.question.hide()
        if action != "disarm" and (refusal := self._refusal(action)):
            self._said = refusal
            return False
        is_sent = self._feed.order(action, stage, nap.run if nap else None, **more)
        words = f"{action.replace('_', ' ')} {stage or ''}".strip()
        self._said = f"Sent: {words}." if is_sent else f"Not sent: {words}. There is no broker."
        self._disarming = action == "disarm" or (self._disarming and action != "arm")
        return is_sent or action in KEPT

    def _refusal(self, action: str) -> str | None:
        status = self._feed.nap.status if self._feed.nap else None
        if status is None or (status.state == "offline" and self._feed.connected):
            return "No run is there to take that."
        if status.refusals is None and action not in ("arm", "test", "stage"):
            return "This run is of an earlier release, and cannot do that."
        return None if is_allowed(action, status.allow) else _needs(action)

    def begin_note(self) -> None:
        """Its time is that at which it is begun."""
        if refusal := self._refusal("note"):
            self._said, self._ordered = refusal, time.monotonic()
        elif self._feed.nap:
            self._noted_at = self._feed.nap.time
            self.entry.show()
            self.entry.setFocus()

    def _save_note(self) -> None:
        """One that cannot be sent stays in its field."""
        if not self.entry.text().strip() or self.order("note", text=self.entry.text(), onset=self._noted_at):
            self.entry.clear()
            self.entry.clearFocus()
            self.entry.hide()

    def _ask(self) -> None:
        self._asked_of = self._feed.nap.run if self._feed.nap else None
        self.question.setText(
            f"Arm {self.beds.currentText()}?\nTriggers will then reach the stimulator and the sleeper."
        )
        self.question.show()

    def _confirmed(self) -> None:
        if self._feed.nap and self._feed.nap.run == self._asked_of:
            self.order("arm")


def _needs(action: str) -> str:
    return f"The run must be started with --allow {ALLOWED_BY[action][0]}."
