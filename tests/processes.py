"""Fixtures that start real processes and clients."""

import os
import subprocess
import sys
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import MOSQUITTO, Subscriber, listening, wait_until


@pytest.fixture
def name():
    """For a stream or a bed that no other test has."""
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def start(tmp_path):
    """Starts processes in the test's folder, and ends them with the test."""
    with ExitStack() as stack:

        def popen(*command, **redirected):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | redirected
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), cwd=tmp_path, text=True, **pipes))
            stack.callback(process.kill)
            return process

        yield popen


@pytest.fixture
def send(start, tmp_path):
    def sender(name, microvolts, labels, sfreq, *timing):
        path = tmp_path / f"{uuid.uuid4().hex}.npz"
        np.savez(path, microvolts=np.ascontiguousarray(microvolts.T), labels=labels, sfreq=sfreq)
        process = start(sys.executable, Path(__file__).parent / "stream" / "sender.py", name, path, *timing)
        assert process.stdout.readline() == "up\n"
        return process

    return sender


@pytest.fixture
def subscribe():
    with ExitStack() as stack:
        yield lambda port, bed, **more: stack.enter_context(closing(Subscriber(port, bed, **more)))


@pytest.fixture
def start_mosquitto(start, tmp_path):
    """Starts Mosquitto on a port, for tests that stop it."""
    if MOSQUITTO is None:
        pytest.skip("Mosquitto is not installed")

    def broker(port):
        (tmp_path / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n")
        process = start(MOSQUITTO, "-c", tmp_path / "mosquitto.conf")
        wait_until(lambda: listening(port))
        return process

    return broker


@pytest.fixture
def mosquitto(request):
    """The port of the Mosquitto that .ci/run has started, or else of one for this test."""
    if port := os.environ.get("SPINDLECAST_TEST_MOSQUITTO_PORT"):
        return int(port)
    request.getfixturevalue("start_mosquitto")(port := free_port())
    return port
