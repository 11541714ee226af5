"""The hypnogram so far, the minutes in each stage, and the alarm."""

import math
import time

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFrame, QHBoxLayout, QSizePolicy, QSpinBox, QVBoxLayout

from spindlecast.monitor import theme
from spindlecast.monitor.bell import Bell
from spindlecast.monitor.health import Health
from spindlecast.monitor.hypnogram_strip import HypnogramStrip
from spindlecast.monitor.sleep_so_far import PERSON, SleepAlarm, SleepSoFar
from spindlecast.monitor.theme import DIM, YELLOW, ElidedLabel
from spindlecast.monitor.watched_run import WatchedRun
from spindlecast.stream.mqtt.wire import SHEET_S

RING_EVERY_S, MOST_MINUTES = 2.0, 1440


class SleepPanel(QFrame):
    """banner: shows while the alarm rings. It belongs across the window."""

    def __init__(self, alarm: SleepAlarm, bell: Bell) -> None:
        super().__init__()
        self.setObjectName("panel")
        self.alarm, self.bell, self.sleep, self.strip = alarm, bell, SleepSoFar(), HypnogramStrip()
        self.total, self.stages, self.fault = ElidedLabel(), ElidedLabel(colour=DIM), ElidedLabel(colour=YELLOW)
        self.after = QSpinBox(prefix="Alarm after ", suffix=" min asleep")
        self.after.setSpecialValueText("No alarm by minutes")
        self.after.setRange(0, MOST_MINUTES)
        self.after.setValue(round(alarm.after or 0))
        self.after.setKeyboardTracking(False)  # or the 2 of "20" would ring
        self.after.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.at_waking, self.try_sound = theme.button("At waking", alarm.at_waking), theme.button("Try sound")
        self.banner = theme.button("")
        self.banner.setObjectName("alarm")
        self.banner.hide()
        self.fault.hide()

        whole, words, controls = QHBoxLayout(self), QVBoxLayout(), QHBoxLayout()
        whole.setContentsMargins(10, 4, 10, 4)
        words.setSpacing(2)
        for control in (self.after, self.at_waking, self.try_sound):
            controls.addWidget(control)
        controls.addStretch()
        for label in (self.total, self.stages, self.fault):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            words.addWidget(label)
        words.addLayout(controls)
        whole.addWidget(self.strip, 59)
        whole.addLayout(words, 41)

        self.after.valueChanged.connect(self._set_alarm)
        self.after.editingFinished.connect(self.after.clearFocus)
        self.at_waking.clicked.connect(self._set_alarm)
        self.try_sound.clicked.connect(self._ring)
        self.banner.clicked.connect(self.silence)
        self._nap: WatchedRun | None = None
        self._sounds_to_sleeper = False  # it stays so, since a stimulator may outlast its run
        self._rung = -math.inf

    def refresh(self, nap: WatchedRun | None) -> None:
        """When the run's pages have changed."""
        self._nap, self.sleep = nap, SleepSoFar.of(nap.pages.values() if nap else ())
        sleep, strip = self.sleep, self.strip
        strip.spans = [(onset, SHEET_S, stage) for onset, (stage, _) in sleep.epochs.items()]
        strip.notes = [note.onset for note in sleep.notes if note.kind == "note"]
        strip.end = max(math.ceil((nap.time if nap else 0) / 300), 1) * 300.0
        strip.update()
        since = "" if sleep.lights_off is None else " since lights off"
        latency = f"no sleep yet{since}" if sleep.latency is None else f"latency {sleep.latency:.1f} min{since}"
        self.total.setText(
            f"Asleep {sleep.asleep:g} min, {latency}" if sleep.epochs else "No epoch has been scored yet"
        )
        scorers = {scorer for _, scorer in sleep.epochs.values()} - {None, PERSON}
        by = (
            "   (NREM or not, by the gate)"
            if scorers == {"gate"}
            else "   (by a model)" * bool(scorers - {"hypnogram"})
        )
        by = by.replace(")", " and a person)") if PERSON in {scorer for _, scorer in sleep.epochs.values()} else by
        self.stages.setText("   ".join(f"{stage} {minutes:g}" for stage, minutes in sleep.minutes.items()) + by)

    def attend(self, health: Health, now: float) -> None:
        """Call it several times a second."""
        nap, alarm = self._nap, self.alarm
        self._sounds_to_sleeper |= bool(nap and nap.status and "sound" in nap.status.devices)
        if nap and health.heard:
            alarm.check(nap.first_id, nap.time, self.sleep)
        alarm.watch(None if health.heard and health.headline.level != "alarm" else health.headline.text, now)
        self.banner.setText(f"{alarm.reason}.   Space silences this.")
        self.banner.setVisible(bool(alarm.reason))
        if alarm.reason and now - self._rung > RING_EVERY_S:
            self._ring()
            QApplication.alert(self.window())
        fault = self.bell.objection(self._sounds_to_sleeper) or self.bell.fault
        self.fault.setText(f"No sound. {fault}")
        self.fault.setToolTip(theme.tip(fault))
        self.fault.setVisible(bool(fault and (alarm.after or alarm.at_waking or self._rung > -math.inf)))

    def silence(self) -> None:
        self.alarm.reason = ""

    def _ring(self) -> None:
        self._rung = time.monotonic()
        if not self.bell.objection(self._sounds_to_sleeper):
            self.bell.ring()
            if self.bell.fault:
                QApplication.beep()

    def _set_alarm(self) -> None:
        self.alarm.after, self.alarm.at_waking = self.after.value() or None, self.at_waking.isChecked()
