"""What the releases stored. tests/samples/live-run-1 and -2 are live runs of b74b923 and 2856e02 on simulated signals.

The second was armed for slow waves and asked for N3, which that release passed over. Its F3 comes loose at 70 s.
"""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import NREM, ROOT, column, run_json, save_fif, sleep_signal, table

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture
def old(cli):
    return shutil.copytree(SAMPLES / "live-run-1", "old")


def test_its_replay_gives_the_rows_that_it_had(cli, old):
    cli("replay", old, "--out", "again")
    for name in ("spindles", "events", "states", "triggers"):
        before, now = table(f"old/{name}.tsv"), table(f"again/{name}.tsv")
        assert before and [{key: row[key] for key in before[0]} for row in now] == before


def test_a_replay_of_the_second_repeats_its_decisions_unless_todays_rules_are_asked_for(cli):
    old = shutil.copytree(SAMPLES / "live-run-2", "old")
    cli("replay", old, "--arm", "--out", "again")
    for name in ("spindles", "events", "slow_waves", "states", "triggers", "withheld"):
        before, now = table(f"old/{name}.tsv"), table(f"again/{name}.tsv")
        assert before and [{key: row[key] for key in before[0]} for row in now] == before
    assert len(table("again/stages.tsv")) == 3
    cli("replay", old, "--arm", "--rules", "0.3", "--out", "today")
    assert table("today/triggers.tsv") != table("old/triggers.tsv") and "do so: F3." in str(run_json("today")["notes"])
    cli("report", old)
    assert "deeper NREM" in Path("old/report.html").read_text(encoding="utf-8").replace("Deeper", "deeper")


def test_it_can_be_replayed_with_todays_defaults(cli, old):
    cli("replay", old, "--out", "again", "--detector", "unified", "--gate-rule", "learnt")
    assert [row["band"] for row in table("again/events.tsv")] == ["fast", "slow", "fast", "slow", "fast"]


def test_it_is_exported_reported_and_scored(cli, old):
    cli("export", old, "--out", "old_raw.fif")
    cli("report", old)
    for annotations in (mne.read_annotations(path) for path in ("old_raw.fif", "old/report/events-annot.fif")):
        events = annotations[np.char.startswith(annotations.description.tolist(), "spindle")]
        np.testing.assert_allclose(events.onset, column("old/events.tsv", "onset"), atol=0.01)
        np.testing.assert_allclose(events.duration, 1.0, atol=0.01)
    assert "F1         1.000" in cli("score", old, old).out


def test_its_baseline_serves_the_default_detector(cli, old):
    save_fif("nap_raw.fif", sleep_signal(50, 12, (3,), slope=NREM), 50)
    cli("replay", "nap_raw.fif", "--no-gate", "--baseline", old, "--out", "run")
    assert run_json("run")["time"]["judged"] == 12 and len(table("run/events.tsv")) == 1


def test_a_baseline_that_cannot_serve_is_said_so_and_the_run_warms_up(cli):
    save_fif("nap_raw.fif", sleep_signal())
    said = cli("replay", "nap_raw.fif", "--no-gate", "--baseline", SAMPLES / "baseline-1.json", "--out", "run").out
    assert said.count("warms up anew") == 1 and sum("warms up anew" in note for note in run_json("run")["notes"]) == 1
    assert run_json("run")["time"]["judged"] == 30.1 and len(table(Path("run/events.tsv"))) == 4
