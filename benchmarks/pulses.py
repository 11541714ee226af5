"""When pulses reach a pseudo-terminal, against `stimulate_at`: python -m benchmarks.pulses [PULSES]

A live run on a simulated channel is ordered to give test triggers, through Mosquitto to `spindlecast stimulator`.
"""

import os
import pty
import queue
import select
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).resolve().parents[1] / "spindlecast" / "stream" / "loopback.cfg")

import numpy as np
import pylsl

from spindlecast.stream.latency import noise_stream
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.broker import free_port
from spindlecast.stream.mqtt.client import Client

PROTOCOL = (
    "[protocol]\nlatency = 0.05\nrefractory = 0.2\nblank = 0\nmax_age = 0.1\nper_minute = 300\nper_run = 100000\n"
)
EVERY_S = 0.23


def measure(n_pulses, folder, stack):
    def start(*command):
        process = stack.enter_context(subprocess.Popen(list(map(str, command)), cwd=folder, stdout=subprocess.DEVNULL))
        stack.callback(process.terminate)

    def receive(topic, message, retained):
        (triggers if topic.endswith("trigger") else statuses).put(message)

    address, (ours, theirs) = Address("127.0.0.1", free_port()), pty.openpty()
    settings = f"listener {address.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
    (folder / "mosquitto.conf").write_text(settings)
    (folder / "protocol.toml").write_text(PROTOCOL)
    start(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", "mosquitto.conf")
    triggers, statuses, command = queue.SimpleQueue(), queue.SimpleQueue(), [sys.executable, "-m", "spindlecast"]
    client = stack.enter_context(
        closing(Client(address, ["spindlecast/bed1/trigger", "spindlecast/bed1/status"], receive))
    )
    client.subscribed.wait(30)
    stack.enter_context(noise_stream(name := f"pulses-{address.port}"))
    start(*command, "stimulator", "--serial", os.ttyname(theirs), "--broker", address)
    start(
        *command, "run", "--stream", name, "--config", "protocol.toml", "--arm", "--allow", "test", "--broker", address
    )
    while (status := statuses.get(timeout=60))["time"] < 5:
        pass

    errors, n_orders = [], 0
    while len(errors) < n_pulses:
        while select.select([ours], [], [], 0)[0]:
            os.read(ours, 100)
        client.publish("spindlecast/bed1/control", {"action": "test", "run": status["run"]}, 0)
        n_orders, began = n_orders + 1, time.monotonic()
        if select.select([ours], [], [], 0.5)[0]:
            now = pylsl.local_clock()
            errors.append(
                now - [triggers.get(timeout=1) for _ in range(max(triggers.qsize(), 1))][-1]["lsl_stimulate_at"]
            )
        time.sleep(max(began + EVERY_S - time.monotonic(), 0))
    return 1e3 * np.array(errors), n_orders


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as processes:
        late, n_ordered = measure(int(sys.argv[1]) if sys.argv[1:] else 500, Path(scratch), processes)
    median, high = np.percentile(late, [50, 99])
    print(f"{len(late)} pulses of {n_ordered} ordered. Ms after stimulate_at: earliest {late.min():.2f}, ", end="")
    print(f"median {median:.2f}, 99th percentile {high:.2f}, worst {late.max():.2f}")
