"""`--threshold`, and its choice by `score`. A simulated scorer marks only the stronger half of the spindles."""

import json
from pathlib import Path

import numpy as np
import pytest

from spindlecast import Event, Spindle
from tests.support import ROOT, column, only, save_fif, search, sleep_signal, table

ONSETS = np.arange(35, 590, 7.0)


def signal_of(sizes, onsets=ONSETS, duration=600):
    background = sleep_signal(duration=duration, onsets=())
    since = np.clip(np.arange(background.shape[1]) / 200 - onsets[:, None], 0, 1.2)
    return background + 1e-6 * sizes @ (np.sin(np.pi * since / 1.2) * np.sin(2 * np.pi * 13.5 * since))


def write_marks(onsets):
    Path("marks.txt").write_text("".join(f"{onset} 1.2\n" for onset in onsets))


def score(cli, run, *options):
    return json.loads(cli("score", run, "marks.txt", "--json", *options).out)


@pytest.fixture
def run(cli):
    save_fif("nap_raw.fif", signal_of(np.resize([30, 12], len(ONSETS))))
    cli("replay", "nap_raw.fif", "--no-gate", "--out", "run")
    return "run"


@pytest.mark.parametrize("name", ["spindles", "events"])
def test_the_best_threshold_gives_a_replay_the_score_that_it_promised(cli, run, name):
    write_marks(ONSETS[::2])
    before = score(cli, run, "--table", name)
    (best,) = (row for row in before["thresholds"] if row["threshold"] == before["best_threshold"])
    assert before["f1"] < 0.8 and best["f1"] == 1 and before["held_out"]["f1"] > 0.95
    recalls = [row["recall"] for row in before["thresholds"]]
    assert recalls == sorted(recalls, reverse=True) and before["thresholds"][0]["f1"] == before["f1"]

    cli("replay", "nap_raw.fif", "--no-gate", "--threshold", best["threshold"], "--out", "tuned")
    assert score(cli, "tuned", "--table", name)["f1"] == 1
    kept = [row for row in table(f"run/{name}.tsv") if float(row["strength"]) >= best["threshold"]]
    assert table(f"tuned/{name}.tsv") == kept
    assert column("tuned/triggers.tsv", "time").tolist() == column("run/triggers.tsv", "time").tolist()
    assert f"--threshold {best['threshold']:g} fits" in cli("score", run, "marks.txt", "--table", name).out


def test_marks_that_did_not_choose_it_show_when_it_does_not_carry_over(cli, run):
    write_marks([*ONSETS[:16], *ONSETS[16::2]])
    result = score(cli, run)
    Path("marks.txt").write_text("".join(f"{onset} 1.2\n" for onset in np.r_[ONSETS[:28], ONSETS[28::2]]))
    mixed = score(cli, run)
    best, mixed_best = (max(row["f1"] for row in one["thresholds"]) for one in (result, mixed))
    assert result["held_out"]["f1"] <= best and mixed["held_out"]["f1"] < mixed_best - 0.05


def test_a_few_marked_minutes_are_not_held_against_the_rest(cli, run):
    write_marks(ONSETS[20:50])
    said = cli("score", run, "marks.txt", "--json")
    result = json.loads(said.out)
    assert "--start" in said.err and result["tuned_between"] == pytest.approx([175, 379.2])
    assert result["f1"] < 0.6 and result["held_out"]["f1"] > 0.9 and result["best_threshold"] < 12
    bounded = score(cli, run, "--start", 172, "--end", 382)
    assert bounded["f1"] > 0.9 and bounded["tuned_between"] is None and bounded["unjudged_marks"] == 0
    assert "start first" in cli("score", run, "marks.txt", "--start", 9, "--end", 3, expect=2).err


def test_too_few_marks_or_a_run_without_strengths_choose_nothing(cli, run):
    write_marks(ONSETS[:9])
    assert score(cli, run)["best_threshold"] is None
    write_marks(np.arange(31, 58, 2))
    assert score(cli, ROOT / "tests" / "samples" / "run-1")["best_threshold"] is None


def test_a_low_threshold_finds_spindles_below_the_detectors_own():
    data = signal_of(np.full(len(ONSETS), 6.0))
    usual, low = (search(data, threshold=threshold)[0] for threshold in (None, 3))
    for kind in (Spindle, Event):
        assert len(only(kind, low)) > 1.2 * len(only(kind, usual)) > 0
        assert 3 <= min(row.strength for row in only(kind, low)) < 4.8


def test_an_offline_detector_heeds_it_too():
    data = signal_of(np.resize([30, 15], 10), ONSETS[:10], 110)
    every = only(Spindle, search(data, detector="mylonas-offline")[0])
    middle = float(np.median([row.strength for row in every]))
    kept = only(Spindle, search(data, detector="mylonas-offline", threshold=middle)[0])
    assert kept == [row for row in every if row.strength >= middle] and 0 < len(kept) < len(every)
