"""The embedded broker's process where Mosquitto is installed: it starts that, and takes it along when it ends.

It speaks to its parent as `broker_process.py` does, and its argument is the program. It is run by its path, and imports
nothing of spindlecast.
"""

import json
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

START_S, DRAIN_S = 10.0, 0.2
SETTINGS = """listener {port} {host}
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 0
max_queued_bytes 33554432
log_dest none
"""


def is_open(host: str, port: str) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


def serve(program: str, bind: str) -> None:
    host, port = bind.split(":")
    if is_open(host, port):
        return
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "mosquitto.conf")).write_text(SETTINGS.format(host=host, port=port), encoding="utf-8")
        with subprocess.Popen([program, "-c", config], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as broker:
            try:
                deadline = time.monotonic() + START_S
                while broker.poll() is None and time.monotonic() < deadline and not is_open(host, port):
                    time.sleep(0.005)
                time.sleep(0.02)  # if another has taken the port meanwhile, this one ends now
                if broker.poll() is None and is_open(host, port):
                    print("ready", flush=True)
                    sys.stdin.read()
                    time.sleep(DRAIN_S)
            finally:
                broker.terminate()


if __name__ == "__main__":
    serve(sys.argv[1], json.loads(sys.stdin.readline())[0])
