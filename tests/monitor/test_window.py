"""The real window against real brokers and a real run."""

import json
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import ended
from tests.support import COMMAND, NREM, run_json, save_fif, sleep_signal, table

QtCore = pytest.importorskip("PySide6.QtCore")
QTest = pytest.importorskip("PySide6.QtTest", exc_type=ImportError).QTest
LEFT = QtCore.Qt.MouseButton.LeftButton
HTML = "<h1>C3</h1>&amp;"


@pytest.fixture
def replay(start, tmp_path):
    """Starts a paced replay of two channels, one with HTML for a name."""
    data = sleep_signal(100, 1800, range(42, 1800, 6), n_channels=2, slope=NREM)
    save_fif(tmp_path / "nap_raw.fif", data, 100, ["Cz", HTML])

    def started(broker, bed, *options, speed=25):
        common = ["--channels", f"Cz,{HTML}", "--speed", speed, "--broker", broker, "--bed", bed, "--out", bed]
        return start(*COMMAND, "replay", "nap_raw.fif", *common, *options)

    return started


def headline(window):
    return window.header.headline.word


@pytest.mark.parametrize("broker", ["mosquitto", pytest.param("embedded", marks=pytest.mark.long)])
def test_a_late_joiner_gets_the_nap_so_far_and_then_follows_it(
    broker, request, name, replay, subscribe, open_window, until, tmp_path
):
    port = request.getfixturevalue("mosquitto") if broker == "mosquitto" else free_port()
    run = replay(f"mqtt://127.0.0.1:{port}" if broker == "mosquitto" else f"embedded:{port}", name, speed=50)
    witness = subscribe(port, name)
    until(lambda: witness.payloads("history/2"))
    before = len(witness.payloads("event"))

    window = open_window(port, name)
    until(lambda: len(window.events.rows.entries) > before + 3 and window.health.moving and window.overview.density)
    assert window.feed.nap.layout.sites == ("Cz", HTML) and window.traces.veil.isHidden()
    assert window.overview.density["fast"][1:3] == pytest.approx(10, abs=1.5)
    assert window.overview.spectrogram.image[26].mean() > window.overview.spectrogram.image[34].mean()  # 13.5, 17.5 Hz

    nap = window.feed.nap
    recent = sleep_signal(100, 1800, range(42, 1800, 6), slope=NREM)[0, : round(nap.end * 100) + 1][-1000:] * 1e6
    shown = nap.traces[-1000:, 0]
    assert np.nanstd(shown) == pytest.approx(recent[np.isfinite(shown)].std(), rel=0.15)

    until(lambda: nap.slow_waves)
    trough = str(nap.slow_waves[0].trough)
    until(lambda: trough in [row["trough"] for row in table(tmp_path / name / "slow_waves.tsv")])

    last = window.events.rows.index(len(window.events.rows.entries) - 1, 0)
    window.events.table.scrollTo(last)
    QTest.mouseClick(window.events.table.viewport(), LEFT, pos=window.events.table.visualRect(last).center())
    first = table(tmp_path / name / "events.tsv")[0]
    until(lambda: first["label"] in window.cortex.caption.text() and window.cortex.map.ring)
    times, samples = window.events.curve.getData()
    assert (window.events.shown.id, window.cortex.mode) == (first["id"], "Event")
    assert np.diff(samples)[np.abs(times[1:]) < 0.3].std() > 2 * np.diff(samples)[np.abs(times[1:]) > 0.8].std()

    run.terminate()
    ended(run)
    until(lambda: not window.health.heard and window.traces.veil.text == "Not live")
    until(lambda: broker == "embedded" or headline(window).text == "Run stopped")
    assert window.feed.ignored == 0


def test_orders_reach_the_run_and_arming_needs_a_yes(name, replay, mosquitto, open_window, until, tmp_path):
    replay(f"mqtt://127.0.0.1:{mosquitto}", name, "--arm", "--allow", "arm,stage,test", speed=2)
    window = open_window(mosquitto, name)
    header, buttons = window.header, window.header.question.StandardButton

    def triggers_are(word):
        until(lambda: header.tiles["Triggers"].word.text == word)

    triggers_are("ARMED")
    QTest.mouseClick(header.test, LEFT)
    until(lambda: window.feed.nap.triggers)
    QTest.mouseClick(header.disarm, LEFT)
    triggers_are("disarmed")
    assert not header.test.isEnabled()
    for answer in (buttons.Cancel, buttons.Yes):
        QTest.mouseClick(header.arm, LEFT)
        assert header.question.isVisible()
        QTest.mouseClick(header.question.button(answer), LEFT)
    triggers_are("ARMED")
    header.stage.activated.emit(1)
    until(lambda: "Stage W" in headline(window).detail)
    window.activateWindow()
    until(window.isActiveWindow)
    QTest.keyClick(window, QtCore.Qt.Key.Key_Escape)
    triggers_are("disarmed")
    orders = until(lambda: (rows := table(tmp_path / name / "controls.tsv"))[4:] and rows)
    assert [row["action"] for row in orders] == ["test", "disarm", "arm", "stage", "disarm"]
    assert {row["ignored"] for row in orders} == {"n/a"}


def test_a_frozen_or_killed_engine_and_a_lost_broker_raise_the_alarm(name, replay, start_mosquitto, open_window, until):
    broker = start_mosquitto(port := free_port())
    window = open_window(port, None)
    until(lambda: headline(window).text == "Waiting for a run")
    run = replay(f"mqtt://127.0.0.1:{port}", name, speed=2)
    until(lambda: window.health.moving)
    assert not any(control.isEnabled() for control in (window.header.arm, window.header.test, window.header.stage))

    run.send_signal(signal.SIGSTOP)
    until(lambda: headline(window)[:2] == ("Engine silent", "alarm"))
    assert window.traces.veil.isVisible() and window.cortex.veil.isVisible()
    late = open_window(port, name)  # the broker still holds a status that says all is well
    until(lambda: headline(late).text == "Engine silent")
    QTest.mouseClick(window.header.disarm, LEFT)
    until(lambda: "No answer" in window.header.note.text())
    run.send_signal(signal.SIGCONT)
    until(lambda: window.health.moving)
    run.kill()
    until(lambda: headline(window)[:2] == ("Engine lost", "alarm"))
    broker.kill()
    until(lambda: headline(window)[:2] == ("No broker", "alarm"))


def test_names_stay_text_junk_is_ignored_and_beds_can_be_chosen(
    name, replay, start_mosquitto, subscribe, open_window, until
):
    from PySide6.QtGui import QTextDocumentFragment
    from PySide6.QtWidgets import QLabel

    start_mosquitto(port := free_port())
    odd, witness = "<b>bed+2", subscribe(port, name)
    replay(f"mqtt://127.0.0.1:{port}", name, "--target", HTML)
    replay(f"mqtt://127.0.0.1:{port}", odd)
    window = open_window(port, name)
    until(lambda: window.events.rows.entries and window.cortex.map.atlas and witness.payloads("history/0"))

    good = {kind: witness.payloads(kind)[-1] for kind in ("layout", "status", "activity", "event", "history/0")}
    junk = [
        ("status", good["status"] | {"state": "<img>"}),
        ("status", good["status"] | {"schema": 2}),
        ("layout", good["layout"] | {"units": []}),
        ("activity", good["activity"] | {"traces": "AAA"}),
        ("activity", good["activity"] | {"power": {"fast": [1]}}),
        ("event", good["event"] | {"peak": float("nan")}),
        ("event", good["status"]),
        ("history/9", good["history/0"] | {"columns": [{"start": 1e300, "state": "", "judged": 0, "spectrum": None}]}),
        ("history/9", good["history/0"] | {"columns": [{"start": 5, "state": "", "judged": 0, "spectrum": [1]}]}),
        ("decision", {}),
    ]
    for topic, content in [("status", b"\xff"), ("event", b"[1]"), ("layout", b"[" * 9999), *junk]:
        witness.publish(topic, content)
    until(lambda: window.feed.ignored == len(junk))
    seen = len(window.events.rows.entries)
    until(lambda: len(window.events.rows.entries) > seen and window.health.moving)

    atlas, (corner, size) = window.cortex.map.atlas, window.cortex.map.frame()
    QTest.mouseMove(window.cortex.map, (corner + QtCore.QPointF(*atlas.spot(1, None)[:2]) * size).toPoint())
    until(lambda: window.cortex.caption.text().startswith(HTML) and "median" in window.cortex.caption.text())
    for label in window.findChildren(QLabel):
        assert label.textFormat() == QtCore.Qt.TextFormat.PlainText or "<h1>" not in label.text()
    row = next(n for n, entry in enumerate(window.events.rows.entries) if entry.label == HTML)
    tip = window.events.rows.index(row, 2).data(QtCore.Qt.ItemDataRole.ToolTipRole)
    assert QTextDocumentFragment.fromHtml(tip).toPlainText().startswith(HTML)

    beds, first = window.header.beds, window.feed.nap.run
    until(lambda: beds.findText(odd) >= 0)
    beds.activated.emit(beds.findText(odd))
    until(lambda: window.feed.nap and window.feed.nap.run != first and window.health.moving)


@pytest.mark.long
def test_a_replay_takes_the_flag_and_the_command_saves_a_picture(app, nap, name, mosquitto, start, cli):
    from PySide6.QtGui import QImage

    url = f"mqtt://127.0.0.1:{mosquitto}"
    cli("replay", nap.path, "--broker", url, "--bed", name, "--out", "run", "--monitor", "--speed", 200)
    options = ["--broker", url, "--bed", name, "--size", "1280x720", "--after", 6]
    ended(start(*COMMAND, "monitor", "--screenshot", "shot.png", *options))
    assert QImage("shot.png").size().toTuple() == (1280, 720) and run_json("run")["settings"]["monitor"]
    assert "exists already" in cli("monitor", "--screenshot", "shot.png", expect=2).err


@pytest.mark.long
def test_an_events_patch_is_drawn_on_the_cortex(nap, name, mosquitto, start, open_window, until):
    window = open_window(mosquitto, name)
    until(lambda: headline(window).text == "Waiting for a run")
    start(*COMMAND, "replay", nap.path, "--speed", 40, "--broker", f"mqtt://127.0.0.1:{mosquitto}", "--bed", name)
    window.cortex.modes.button(1).click()
    until(lambda: window.cortex.map.patches and "mm wide" in window.cortex.caption.text())
    image = window.cortex.map.grab().toImage()
    blue, green, red, _ = np.frombuffer(image.constBits(), np.uint8).reshape(-1, 4).T.astype(int)
    assert np.sum((green > red + 60) & (blue > red + 60)) > 30 and window.feed.ignored == 0


def test_what_is_missing_is_named_and_the_engine_loads_no_qt(cli, monkeypatch, start):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(variable, raising=False)
    path = save_fif("nap_raw.fif", sleep_signal())
    if sys.platform == "linux":
        assert "no display" in cli("replay", path, "--monitor", expect=2).err and not Path("runs").exists()
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    assert "apt install" in cli("monitor", expect=2).err
    monkeypatch.setattr("spindlecast.monitor.launch.find_spec", lambda name: None)
    assert ".[monitor]" in cli("monitor", expect=2).err
    code = "import sys, json, spindlecast.runner.live, spindlecast.runner.replay; print(json.dumps([*sys.modules]))"
    assert not {"PySide6", "pyqtgraph"} & set(json.loads(start(sys.executable, "-c", code).communicate()[0]))


@pytest.mark.long
def test_it_shows_an_events_own_span_the_stage_and_spindles_behind_a_closed_gate(
    name, start, mosquitto, subscribe, open_window, until, tmp_path
):
    sleep = sleep_signal(100, 150, range(42, 150, 6), slope=NREM)
    wake = sleep_signal(100, 1200, range(5, 1200, 10), slope=0.3, seed=1)
    save_fif(tmp_path / "nap_raw.fif", np.hstack([sleep, wake]), 100)
    window, witness = open_window(mosquitto, name), subscribe(mosquitto, name)
    until(lambda: headline(window).text == "Waiting for a run")
    start(*COMMAND, "replay", "nap_raw.fif", "--speed", 30, "--broker", f"mqtt://127.0.0.1:{mosquitto}", "--bed", name)

    until(lambda: headline(window).detail.startswith(("Last epoch: N2", "Last epoch: N3")))
    until(lambda: window.events.span.isVisible() and window.events.curve.getData()[0] is not None)
    before, after = window.events.span.getRegion()
    assert after - before == pytest.approx(1.1, abs=0.2) and after - before != 1
    until(lambda: headline(window).text == "Sleep missed?")
    assert headline(window).level == "warn" and window.feed.ignored == 0
    until(lambda: "Sleep missed?" in window.header.findings.text())
    assert (
        "stayed closed" in window.header.findings.details.text() and "set the stage" in window.header.findings.toolTip()
    )
    until(lambda: any("stayed closed" in (status["advice"] or "") for status in witness.payloads("status")))
