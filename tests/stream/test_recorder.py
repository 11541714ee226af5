"""The signal that a live run keeps."""

import json
import shutil
import signal
import time
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pylsl
import pytest

from spindlecast import Block
from spindlecast.replay.chunks import CHUNK
from spindlecast.replay.record import chunk_of, header_text, open_record, record_end
from spindlecast.sensors.description import StreamDescription
from spindlecast.stream import recorder
from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import ended, wait_until
from tests.support import COMMAND, ROOT, column, decisions, run_json, sleep_signal, table

MICROVOLTS = (sleep_signal(n_channels=2, duration=90, onsets=range(36, 88, 6)) * 1e6).astype(np.float32)
PLAIN = ["--band", "fast", "--no-gate", "--wait", 60]
TABLES = ("spindles.tsv", "events.tsv", "states.tsv", "withheld.tsv")


def samples_of(run):
    blocks = list(open_record(Path(run), None, print).read())
    return np.hstack([block.data for block in blocks]), np.concatenate([block.stamps for block in blocks]), blocks


def free_space(monkeypatch, amount):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=amount()))


@pytest.mark.long
def test_a_run_with_a_gap_and_orders_replays_to_the_same_rows_and_exports(name, start, send, subscribe, cli):
    Path("lab.toml").write_text('names = ["C3", "C4"]\n[protocol]\nsham = 0.5\n')
    options = ["--config", "lab.toml", "--arm", "--allow", "arm", "--broker", f"embedded:{(port := free_port())}"]
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", *PLAIN, *options)
    subscriber, ahead = subscribe(port, "bed1"), 1.8e9  # Unix time
    first = send(name, MICROVOLTS[:, :10_000], ["", ""], 200, 10, ahead)
    wait_until(lambda: len(subscriber.payloads("decision")) == 3)
    ended(first)
    run_id = subscriber.wait_for_state("no_signal")["run"]
    second = send(name, MICROVOLTS[:, 10_000:], ["", ""], 200, 8, ahead + 60)
    wait_until(lambda: len(subscriber.payloads("decision")) > 3)
    subscriber.publish("control", {"action": "arm", "run": run_id})
    second.stdout.readline()
    wait_until(lambda: subscriber.payloads("status")[-1]["time"] > 99.9)
    run.send_signal(signal.SIGHUP)
    ended(run)

    data, stamps, _ = samples_of("live")
    np.testing.assert_array_equal(data, MICROVOLTS)
    np.testing.assert_allclose(stamps[[0, 9999, 10_000]] - ahead, [0, 49.995, 60], atol=0.002)
    live = table("live/triggers.tsv")
    assert {"sent", "sham", "disarmed"} <= {row["status"] for row in live} and live[0]["site"] in ("C3", "C4")
    assert "without --arm none is sent" in cli("replay", "live", "--out", "dry").out
    cli("replay", "live", "--out", "armed", "--arm")
    assert table("dry/triggers.tsv") == [row | {"status": "disarmed"} for row in live]
    assert decisions("armed", "live") == decisions("live", "live")
    for rows in TABLES:
        assert table(f"dry/{rows}") == table(f"armed/{rows}") == table(f"live/{rows}")

    cli("replay", "live", "--out", "offline", "--detector", "mylonas-offline")
    assert {row["site"] for row in table("offline/spindles.tsv")} == {"C3", "C4"}
    cli("cohort", "live", "--out", "study", "--workers", 0)
    assert [row["region"] for row in table("study/regions.tsv")] == ["C3", "C4"]

    cli("export", "live", "--out", "nap_raw.fif")
    raw = mne.io.read_raw("nap_raw.fif")
    assert raw.ch_names == ["C3", "C4"] and f"{stamps[0]:.6f}" in raw.info["description"]
    np.testing.assert_allclose(raw.get_data(reject_by_annotation="omit") * 1e6, MICROVOLTS, rtol=1e-6)
    texts = [text for text in raw.annotations.description if not text.startswith("stage/")]
    assert raw.n_times == 20_000 and len(texts) == 1 + len(live) + len(table("live/events.tsv"))
    assert "exists already" in cli("export", "live", "--out", "nap_raw.fif", expect=2).err
    cli("report", "live")
    assert "It needs the signal" not in Path("live/report.html").read_text(encoding="utf-8")


def test_kill_9_loses_at_most_a_second(name, start, send, cli):
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", "--broker", "none", *PLAIN)
    send(name, MICROVOLTS, ["C3", "C4"], 200, 1)
    wait_until(Path("live/run.json").exists)
    time.sleep(2.5)
    run.kill()
    killed = pylsl.local_clock()
    run.wait()

    data, stamps, _ = samples_of("live")
    np.testing.assert_array_equal(data, MICROVOLTS[:, : len(stamps)])
    assert killed - stamps[-1] < 1
    cli("replay", "live", "--out", "again")
    assert run_json("again")["time"]["total"] == len(stamps) / 200


def test_a_record_of_format_1_opens_whole_and_damage_costs_only_its_own_part(cli):
    shutil.copytree(ROOT / "tests" / "samples" / "record-1", "run")
    data, stamps, blocks = samples_of("run")
    np.testing.assert_array_equal(data, np.arange(600).reshape(300, 2).T + np.repeat([0, 0, 1e-9], 100))
    assert [block.gap for block in blocks] == [0, 50, 0] and stamps[-1] == 1003.49

    content = bytearray(Path("run/signal.bin").read_bytes())
    content[CHUNK.size + 5] ^= 1
    Path("run/signal.bin").write_bytes(content[:-7])
    said = cli("replay", "run", "--out", "again").out
    assert "damaged, and counts as a gap" in said and "cut off" in said
    assert run_json("again")["time"]["total"] == 2.5 and run_json("again")["time"]["not_judged"]["gap"] == 1.5

    Path("run/signal.json").write_text(json.dumps({"format": 2}))
    assert "Upgrade" in cli("replay", "run", expect=2).err
    assert "holds no signal" in cli("replay", "again", expect=2).err


@pytest.mark.parametrize("jitter", [0, 0.004])
def test_any_one_damaged_byte_costs_at_most_its_chunk_and_moves_no_time(tmp_path, jitter):
    rng, gaps, chunks, count = np.random.default_rng(0), [0, 0, 0, 0, 500, 0], [], 0
    for gap in gaps:
        numbers = count + gap + np.arange(20)
        stamps, count = 1000 + numbers / 100 + rng.uniform(0, jitter, 20), numbers[-1] + 1
        chunks.append(chunk_of([Block(numbers[None].astype(np.float32), gap, None, stamps)], gap))
    (tmp_path / "signal.json").write_text(header_text(StreamDescription("EEG", 100, 1), 100))
    for number, place, flip in product(range(6), [*range(CHUNK.size), 30, 200], [0x01, 0x0C, 0x80, 0xFF]):
        if jitter and gaps[number] and place == 16 and flip < 0x80:
            continue  # a real gap that is a little wrong hides in the jitter
        content, said = bytearray(b"".join(chunks)), []
        content[number * len(chunks[0]) + place] ^= flip
        (tmp_path / "signal.bin").write_bytes(content)
        count, read = 0, 0
        for block in open_record(tmp_path, None, said.append).read():
            count, read = count + block.gap + 20, read + 1
            assert block.data[0, -1] == count - 1, (number, place, flip)
        assert read >= 5 and "damaged" in said[0], (number, place, flip)


def test_a_damaged_stretch_of_several_chunks_becomes_a_gap_of_its_length(tmp_path):
    numbers = np.arange(200.0).reshape(10, 1, 20)
    content = bytearray(b"".join(chunk_of([Block(data, 0, None, 1000 + data[0] / 100)], 0) for data in numbers))
    content[2 * len(content) // 10 : 2 * len(content) // 10 + 600] = bytes(600)
    (tmp_path / "signal.json").write_text(header_text(StreamDescription("EEG", 100, 1), 100))
    (tmp_path / "signal.bin").write_bytes(content)
    assert [(block.gap, block.data[0, 0]) for block in samples_of(tmp_path)[2]][1:3] == [(0, 20), (60, 100)]


def test_a_disk_that_fills_and_is_freed_leaves_a_gap_and_a_loud_word(tmp_path, monkeypatch):
    said, room = [], [1e12]
    free_space(monkeypatch, lambda: room[0])
    writer = recorder.Recorder(tmp_path, StreamDescription("EEG", 100, 1), 100, said.append)
    for room[0], written in ((1e12, lambda: writer._size), (0, lambda: writer.lost), (1e12, lambda: True)):
        list(writer.through([Block(np.ones((1, 100), np.float32))]))
        wait_until(written)
    writer.close()
    assert [(block.gap, block.data.shape[1]) for block in samples_of(tmp_path)[2]] == [(0, 100), (100, 100)]
    assert writer.lost == 100 and len(said) == 1 and "SIGNAL IS BEING LOST" in said[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--duration", 9000], "room for 52 min"), (["--duration", 9, "--target", "x"], "names nothing")],
)
def test_a_refused_run_leaves_no_folder(options, words, name, send, cli, monkeypatch):
    free_space(monkeypatch, lambda: recorder.RESERVE + 1e7)
    send(name, MICROVOLTS, ["C3", "C4"], 200, 60)
    said = cli("run", "--stream", name, "--out", "live", "--broker", "none", *PLAIN, *options, expect=2)
    assert words in said.err and not Path("live").exists()


def test_no_record_needs_no_space_and_a_restarted_sender_may_reorder_its_channels(name, start, send, tmp_path):
    options = ["--no-record", "--channels", "C3", "--broker", "none", "--duration", 90]
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", *PLAIN, *options)
    data = MICROVOLTS * np.float32([[1], [3]])
    first = send(name, data[:, :8000], ["C3", "C4"], 200, 40, 1000)
    first.stdout.readline()
    wait_until(lambda: (tmp_path / "live/spindles.tsv").exists() and table(tmp_path / "live/spindles.tsv"))
    ended(first)
    send(name, data[::-1, 8000:], ["C4", "C3"], 200, 60, 1041)
    ended(run)
    np.testing.assert_allclose(column(tmp_path / "live/spindles.tsv", "amplitude"), [43] * 9, rtol=0.15)
    assert not list((tmp_path / "live").glob("signal.*"))


@pytest.mark.parametrize("first_stamp", [5.0, 1e6], ids=["clock begun anew", "clock ahead"])
def test_a_record_goes_on_after_a_reboot_with_the_gap_that_it_is_told(tmp_path, first_stamp):
    def record(stamp, gap, *earlier):
        writer = recorder.Recorder(tmp_path, StreamDescription("EEG", 100, 1), 100, print, *earlier)
        list(writer.through([Block(np.ones((1, 100), np.float32), gap, None, stamp + np.arange(100) / 100)]))
        return writer

    record(1000, 0).close()
    whole = (tmp_path / "signal.bin").read_bytes()
    (tmp_path / "signal.bin").write_bytes(whole + whole[:50])
    record(first_stamp, 6000, end := record_end(tmp_path), 20).discard()
    assert (end.n_samples, (tmp_path / "signal.bin").read_bytes()) == (100, whole)
    record(first_stamp, 6000, end, 20).close()
    said = []
    blocks = list(open_record(tmp_path, None, said.append).read())
    assert [(block.gap, block.stamps[0]) for block in blocks] == [(0, 1000), (6020, first_stamp)] and not said
