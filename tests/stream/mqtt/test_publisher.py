import asyncio
import json
import os
import shutil
import signal
import socket
from pathlib import Path

import numpy as np
import psutil
import pytest

from spindlecast.stream.mqtt import broker
from spindlecast.stream.mqtt.address import Address, parse_url
from spindlecast.stream.mqtt.broker import free_port, open_broker
from spindlecast.stream.mqtt.publisher import Publisher
from spindlecast.stream.mqtt.wire import schemas, topic_root
from tests.stream.parts import listening, wait_until
from tests.support import COMMAND, ROOT, run_json, save_fif, sleep_signal, table


@pytest.fixture
def dead_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@pytest.mark.parametrize("outage", ["down at the start", "killed", "frozen"])
def test_events_outlast_an_outage_in_order_and_onsets_do_not(outage, start_mosquitto, subscribe, monkeypatch):
    monkeypatch.setattr("spindlecast.stream.mqtt.publisher.ANSWER_S", 1.0)
    port, warnings = free_port(), []

    async def scenario():
        process = None if outage == "down at the start" else start_mosquitto(port)
        publisher = Publisher(Address("127.0.0.1", port), "spindlecast/bed", "test", b"{}", warnings.append)
        await publisher.start(required=False)
        if process:
            process.send_signal(signal.SIGKILL if outage == "killed" else signal.SIGSTOP)
        for number in range(50):
            publisher.reliable("event", str(number).encode())
        await until(lambda: warnings and not publisher.connected)
        publisher.prompt("onset", b"0")
        if process:
            process.kill()
            process.wait()
        start_mosquitto(port)  # these two block the loop, so the subscriber is there before the publisher
        subscriber = subscribe(port, "bed")
        await until(lambda: len(subscriber.payloads("event")) >= 50)
        await publisher.close()
        return subscriber

    subscriber = asyncio.run(scenario())
    assert subscriber.payloads("event") == list(range(50)) and not subscriber.payloads("onset")
    assert len(warnings) == 2 and "50 kept message(s)" in warnings[1]


def test_activity_is_not_dropped_merely_because_another_message_is_on_its_way(mosquitto, subscribe, name):
    subscriber = subscribe(mosquitto, name)

    async def scenario():
        publisher = Publisher(Address("127.0.0.1", mosquitto), f"spindlecast/{name}", name, b"{}", print)
        await publisher.start(required=True)
        for number in range(20):
            publisher.reliable("event", b"0")
            await asyncio.sleep(0)
            publisher.spare("activity", str(number).encode())
        await publisher.close()
        await until(lambda: len(subscriber.payloads("event")) == 20)

    asyncio.run(scenario())
    assert subscriber.payloads("activity") == list(range(20))


@pytest.mark.long
def test_a_fast_replay_delivers_every_event_under_an_odd_bed_name(cli, subscribe):
    bed = "room 1/bed+#"
    save_fif("nap_raw.fif", np.tile(sleep_signal(100), 60), 100)
    with open_broker("embedded:0", print) as address:
        subscriber = subscribe(address.port, "room 1%2Fbed%2B%23")
        cli("replay", "nap_raw.fif", "--no-gate", "--out", "run", "--broker", address, "--bed", bed)
    assert subscriber.wait_for_state("offline")["lsl_time"] is None
    assert [event["id"] for event in subscriber.payloads("event")] == [row["id"] for row in table("run/events.tsv")]
    assert len(subscriber.payloads("event")) >= 240


def test_a_replay_refuses_an_unreachable_broker_and_leaves_no_folder(cli, dead_port):
    url = f"mqtt://anna:secret@127.0.0.1:{dead_port}"
    said = cli("replay", save_fif("nap_raw.fif", sleep_signal()), "--out", "run", "--broker", url, expect=2)
    assert f"mqtt://127.0.0.1:{dead_port} cannot be reached" in said.err and not Path("run").exists()
    assert "secret" not in said.out + said.err


def test_a_live_run_warns_of_an_unreachable_broker_and_goes_on(cli, dead_port, name, send):
    send(name, (sleep_signal() * 1e6).astype(np.float32), ["Cz"], 200, 60)
    url = f"mqtt://anna:secret@127.0.0.1:{dead_port}"
    said = cli(
        "run", "--stream", name, "--duration", 60, "--out", "run", "--band", "fast", "--no-gate", "--broker", url
    )
    assert "cannot be reached" in said.err and "10 message(s) never reached" in said.err
    assert len(table("run/events.tsv")) == len(table("run/triggers.tsv")) == 4
    assert run_json("run")["broker"]["unsent_events"] == 10
    assert "secret" not in Path("run/run.json").read_text()


def test_the_embedded_broker_moves_aside_if_its_port_is_taken(monkeypatch):
    said = []
    with open_broker("embedded:0", print) as first:
        monkeypatch.setitem(broker.PORTS, "mqtt", first.port)
        with open_broker("embedded", said.append) as second:
            assert second.port != first.port and listening(second.port) and str(second.port) in said[0]
    assert not listening(first.port) and not listening(second.port)


def test_urls_and_topics():
    assert parse_url("mqtts://a%40b:c@localhost") == Address("localhost", 8883, True, "a@b", "c")
    assert topic_root("Bett ü\t1") == "spindlecast/Bett ü%091"


def test_the_published_schemas_are_those_of_the_message_classes():
    published = {path.stem: json.loads(path.read_text()) for path in (ROOT / "docs" / "schemas").iterdir()}
    assert published == schemas(), "run scripts/write_schemas.py"


@pytest.mark.skipif(not shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin"), reason="needs Mosquitto")
@pytest.mark.long
def test_mosquitto_is_the_embedded_broker_where_it_is_installed(cli, subscribe, monkeypatch, name, start):
    said = []
    with open_broker("embedded:0", said.append, is_urgent=True):
        assert "Install Mosquitto" in said.pop()
    monkeypatch.delenv(broker.MOSQUITTO)
    save_fif("nap_raw.fif", np.tile(sleep_signal(100), 60), 100)
    with open_broker("embedded:0", said.append, is_urgent=True) as first:
        assert "mosquitto" in [child.name() for child in psutil.Process().children(recursive=True)] and not said
        subscriber = subscribe(first.port, "bed1")
        monkeypatch.setitem(broker.PORTS, "mqtt", first.port)
        with open_broker("embedded", said.append) as second:
            assert second.port != first.port and listening(second.port)
        cli("replay", "nap_raw.fif", "--no-gate", "--out", "run", "--broker", first)
    subscriber.wait_for_state("offline")
    assert len(subscriber.payloads("event")) == len(table("run/events.tsv")) >= 240 and not listening(first.port)

    run = start(*COMMAND, "run", "--stream", name, "--wait", 60, "--broker", f"embedded:{(port := free_port())}")
    wait_until(lambda: listening(port))
    run.kill()
    assert wait_until(lambda: not listening(port))
