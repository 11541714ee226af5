"""`run --resume` with real processes. tests/engine/test_take_up.py has what the pipeline keeps."""

import json
import shutil
import signal
import time
from pathlib import Path

import mne
import numpy as np
import pytest

from spindlecast import Baselines
from spindlecast.replay.record import open_record
from tests.stream.parts import ended, wait_until
from tests.support import COMMAND, NREM, ROOT, column, run_json, save_fif, sleep_signal, table

SPINDLES = (sleep_signal(100, 240, np.arange(1, 240, 2.5), slope=NREM) * 1e6).astype(np.float32)
CUES = [f"--cue={name}={number}" for number, name in enumerate("abcdef", 1)]
SAMPLE = ROOT / "tests" / "samples" / "resumed-run-1"
OF_SPAN = {"onset", "duration", "frequency", "amplitude", "envelope_peak", "slow_wave_phase"}  # it stored the burst's
TABLES = ("spindles", "events", "states", "triggers", "withheld", "controls", "stages")


@pytest.fixture
def nap(lab, cli, send):
    """Starts a run that can trigger at once."""
    cli("replay", save_fif("rest_raw.fif", sleep_signal(100, slope=NREM), 100), "--no-gate", "--out", "rest")

    def begin(protocol, *options):
        (lab.folder / "lab.toml").write_text(f"arm = true\n[protocol]\ncues = {list('abcdef')}\n{protocol}")
        lab.sender = send(lab.name, SPINDLES, ["Cz"], 100, 1)
        return lab.run("--config", "lab.toml", "--no-gate", "--baseline", "rest", *options)

    return begin


def resume(start, *options):
    return start(*COMMAND, "run", "--resume", "live", *options)


def cut_last_rows(*names):
    """As a kill does that comes in the middle of the write."""
    for name in names:
        lines = Path(name).read_bytes().splitlines(keepends=True)
        Path(name).write_bytes(b"".join(lines[:-1]) + lines[-1][:9])


def test_after_a_kill_the_round_and_the_cap_go_on_and_a_replay_repeats_it(lab, nap, start, cli):
    lab.stimulator(*CUES)
    run = nap("per_run = 6")
    wait_until(lambda: len(lab.client.payloads("fired")) >= 2 and len(table("live/stimuli.tsv")) >= 2)
    assert "still going" in cli("run", "--resume", "live", expect=2).err
    run.kill()
    run.wait()
    cut_last_rows("live/triggers.tsv", "live/stimuli.tsv")
    with Path("live/signal.bin").open("ab") as record:
        record.write(b"SPND\x10")
    assert Baselines.load("live").searches[0].medians[0] > 0

    again = resume(start, "--arm")
    wait_until(lambda: "run_cap" in Path("live/withheld.tsv").read_text())
    again.terminate()
    said, triggers, described = ended(again), table("live/triggers.tsv"), run_json("live")
    assert "Resuming the run" in said and "cap of 6 is used up" in said and "Triggers: 6 sent" in said
    assert sorted(lab.box.bytes.replace(b"\0", b"")) == [1, 2, 3, 4, 5, 6]
    assert [row["id"] for row in triggers] == [row["id"] for row in table("live/stimuli.tsv")] == list("123456")
    first, last = (lab.client.payloads("status")[number] for number in (0, -1))
    assert (described["run"], described["resumed"][0]["run"]) == (first["run"], last["run"])
    assert last["resumes"] == first["run"] and described["resumed"][0]["after"] == "lost"
    assert described["modalities"]["eeg"]["events"]["fast"] == len(table("live/events.tsv"))
    assert np.diff(lab.box.pulses) == pytest.approx(np.diff(column("live/stimuli.tsv", "fired_at")), abs=0.05)

    heard = []
    record = open_record(Path("live"), None, heard.append)
    assert not heard and record.duration == described["time"]["total"] and len(record.gaps) == 1
    assert record.gaps[0][1] / 100 == pytest.approx(described["time"]["not_judged"]["gap"], abs=0.3)
    cli("replay", "live", "--arm", "--out", "again")
    seam = described["resumed"][0]["time"]  # the record may lack the last 0.2 s before it
    for name in ("triggers", "withheld", "events", "controls"):
        key = "detected_at" if name == "events" else "time"
        ours, theirs = (
            [row for row in table(f"{folder}/{name}.tsv") if float(row[key]) >= seam] for folder in ("again", "live")
        )
        assert ours and ours == theirs


@pytest.mark.long
def test_a_blind_run_stays_blind_is_disarmed_without_arm_and_outlasts_a_reboot(lab, nap, start, send, cli):
    run = nap("blind = true\nsham = 0.5", "--allow", "stage", "--no-record")
    lab.client.publish("control", {"action": "stage", "stage": "N3", "run": lab.status(armed=True)["run"]})
    wait_until(lambda: len(lab.client.payloads("decision")) >= 3)
    run.terminate()
    ended(run)
    truth, seed = table("live/triggers.tsv"), run_json("live")["settings"]["protocol"]["seed"]
    lab.sender.kill()
    assert "no LSL stream" in cli("run", "--resume", "live", "--wait", 0, expect=2).err
    assert table("live/triggers.tsv") == truth and not Path("live/resumed").exists()

    send(lab.name, SPINDLES, ["Cz"], 100, 1)
    again = resume(start, "--config", "lab.toml")
    lab.status(armed=False, stage="N3", reason=None)
    wait_until(lambda: len(table("live/triggers.tsv")) > len(truth))
    assert {row["status"] for row in table("live/triggers.tsv")} == {"hidden", "disarmed"}
    assert run_json("live")["settings"]["protocol"]["seed"] is None and not Path("live/cues.tsv").exists()
    again.kill()
    again.wait()

    last, before = resume(start, "--arm"), len(lab.client.payloads("decision"))
    wait_until(lambda: sum(row["status"] == "hidden" for row in lab.client.payloads("decision")[before:]) >= 3)
    last.terminate()
    assert "stage N3 still holds" in ended(last) and not Path("live/sealed").exists()
    dealt = [(row["status"], row["cue"]) for row in table("live/triggers.tsv") if row["status"] != "disarmed"]
    with Path("lab.toml").open("a") as file:
        file.write(f"\nseed = {seed}")
    save_fif("nap_raw.fif", SPINDLES * 1e-6, 100)
    cli("replay", "nap_raw.fif", "--config", "lab.toml", "--no-gate", "--out", "unbroken")
    assert dealt == [(row["status"], row["cue"]) for row in table("unbroken/triggers.tsv")][: len(dealt)]
    assert [part["after"] for part in run_json("live")["resumed"]] == ["stopped", "lost"]


@pytest.mark.long
def test_a_plain_new_run_names_the_earlier_one_and_the_stimulators_cap_goes_on(lab, nap):
    lab.stimulator("--per-run", 2, *CUES)
    run = nap("")
    wait_until(lambda: len(lab.box.pulses) == 2)
    run.send_signal(signal.SIGKILL)
    run.wait()
    assert "run --resume live" in ended(lab.run(), expect=2)
    second = lab.run("--no-gate", "--baseline", "live", out="second")
    wait_until(lambda: Path("second/stimuli.tsv").exists() and table("second/stimuli.tsv"))
    second.terminate()
    said = ended(second)
    assert f"run --resume {lab.folder / 'live'}" in said and "used up its cap" in said and len(lab.box.pulses) == 2


def began_ago(seconds):
    path = Path("old/checkpoint.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"began": time.time() - seconds}))


@pytest.fixture
def stored(cli):
    """A run on a simulated signal that was killed, resumed, and killed again."""
    shutil.copytree(SAMPLE, "old")
    began_ago(200)
    return Path("old")


def test_a_stored_resumed_run_is_replayed_reported_and_exported(cli, stored):
    assert "damaged" not in cli("replay", stored, "--arm", "--out", "again").out
    for name in TABLES:
        before, now = table(f"old/{name}.tsv"), table(f"again/{name}.tsv")
        kept = before[0].keys() - {"spindles": OF_SPAN}.get(name, set())
        assert [{key: row[key] for key in kept} for row in now] == [{key: row[key] for key in kept} for row in before]
    cli("replay", stored, "--arm", "--sensitivity", 0.6, "--out", "other")
    assert [row["cue"] for row in table("other/triggers.tsv")] == [row["cue"] for row in table("old/triggers.tsv")]
    cli("replay", stored, "--duration", 35, "--out", "short")
    cli("replay", stored, "--detector", "mylonas-offline", "--out", "offline")
    assert run_json("short")["time"]["total"] == 35 and len(table("offline/events.tsv")) >= 5
    cli("report", stored)
    cli("export", stored, "--out", "old_raw.fif")
    assert mne.io.read_raw("old_raw.fif").duration == pytest.approx(run_json("again")["time"]["total"])


def test_a_stored_run_is_resumed_until_its_duration_is_over(stored, lab, start):
    lab.send()
    said = ended(start(*COMMAND, "run", "--resume", stored, "--stream", lab.name, "--duration", 215, *lab.options()))
    time_spent, epochs = run_json(stored)["time"], table(stored / "stages.tsv")
    assert "it is disarmed" in said and time_spent["total"] == 215 == pytest.approx(
        time_spent["judged"] + sum(time_spent["not_judged"].values())
    )
    assert np.cumsum([float(row["duration"]) for row in epochs])[:-1].tolist() == [
        float(row["onset"]) for row in epochs[1:]
    ]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda: None, ["--sensitivity", 1], "the protocol's sensitivity would change"),
        (lambda: None, ["--out", "other"], "its own folder"),
        (lambda: None, ["--duration", 150], "is over"),
        (Path("old/checkpoint.json").unlink, [], "cannot be resumed"),
        (lambda: Path("old/checkpoint.json").write_text('{"format": 2}'), [], "Upgrade"),
        (lambda: Path("old/checkpoint.json").write_text('{"format": 1}'), [], "not as the run wrote it"),
        (lambda: Path("old/events.tsv").write_text("a,b\n"), [], "events.tsv is missing or is not"),
        (lambda: Path("old/run.json").write_text('{"format": 1, "settings": {}}'), [], "Restore"),
        (lambda: began_ago(13 * 3600), [], "13 hours ago"),
    ],
)
def test_what_cannot_be_resumed_is_refused_and_left_as_it_is(cli, stored, change, options, words):
    change()
    before = {path: path.read_bytes() for path in stored.rglob("*.*")}
    error = cli("run", "--resume", stored, *options, expect=2).err
    assert words in error and error.count("\n") == 1
    assert {path: path.read_bytes() for path in stored.rglob("*.*")} == before


def test_another_montage_is_refused(cli, stored, name, send):
    send(name, SPINDLES, ["Pz"], 100, 1)
    before = sorted(stored.rglob("*"))
    assert "other channels" in cli("run", "--resume", stored, "--stream", name, "--broker", "none", expect=2).err
    assert sorted(stored.rglob("*")) == before


@pytest.mark.long
def test_a_pause_and_the_notes_outlast_a_kill_and_a_replay_repeats_them(lab, nap, start, cli):
    run = nap("", "--allow", "pause,note")
    wait_until(lambda: lab.client.payloads("trigger"))
    lab.client.publish("control", {"action": "note", "text": "before"})
    lab.client.publish("control", {"action": "pause"})
    wait_until(lambda: "on_hold" in Path("live/withheld.tsv").read_text())
    run.kill()
    run.wait()
    n_withheld, n_triggers, first = (
        len(table("live/withheld.tsv")),
        len(table("live/triggers.tsv")),
        run_json("live")["run"],
    )

    again = resume(start, "--arm")
    wait_until(lambda: any(row["reason"] == "on_hold" for row in table("live/withheld.tsv")[n_withheld:]))
    page = wait_until(lambda: [page for page in lab.client.payloads("history/0") if page["run"] != first])[-1]
    again.terminate()
    assert "still paused" in ended(again) and len(table("live/triggers.tsv")) == n_triggers
    assert [note["text"] for note in page["notes"]] == ["before"] and len(page["triggers"]) == n_triggers
    cli("replay", "live", "--arm", "--out", "again")
    assert table("again/notes.tsv") == table("live/notes.tsv") and len(table("again/triggers.tsv")) == n_triggers
    assert table("live/withheld.tsv")[n_withheld] in table("again/withheld.tsv")
