"""Notes, scores, pauses and markers of a live run, from the broker to the folder, the report and the export."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pylsl
import pytest

from spindlecast.runs.folder import remarks_in
from tests.stream.parts import ended, wait_until
from tests.support import COMMAND, NREM, save_fif, sleep_signal, table

TEXTS = ['=HYPERLINK("x")\t<script>alert(1)</script>', "n/a", "Tür: 寝た; 'a', \"b\" &lt;"]


@pytest.fixture
def replaying(name, start, mosquitto, subscribe, tmp_path):
    """Gives a paced, armed replay that has begun to trigger, and a client of its bed."""

    def started(*options):
        save_fif(tmp_path / "nap_raw.fif", sleep_signal(100, 1500, range(34, 1500, 4), slope=NREM), 100)
        witness, url = subscribe(mosquitto, name), f"mqtt://127.0.0.1:{mosquitto}"
        common = ["--speed", 15, "--broker", url, "--bed", name, "--out", "run", "--arm", "--stager", "gate"]
        run = start(*COMMAND, "replay", "nap_raw.fif", *common, *options)
        wait_until(lambda: witness.payloads("trigger"))
        return run, witness, witness.payloads("status")[-1]["run"]

    return started


def test_notes_scores_and_pauses_reach_every_output_as_text(replaying, cli, tmp_path):
    run, witness, run_id = replaying("--allow", "note,stage,pause")
    for text in TEXTS:
        witness.publish("control", {"action": "note", "text": text, "source": "=me"})
    witness.publish("control", {"action": "note", "text": "two\nlines\x1b", "onset": 12.5})
    witness.publish("control", {"action": "score", "stage": "rem", "onset": 17})
    witness.publish("control", {"action": "pause"})
    wait_until(lambda: sum(row["reason"] == "on_hold" for row in table(tmp_path / "run" / "withheld.tsv")) > 2)
    status, n_triggers = witness.payloads("status")[-1], len(witness.payloads("trigger"))
    assert status["paused"] and status["armed"] and "on_hold" in status["refusals"] and status["lease"] == 2
    witness.publish("control", {"action": "go_on", "run": run_id})
    wait_until(lambda: len(witness.payloads("trigger")) > n_triggers)
    run.terminate()
    ended(run)

    notes = remarks_in(Path("run"))
    assert [note.text for note in notes] == [*TEXTS, "two lines", "R"] and [n.onset for n in notes[3:]] == [12.5, 0]
    assert table("run/notes.tsv")[0]["text"] == f"'{TEXTS[0]}" and table("run/notes.tsv")[0]["source"] == "'=me"
    paused, went_on = (float(row["time"]) for row in table("run/controls.tsv")[-2:])
    assert not any(paused < float(row["time"]) < went_on for row in table("run/triggers.tsv"))

    cli("report", "run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page and "<script>alert" not in page and "was paused" in page
    assert "a person scored 1 epoch" in page and table("run/report/notes.tsv")[1]["text"] == f"'{TEXTS[0]}"
    cli("export", "run", "--out", "out_raw.fif")
    annotations = mne.io.read_raw("out_raw.fif").annotations
    exported = pd.DataFrame(
        {"onset": annotations.onset, "duration": annotations.duration}, annotations.description.tolist()
    )
    assert {f"note/{text}" for text in TEXTS} < set(exported.index) and exported.loc["stage/R"].tolist() == [0, 30]
    assert exported.loc["paused"].tolist() == pytest.approx([paused, went_on - paused], abs=0.01)


def test_they_follow_the_rules_for_commands(replaying, tmp_path):
    _, witness, run_id = replaying("--allow", "note")
    orders = {
        "--allow stage": {"action": "score", "stage": "N2"},
        "--allow pause": {"action": "go_on", "run": run_id},
        "not the id": {"action": "note", "text": "a", "run": "other"},
        'needs a "text"': {"action": "note", "text": ["a"]},
        "1 to 2000": {"action": "note", "text": "a" * 2001},
        "no time of this run": {"action": "note", "text": "a", "onset": 1e5},
        '"onset"': {"action": "note", "text": "a", "onset": float("nan")},
        "n/a": {"action": "pause"},
    }
    for order in orders.values():
        witness.publish("control", order)
    rows = wait_until(lambda: (rows := table(tmp_path / "run" / "controls.tsv"))[len(orders) - 1 :] and rows)
    assert [words in row["ignored"] for words, row in zip(orders, rows, strict=True)] == [True] * len(orders)
    assert remarks_in(tmp_path / "run") == []


@pytest.mark.long
def test_a_live_run_keeps_markers_at_their_own_time_and_so_does_its_replay(name, send, start, cli, tmp_path):
    send(name, (sleep_signal(100, 120) * 1e6).astype(np.float32), ["Cz"], 100, 1)
    streams = ["--marker-stream", f"{name}-task", "--marker-stream", f"{name}-codes", "--marker-stream", name]
    run = start(*COMMAND, "run", "--stream", name, *streams, "--broker", "none", "--stager", "gate", "--out", "run")
    wait_until((tmp_path / "run" / "notes.tsv").exists)
    task, codes = (
        pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-{end}", "Markers", 1, 0, kind, f"{name}-{end}"))
        for end, kind in (("task", "string"), ("codes", "float32"))
    )
    wait_until(lambda: task.have_consumers() and codes.have_consumers())
    stamp = pylsl.local_clock() - 0.7
    task.push_sample(["=lights off\n"], stamp)
    codes.push_sample([7], 1.7e9)
    wait_until(lambda: len(remarks_in(tmp_path / "run")) == 2)
    wait_until(lambda: pylsl.local_clock() > stamp + 2)
    run.terminate()
    said = str(ended(run))
    assert "is a signal" in said and "not stamped by the LSL clock" in said

    cli("export", "run", "--out", "out_raw.fif")
    raw = mne.io.read_raw("out_raw.fif")
    onsets = dict(zip(raw.annotations.description, raw.annotations.onset, strict=True))
    begun = float(raw.info["description"].split()[-1])
    assert onsets["=lights off"] == pytest.approx(stamp - begun, abs=0.015) and onsets["7"] > onsets["=lights off"]
    since = pd.Timestamp.now("UTC") - raw.info["meas_date"]
    assert since.total_seconds() == pytest.approx(pylsl.local_clock() - begun, abs=0.3)
    cli("replay", "run", "--out", "again")
    assert remarks_in(Path("again")) == remarks_in(Path("run"))
    cli("report", "run")
    assert {row["text"] for row in table("run/report/markers.tsv")} == {"'=lights off", "7"}
