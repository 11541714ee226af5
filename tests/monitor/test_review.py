"""The review's real window, driven by keys."""

import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from spindlecast.runs.verdicts import verdicts_in
from tests.support import COMMAND, NREM, ROOT, save_fif, sleep_signal, table

QtCore = pytest.importorskip("PySide6.QtCore")
QTest = pytest.importorskip("PySide6.QtTest", exc_type=ImportError).QTest
KILLED = """
import os, signal, sys
from PySide6.QtTest import QTest
from spindlecast.cli import main
from spindlecast.review.window import ReviewWindow

def show(window):
    super(ReviewWindow, window).show()
    window.activateWindow()
    QTest.qWaitForWindowActive(window)
    QTest.keyClicks(window, "axa3")
    os.kill(os.getpid(), signal.SIGKILL)

ReviewWindow.show, sys.argv[1:] = show, ["review", "run"]
main()
"""


@pytest.fixture
def review(shown):
    from spindlecast.review.material import RunMaterial
    from spindlecast.review.verdict_book import VerdictBook
    from spindlecast.review.window import ReviewWindow

    def opened(run):
        material = RunMaterial(Path(run), None, print)
        return shown(ReviewWindow(material, VerdictBook(material, "=me")))

    return opened


@pytest.fixture
def run(cli):
    """Of a blind protocol. Its third event is a brief slow one at Fz."""
    data = sleep_signal(100, 120, range(36, 116, 8), n_channels=2, slope=NREM)
    data[0, 4700:4730] += 25e-6 * np.sin(2 * np.pi * 11 * np.arange(30) / 100)
    save_fif("nap_raw.fif", data, 100, ["Fz", "Cz"])
    Path("stages.txt").write_text("N2\n" * 4)
    Path("blind.toml").write_text("[protocol]\narm = true\nblind = true\nsham = 0.5\nseed = 1\n")
    cli(
        "replay",
        "nap_raw.fif",
        "--hypnogram",
        "stages.txt",
        "--config",
        "blind.toml",
        "--band",
        "slow,fast",
        "--out",
        "run",
    )
    return Path("run")


def test_keys_accept_reject_add_and_correct_and_the_tables_stay(run, review, press):
    tables, events = {path: path.read_bytes() for path in run.iterdir()}, table(run / "events.tsv")
    window = review(run)
    assert window.heading.text().startswith(f"Event 1 of {len(events)}")
    in_band, times = window.plot.page.samples[:, -1], window.start + np.arange(1000) / 100
    assert times[np.nanargmax(np.abs(in_band))] == pytest.approx(36.6, abs=0.3)

    press(window, "A X K U X")  # the second is rejected, which is undone and done again
    press(window, "X K Ctrl+Right Ctrl+Left" + " Shift+Left" * 3 + " M" + " Shift+Right" * 5 + " M R Z")
    assert {status for _, status in window.plot.page.triggers} == {
        "hidden"
    } and "R, corrected" in window.plot.page.stages[30]
    assert {row["status"] for row in table(run / "triggers.tsv")} == {"sent", "sham"}
    press(window, "Right 3 Left Backspace")
    accepted, rejected, _, added, stage = verdicts_in(run)
    assert [(said.verdict, said.onset) for said in (accepted, rejected)] == [
        ("accepted", float(events[0]["start"])), ("rejected", float(events[1]["start"])),
    ]  # fmt: skip
    assert (added.verdict, added.site, added.band, added.reviewer) == ("added", "Fz", "slow", "=me")
    assert (added.onset, added.duration, added.frequency) == pytest.approx((46.9, 0.5, 11), abs=0.4)
    assert (stage.onset, stage.stage) == (30, "R")
    assert tables == {path: path.read_bytes() for path in tables}
    assert review(run).heading.text().startswith(f"Event 5 of {len(events) + 1}")


def test_the_mouse_adds_one_and_a_verdict_that_cannot_be_saved_is_said_so(run, review, press):
    window = review(run)
    press(window, "")
    window.grab()
    first, last = (QtCore.QPoint(round(window.plot.x_of(time)), 200) for time in (38, 39))
    QTest.mousePress(window.plot, QtCore.Qt.MouseButton.LeftButton, pos=first)
    QTest.mouseRelease(window.plot, QtCore.Qt.MouseButton.LeftButton, pos=last)
    assert (verdicts_in(run)[0].onset, verdicts_in(run)[0].end) == pytest.approx((38, 39), abs=0.02)
    press(window, "X")
    assert verdicts_in(run) == []
    window.plot.dragged.emit(36.2, 37)
    assert "listed there already" in window.message.text() and verdicts_in(run) == []
    (run / "verdicts.tsv").unlink()
    (run / "verdicts.tsv").mkdir()
    press(window, "A")
    assert "NOT saved" in window.message.text() and window.book.said_of(window.chosen) == ""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_killing_it_loses_no_verdict(app, run, start):
    assert start(sys.executable, "-c", KILLED).wait(90) == -signal.SIGKILL
    assert [said.verdict for said in verdicts_in(run)] == ["accepted", "rejected", "accepted", "stage"]


@pytest.mark.parametrize("sample", ["live-run-1", "live-run-2"])
def test_a_run_of_either_release_is_reviewed_and_then_reported_and_exported(cli, review, press, sample):
    shutil.copytree(ROOT / "tests" / "samples" / sample, "old")
    window, n_events = review("old"), len(table("old/events.tsv"))
    press(window, "X A 1 Ctrl+Right M Ctrl+Right M")
    assert np.isfinite(window.plot.page.samples).mean() > 0.5
    cli("report", "old")
    assert f"reviewed 2 of the {n_events} detected spindles, rejected 1" in Path("old/report.html").read_text("utf-8")
    cli("export", "old", "--out", "old_raw.fif")


@pytest.mark.long
def test_a_recording_that_has_moved_is_asked_for(app, run, start):
    Path("nap_raw.fif").rename("moved_raw.fif")
    assert "--recording" in start(*COMMAND, "review", "run").communicate(timeout=90)[1]
    options = ["--recording", "moved_raw.fif", "--screenshot", "page.png"]
    assert start(*COMMAND, "review", "run", *options).wait(90) == 0 and Path("page.png").exists()
