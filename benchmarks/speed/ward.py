"""One Mosquitto with 100 simulated beds, each of which repeats the messages of a real run on its own connection."""

import json
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho

from benchmarks.speed.common import COMMAND, nap, tell
from benchmarks.speed.live import SPAWN, mosquitto, running
from spindlecast.stream.mqtt.client import Client

N_BEDS, LOOP_S, MEASURE_S = 100, 15, 30


def connected(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=300)
    return client


@contextmanager
def listening(port, receive):
    client = connected(port)
    client.on_message = lambda _, __, message: receive(message)
    client.subscribe("spindlecast/#", 1)
    client.loop_start()
    try:
        yield
    finally:
        client.disconnect()
        client.loop_stop()


def one_bed(address, folder):
    """The seconds, topic, payload and QoS of all that an armed run of 376 channels publishes in real time."""
    replay, heard = [*COMMAND, "replay", nap().filenames[0], "--no-gate"], []
    subprocess.run([*replay, "--duration", "60", "--out", folder / "rest"], stdout=subprocess.DEVNULL, check=True)
    replay += ["--baseline", folder / "rest", "--arm", "--speed", "1", "--duration", str(LOOP_S + 3)]
    with listening(address.port, lambda message: heard.append((time.monotonic(), message))):
        subprocess.run([*replay, "--broker", str(address), "--out", folder / "run"], stdout=subprocess.DEVNULL)
    first = next(moment for moment, message in heard if message.topic.endswith("activity"))
    rows = [(moment - first, message.topic.split("/", 2)[2], message.payload, message.qos) for moment, message in heard]
    return [row for row in rows if 0 <= row[0] < LOOP_S and row[1] != "trigger"]


def publish(port, messages, n_sent):
    """Each bed begins at another moment of the loop, and sends a trigger every 3 s."""
    clients, began = [connected(port) for _ in range(N_BEDS)], time.monotonic() + 1
    messages = messages + [(moment, "trigger", b"", 0) for moment in range(0, LOOP_S, 3)]
    offsets = np.random.default_rng(0).uniform(0, LOOP_S, N_BEDS)
    plan = sorted(((moment + offsets[bed]) % LOOP_S, bed, *rest) for bed in range(N_BEDS) for moment, *rest in messages)
    for turn in range(MEASURE_S // LOOP_S):
        for moment, bed, topic, payload, qos in plan:
            time.sleep(max(began + turn * LOOP_S + moment - time.monotonic(), 0))
            stamped = json.dumps({"time": time.monotonic()}) if topic == "trigger" else payload
            clients[bed].publish(f"spindlecast/bed{bed}/{topic}", stamped, qos, retain=topic == "status")
            clients[bed].loop(0)
            n_sent.value += 1
    time.sleep(60)


def count_all(port, n_heard):
    """In place of a monitor for each bed."""

    def receive(_):
        n_heard.value += 1

    with listening(port, receive):
        time.sleep(MEASURE_S + 60)


def ward():
    with ExitStack() as stack:
        folder, delays = Path(stack.enter_context(tempfile.TemporaryDirectory())), []
        address, broker = stack.enter_context(mosquitto(folder))
        messages, n_sent, n_heard = one_bed(address, folder), SPAWN.RawValue("q"), SPAWN.RawValue("q")
        stack.enter_context(running(count_all, address.port, n_heard))
        client = Client(
            address, ["spindlecast/+/trigger"], lambda _, body, __: delays.append(time.monotonic() - body["time"])
        )
        stack.enter_context(closing(client))
        time.sleep(5)
        retained = n_heard.value
        stack.enter_context(running(publish, address.port, messages, n_sent))
        while not n_sent.value:
            time.sleep(0.01)
        broker.cpu_percent()
        time.sleep(MEASURE_S)
        load, size = broker.cpu_percent(), broker.memory_info().rss
        time.sleep(2)
    tell(f"messages of {N_BEDS} beds", n_sent.value / MEASURE_S, "a second")
    tell("their size", N_BEDS * sum(len(message[2]) for message in messages) / LOOP_S / 1e6, "MB a second")
    tell("those that did not reach a subscriber to all", n_sent.value - n_heard.value + retained, most=0)
    tell("Mosquitto's share of a core", load, "%", most=50)
    tell("its memory", size / 1e6, "MB")
    tell(f"from publishing to the subscriber, of {len(delays)} triggers: median", 1e3 * np.median(delays), "ms")
    tell("99th percentile", 1e3 * np.percentile(delays, 99), "ms")
