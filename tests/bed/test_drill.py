"""One armed run in real time, while everything about it breaks in turn."""

import signal
import time

import numpy as np
import pylsl
import pytest

from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import ended, wait_until
from tests.support import COMMAND, run_json, save_fif, sleep_signal, table

EVERY_S = 2.5
MICROVOLTS = (sleep_signal(duration=120, onsets=np.arange(1, 118, EVERY_S)) * 1e6).astype(np.float32)


@pytest.mark.long
def test_every_event_arrives_and_no_trigger_is_late(name, start, send, subscribe, start_mosquitto, cli):
    cli("replay", save_fif("rest_raw.fif", sleep_signal()), "--band", "fast", "--no-gate", "--out", "rest")
    broker, options = start_mosquitto(port := free_port()), ["--band", "fast", "--no-gate", "--baseline", "rest"]
    subscriber = subscribe(port, "bed1", lasting=name)
    options += ["--broker", f"mqtt://127.0.0.1:{port}", "--allow", "arm", "--wait", 60]
    run = start(*COMMAND, "run", "--stream", name, "--out", "live", *options)
    sender = send(name, MICROVOLTS, ["Cz"], 200, 1)
    run_id = subscriber.wait_for_state("detecting")["run"]

    def stimulate():
        """Arm until one more trigger has come, which shows that all parts are back."""
        count = len(subscriber.payloads("trigger"))
        for _ in range(120):
            if subscriber.connected():
                subscriber.publish("control", {"action": "arm", "run": run_id})
            time.sleep(0.25)
            if len(subscriber.payloads("trigger")) > count:
                return
        raise AssertionError("no trigger came")

    def hold(process, seconds):
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)

    stimulate()
    sender.kill()
    subscriber.wait_for_state("no_signal")
    send(name, MICROVOLTS, ["Cz"], 200, 1)
    stimulate()
    hold(run, 1.5 * EVERY_S)
    stimulate()
    hold(broker, 2.8 * EVERY_S)
    stimulate()
    broker.kill()
    broker.wait()
    time.sleep(1.5 * EVERY_S)
    start_mosquitto(port)
    stimulate()
    run.send_signal(signal.SIGTERM)
    ended(run)
    wait_until(lambda: subscriber.payloads("status")[-1]["reason"] == "stopped")

    events, statuses = subscriber.payloads("event"), [row["status"] for row in table("live/triggers.tsv")]
    first_of_each = {event["seq"]: event["id"] for event in events}
    assert list(first_of_each.values()) == [row["id"] for row in table("live/events.tsv")]
    assert len(events) > len(first_of_each) >= 8 and run_json("live")["broker"]["unsent_events"] == 0
    assert {"stale", "failed", "disarmed"} <= set(statuses)
    triggers, offset = subscriber.payloads("trigger"), pylsl.local_clock() - time.monotonic()
    arrivals = [message.timestamp + offset for message in subscriber.received if message.topic.endswith("/trigger")]
    assert len(triggers) == statuses.count("sent")
    assert all(arrival <= trigger["lsl_expires_at"] for trigger, arrival in zip(triggers, arrivals, strict=True))
    cli("replay", "live", "--out", "again")
    assert table("again/events.tsv") == table("live/events.tsv")
    assert [row["time"] for row in table("again/triggers.tsv")] == [row["time"] for row in table("live/triggers.tsv")]
