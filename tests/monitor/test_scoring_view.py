"""A nap is scored, noted and paused by keys in the real window."""

import mne
import numpy as np
import pytest

from spindlecast.monitor.sleep_so_far import SleepAlarm
from spindlecast.runs.folder import remarks_in
from tests.support import COMMAND, NREM, sleep_signal, table

QTest = pytest.importorskip("PySide6.QtTest", exc_type=ImportError).QTest
NOTE = "=1 <b>w2</b> & so on"


@pytest.fixture
def nap_of(name, start, mosquitto, tmp_path):
    """Starts a replay with EOG and EMG, in which Cz has a wave of 75 µV from 61 to 62 s."""
    data = sleep_signal(100, 2400, range(42, 2400, 6), n_channels=4, slope=NREM)
    data[2:] = np.random.default_rng(0).normal(0, 5e-6, (2, data.shape[1]))
    data[1, 6100:6200] = -37.5e-6 * np.sin(2 * np.pi * 2 * np.arange(100) / 100)
    info = mne.create_info(["Fz", "Cz", "LOC", "Chin"], 100, ["eeg", "eeg", "eog", "emg"])
    mne.io.RawArray(data, info).save(tmp_path / "nap_raw.fif")
    (tmp_path / "stages.txt").write_text("W\n" + "N2\n" * 79)
    common = ["--speed", 20, "--broker", f"mqtt://127.0.0.1:{mosquitto}", "--bed", name, "--hypnogram", "stages.txt"]
    return lambda *options: start(*COMMAND, "replay", "nap_raw.fif", *common, "--out", "run", "--arm", *options)


def test_keys_page_back_score_note_and_pause(
    app, nap_of, name, mosquitto, subscribe, open_window, press, until, tmp_path
):
    witness = subscribe(mosquitto, name)
    nap_of("--allow", "stage,note,pause")
    until(lambda: witness.payloads("scoring/3"))
    window, rung = open_window(mosquitto, name, SleepAlarm(after=3)), []
    window.sleep.bell.ring = lambda: rung.append(1)
    header, plot = window.header, window.scoring.plot
    until(lambda: header.permit.text() == "Stimulation is permitted" and window.sleep.sleep.asleep >= 1.5)
    assert "latency 0.5 min" in window.sleep.total.text()

    press(window, "2 S")  # the stage's key counts only in the scoring view
    until(lambda: plot.page)
    press(window, "Home Right Right")
    until(lambda: plot.page.start == 60)
    assert [trace.name for trace in plot.page.traces] == ["LOC", "Fz", "Cz", "Chin"]
    assert [shade.start for shade in plot.page.spindles][-4:] == pytest.approx([66, 72, 78, 84], abs=0.3)
    assert {status for _, status in plot.page.triggers} == {"sent"}
    image, row = plot.grab().toImage(), plot.row_of(2)
    for time, side in ((61.625, -1), (61.875, 1)):  # the trough is drawn upwards, at the line of 37.5 µV
        x, rows = round(plot.x_of(time)), range(round(row.top()), round(row.bottom()))
        lit = [y for y in rows if image.pixelColor(x, y).lightness() > 120]
        assert (np.mean(lit) - row.center().y()) / row.height() == pytest.approx(side * 0.2, abs=0.04)

    press(window, "3")
    until(lambda: window.sleep.sleep.minutes["N3"] == 0.5 and plot.page.start == 90)
    press(window, "N")
    QTest.keyClicks(app.focusWidget(), NOTE)
    press(window, "Return P")
    until(lambda: "paused" in header.permit.text() and header.pause.text() == "Go on")
    press(window, "G Shift+G End")
    until(lambda: "paused" not in header.permit.text() and plot.page.swept_to < np.inf)
    until(lambda: window.sleep.banner.isVisible() and rung)
    assert "Asleep for 3" in window.sleep.banner.text()
    press(window, "Space W")
    until(lambda: "this stage is not searched" in header.permit.text() and not window.sleep.banner.isVisible())

    orders = until(lambda: (rows := table(tmp_path / "run" / "controls.tsv"))[5:] and rows)
    assert [(row["action"], row["ignored"]) for row in orders] == [
        (action, "n/a") for action in ("score", "note", "pause", "go_on", "score", "stage")
    ]
    scored, note, _ = until(lambda: (notes := remarks_in(tmp_path / "run"))[2:] and notes)
    assert (scored.onset, scored.text, note.text) == (60, "N3", NOTE)
    window.scoring.go_to(note.onset)
    until(lambda: (note.onset, NOTE) in plot.page.notes)
    assert window.feed.ignored == 0


def test_a_blind_run_stays_blind_and_what_is_not_allowed_is_said(
    nap_of, name, mosquitto, open_window, press, until, tmp_path
):
    (tmp_path / "blind.toml").write_text('[protocol]\nblind = true\nsham = 0.5\ncues = ["bell", "cat"]\n')
    nap_of("--config", "blind.toml")
    window = open_window(mosquitto, name)
    until(lambda: window.feed.nap and window.feed.nap.time > 125)
    press(window, "S Home Right Right")
    until(lambda: (page := window.scoring.plot.page) and page.start == 60 and len(page.triggers) > 3)
    assert {status for _, status in window.scoring.plot.page.triggers} == {"hidden"}
    tally = window.header.tally
    assert tally.text().endswith("stimuli and shams (blind)") and "bell" not in tally.toolTip()
    for key, word in (("2", "stage"), ("N", "note"), ("P", "pause")):
        press(window, key)
        until(lambda word=word: f"--allow {word}" in window.header.note.text())
    assert table(tmp_path / "run" / "controls.tsv") == []
