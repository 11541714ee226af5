"""The minutes of sleep, the alarm's rules, and the words of the permit."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest

from spindlecast import Epoch
from spindlecast.base.errors import InputError
from spindlecast.base.messages import STATE_NAMES, Refusal, Remark
from spindlecast.monitor import bell
from spindlecast.monitor.permit import REASONS
from spindlecast.monitor.sleep_so_far import SleepAlarm, SleepSoFar
from tests.stimulator.null_sink import IS_INSTALLED, RATE, NullSink


def sleep_of(stages, *notes):
    epochs = [Epoch(30.0 * n, 30.0, stage, 0.9, "yasa", 30.0 * n + 32) for n, stage in enumerate(stages.split())]
    return SleepSoFar.of([SimpleNamespace(stages=epochs, notes=notes)])


def test_a_persons_scores_count_and_latency_runs_from_lights_off():
    scores = [
        Remark(200, 60, "stage", "W", "me"),
        Remark(201, 90, "stage", "R", "me"),
        Remark(202, 90, "stage", "auto", "me"),
    ]
    sleep = sleep_of("W W N1 N2 ? N3", *scores)
    assert sleep.minutes == {"W": 1.5, "N1": 0, "N2": 0.5, "N3": 0.5, "R": 0} and sleep.latency == 1.5
    assert sleep_of("N1 W W N2", Remark(45, 45, "marker", "Lights_Off", "room")).latency == 0.75
    assert sleep_of("W W").latency is None


def rings(alarm, stages):
    """The numbers of the epochs after which it does."""
    numbers = []
    for number in range(1, len(stages.split()) + 1):
        alarm.check("run", 30.0 * number + 2, sleep_of(" ".join(stages.split()[:number])))
        numbers += [number] * bool(alarm.reason)
        alarm.reason = ""
    return numbers


def test_it_rings_once_after_the_minutes_and_at_each_waking_but_not_for_a_doze():
    night = "W N1 W W N1 N2 N2 ? W W N2 N2 W"
    assert rings(SleepAlarm(after=2), night) == [7]
    assert rings(SleepAlarm(at_waking=True), night) == [9, 13]
    assert rings(SleepAlarm(), night) == []
    late = SleepAlarm(at_waking=True)
    late.check("run", 600, sleep_of("N2 N2 W" + " N2" * 16))
    assert not late.reason


@pytest.mark.parametrize("after", [None, 20])
def test_an_alarm_that_is_set_rings_when_the_run_is_lost(after):
    alarm = SleepAlarm(after)
    for now, trouble in ((0, "Waiting for a run"), (50, "Waiting for a run"), (51, None), (55, "Engine lost")):
        alarm.watch(trouble, now)
    assert not alarm.reason
    alarm.watch("Engine lost", 62)
    assert ("Engine lost" in alarm.reason) == bool(after)


def test_every_standing_reason_has_words():
    of_one_spindle = {"not_quiet", "not_isolated", "not_a_follower", "next_spindle", "not_coupled", "phase_in_doubt"}
    of_one_spindle |= {"spike", "other_target", "off_target"}
    assert {*get_args(Refusal), *STATE_NAMES} - set(REASONS) == {*of_one_spindle, "detecting"}


@pytest.mark.skipif(not IS_INSTALLED, reason="PulseAudio is not installed")
def test_the_bell_is_heard(tmp_path):
    code = "from spindlecast.monitor.bell import Bell; b = Bell(None); b.ring(); b._thread.join(); print(b.fault)"
    with NullSink(tmp_path) as sink:
        done = subprocess.run(
            [sys.executable, "-c", code], env=os.environ | sink.environment, capture_output=True, timeout=60
        )
        time.sleep(0.3)
        loudest = max((samples[:, 0] for _, samples in sink.sounds()), key=len)
    assert not done.stdout.strip() and np.abs(loudest).max() > 0.2
    assert np.fft.rfftfreq(len(loudest), 1 / RATE)[np.abs(np.fft.rfft(loudest)).argmax()] == pytest.approx(880, abs=10)


def test_a_device_on_a_machine_without_sound_gets_a_remedy_that_the_monitor_has(monkeypatch):
    monkeypatch.setattr(bell, "sound_outputs", list)
    with pytest.raises(InputError, match=r"no sound output.*leave --device out"):
        bell.Bell("speaker")
