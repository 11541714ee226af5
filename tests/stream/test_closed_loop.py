"""Triggers and orders over real brokers and real LSL."""

import json
import signal
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pylsl
import pytest

from spindlecast.stimulator.cues import pink_burst
from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import ended, wait_for_line, wait_until
from tests.support import COMMAND, NREM, ROOT, decisions, run_json, save_fif, sleep_signal, table

MICROVOLTS = (sleep_signal(duration=200, onsets=range(42, 200, 5), slope=NREM) * 1e6).astype(np.float32)


def status_with(subscriber, **fields):
    def latest():
        return next((status for status in subscriber.payloads("status")[-1:] if fields.items() <= status.items()), None)

    return wait_until(latest)


@pytest.mark.parametrize("broker", [pytest.param("mosquitto", marks=pytest.mark.long), "embedded"])
def test_orders_markers_and_a_replay_that_repeats_the_live_run(broker, request, name, start, send, subscribe, cli):
    Path("protocol.toml").write_text("[protocol]\nsham = 0.5\nseed = 4\n")
    port = request.getfixturevalue("mosquitto") if broker == "mosquitto" else free_port()
    url = f"mqtt://127.0.0.1:{port}" if broker == "mosquitto" else f"embedded:{port}"
    common = ["--config", "protocol.toml", "--allow", "arm,stage", "--bed", name]
    run = start(
        *COMMAND, "run", "--stream", name, "--duration", 200, "--out", "live", "--broker", url, "--wait", 60, *common
    )
    subscriber = subscribe(port, name)
    subscriber.publish("control", {"action": "stage", "stage": "W"}, retain=True)
    send(name, MICROVOLTS, ["Cz"], 200, 12)
    run_id = status_with(subscriber, allow=["arm", "stage"])["run"]
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"spindlecast-{name}", 1, 30)[0], recover=False)
    markers.open_stream(30)

    refused = [
        b"\xff{",
        b"[" * 70_000,
        {"action": "arm"},
        {"action": "arm", "run": "old"},
        {"action": "test", "run": run_id},
    ]
    for order in [*refused, {"action": "stage", "stage": "7"}]:
        subscriber.publish("control", order)
    wait_until(lambda: subscriber.payloads("decision"))
    subscriber.publish("control", {"action": "arm", "run": run_id})
    wait_until(lambda: {"sent", "sham"} <= {decision["status"] for decision in subscriber.payloads("decision")})
    subscriber.publish("control", b"disarm")
    status_with(subscriber, armed=False)
    subscriber.publish("control", {"action": "stage", "stage": "N1", "source": "scorer"})
    status_with(subscriber, gate="closed", gate_source="operator", stage="N1")
    texts, _ = markers.pull_chunk(1.0)
    assert "Order ignored" in ended(run)

    orders, triggers = table("live/controls.tsv"), table("live/triggers.tsv")
    assert [row["action"] for row in orders if row["ignored"] == "n/a"] == ["arm", "disarm", "stage"]
    assert "retained" in orders[0]["ignored"] and len({row["ignored"] for row in orders}) == 6
    sent = [row for row in triggers if row["status"] == "sent"]
    assert [str(trigger["id"]) for trigger in subscriber.payloads("trigger")] == [row["id"] for row in sent]
    assert [decision["status"] for decision in subscriber.payloads("decision")] == [row["status"] for row in triggers]
    first = subscriber.payloads("trigger")[0]
    assert first["lsl_stimulate_at"] - first["lsl_time"] == pytest.approx(
        first["stimulate_at"] - first["time"], abs=1e-5
    )
    assert [f"trigger/sent/{first['id']}/Cz"] in texts
    assert {(message.qos, message.retain) for message in subscriber.received if message.topic.endswith("/trigger")} == {
        (0, False)
    }
    for kind in ("trigger", "decision", "status"):
        for payload in subscriber.payloads(kind):
            jsonschema.validate(payload, json.loads((ROOT / "docs" / "schemas" / f"{kind}.json").read_text()))

    save_fif("same_raw.fif", MICROVOLTS.astype(float) * 1e-6)
    assert "--allow arm" in cli("replay", "same_raw.fif", "--controls", "live", expect=2).err
    cli("replay", "same_raw.fif", "--controls", "live", "--out", "replay", *common)
    assert decisions("replay", "live") == decisions("live", "live")
    for rows in ("withheld.tsv", "spindles.tsv", "states.tsv"):
        assert table(f"replay/{rows}") == table(f"live/{rows}")


@pytest.mark.parametrize("lost", ["stream", "broker"])
def test_the_run_disarms_when_a_part_is_lost(lost, name, start, send, start_mosquitto, subscribe, tmp_path):
    broker = start_mosquitto(port := free_port())
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", "--arm", "--broker", f"mqtt://127.0.0.1:{port}")
    sender = send(name, MICROVOLTS, ["Cz"], 200, 1)
    subscriber = subscribe(port, "bed1")
    wait_until(lambda: status_with(subscriber, armed=True)["time"] > 0)
    (sender if lost == "stream" else broker).kill()
    wait_until(lambda: table(tmp_path / "live/controls.tsv"))
    if lost == "broker":
        start_mosquitto(port)
    status_with(subscribe(port, "bed1"), armed=False, reason=None)
    run.terminate()
    assert f"disarm ({lost} lost)" in ended(run)


def test_old_data_triggers_nothing(name, send, subscribe, mosquitto, cli):
    subscriber = subscribe(mosquitto, name)
    send(name, MICROVOLTS, ["Cz"], 200, 100, pylsl.local_clock() - 300)
    url = f"mqtt://127.0.0.1:{mosquitto}"
    said = cli("run", "--stream", name, "--duration", 60, "--out", "live", "--arm", "--broker", url, "--bed", name)
    subscriber.wait_for_state("offline")
    assert [row["status"] for row in table("live/triggers.tsv")] == ["stale"] * 4 and "s old" in said.err
    assert not subscriber.payloads("trigger") and len(subscriber.payloads("event")) >= 3


@pytest.mark.long
def test_a_blind_run_shows_the_shams_only_at_its_end(name, start, subscribe, mosquitto, tmp_path):
    (tmp_path / "blind.toml").write_text("arm = true\n[protocol]\nsham = 0.5\nblind = true\n")
    save_fif(tmp_path / "nap_raw.fif", MICROVOLTS * 1e-6)
    options = ["--config", "blind.toml", "--speed", 15, "--broker", f"mqtt://127.0.0.1:{mosquitto}", "--bed", name]
    subscriber, run = subscribe(mosquitto, name), start(*COMMAND, "replay", "nap_raw.fif", "--out", "run", *options)
    wait_until(lambda: len(subscriber.payloads("decision")) >= 8)
    run.send_signal(signal.SIGSTOP)
    folder, statuses = tmp_path / "run", subscriber.payloads("status")
    assert {row["status"] for row in table(folder / "triggers.tsv")} == {"hidden"}
    assert {row["status"] for row in table(folder / "sealed/triggers.tsv")} == {"sent", "sham"}
    assert run_json(folder)["settings"]["protocol"]["seed"] is None
    assert {status for message in statuses for status in message["triggers"]} == {"hidden"}
    run.send_signal(signal.SIGCONT)
    run.terminate()

    assert "trigger  hidden" in (said := ended(run)) and "trigger  sham" not in said
    assert {decision["status"] for decision in subscriber.payloads("decision")} == {"hidden"}
    assert {row["status"] for row in table(folder / "triggers.tsv")} == {"sent", "sham"}
    assert run_json(folder)["settings"]["protocol"]["seed"] >= 0 and not (folder / "sealed").exists()


def test_the_sound_reaches_the_audio_system(name, start, subscribe, mosquitto, tmp_path, monkeypatch):
    """ALSA's file device stands in for a loudspeaker."""
    (tmp_path / ".asoundrc").write_text(f'pcm.!default {{ type file; slave.pcm "null"; file "{tmp_path}/heard.raw" }}')
    monkeypatch.setenv("HOME", str(tmp_path))
    probe = start(
        sys.executable, "-c", "import sounddevice as s; print(s.query_devices(kind='output')['default_samplerate'])"
    )
    if sys.platform != "linux" or not (rate := probe.communicate()[0]):
        pytest.skip("needs ALSA and libportaudio2")
    options = ["--sound", "--volume", 0.5, "--replays", "--broker", f"mqtt://127.0.0.1:{mosquitto}", "--bed", name]
    wait_for_line(stimulator := start(*COMMAND, "stimulator", *options), "Listening")
    times = {"time": 1, "lsl_time": None, "stimulate_at": 1, "expires_at": 60, "lsl_stimulate_at": None}
    rest = dict.fromkeys(["lsl_expires_at", "site", "band", "phase"]) | {"kind": "test", "id": 1, "seq": 1}
    subscribe(mosquitto, name).publish("trigger", {"schema": 1, "type": "trigger", "run": "r"} | times | rest)
    wait_for_line(stimulator, "fired")
    stimulator.terminate()
    ended(stimulator)
    for heard in np.fromfile(tmp_path / "heard.raw", np.float32).reshape(-1, 2).T:
        np.testing.assert_allclose(np.trim_zeros(heard), np.trim_zeros(0.5 * pink_burst(float(rate))), rtol=1e-6)


def test_latency_reports_every_probe_and_the_stimulator_needs_a_device(cli):
    said = cli("latency", "--duration", 3).out
    assert "probes arrived" in said and "any sample" in said and "simulated channel" in said
    assert "--serial PORT or --sound" in cli("stimulator", expect=2).err
    assert "cannot be opened" in cli("stimulator", "--serial", "nowhere", expect=2).err
