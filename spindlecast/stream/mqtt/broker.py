"""The broker that a run is told to use: a lab's own, or the embedded one."""

import json
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from spindlecast.base.errors import InputError
from spindlecast.stream.mqtt.address import PASSWORD, PORTS, USER, Address, parse_url, with_login

LOCAL = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOCAL, 0))
        return probe.getsockname()[1]


@contextmanager
def open_broker(
    choice: str,
    say: Callable[[str], None],
    login: Path | None = None,
    ca: Path | None = None,
    listen: str | None = None,
) -> Iterator[Address | None]:
    """The broker that `--broker` names, started and stopped here if it is the embedded one.

    listen: the address of this machine that the embedded one is open on. With a login it asks every client for that.
    """
    word, _, port = choice.lower().partition(":")
    if choice.lower() == "none":
        yield None
    elif word == "embedded" and (not port or (port.isdecimal() and int(port) < 1 << 16)):
        host, number = listen or LOCAL, (int(port) or free_port()) if port else PORTS["mqtt"]
        address = with_login(Address(LOCAL if host == "0.0.0.0" else host, number), login)
        if listen and not address.password:
            raise InputError(
                f"With --listen, anyone on the network could send triggers. Give --login FILE, or set {USER} and "
                f"{PASSWORD}."
            )
        process = _start(host, address)
        if process is None and not port:
            process = _start(host, address := replace(address, port=free_port()))
            if process:
                say(f"Port {number} is taken, so the embedded broker uses {address.port}. Subscribers must go there.")
        if process is None:
            raise InputError(
                f"The embedded broker cannot listen on {host}, port {number}. Choose another port by embedded:PORT, "
                "and for --listen an IPv4 address of this machine."
            )
        try:
            yield address
        finally:
            _stop(process)
    elif listen:
        raise InputError("--listen is for the embedded broker. Leave it out, or use --broker embedded.")
    else:
        address = parse_url(choice, login, ca)
        if address.password and not address.tls and address.host not in (LOCAL, "localhost", "::1"):
            say(f"The password goes to {address} unencrypted. Use mqtts:// if the broker offers it.")
        yield address


def _start(host: str, address: Address) -> subprocess.Popen[bytes] | None:
    # In a session of its own, or on Windows a group, so that Ctrl-C leaves it up for the last messages.
    process = subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("broker_process.py"))],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )  # fmt: skip
    assert process.stdin is not None and process.stdout is not None
    process.stdin.write(json.dumps([f"{host}:{address.port}", address.username, address.password]).encode() + b"\n")
    process.stdin.flush()
    if process.stdout.readline().strip() == b"ready":
        return process
    _stop(process)
    return None


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
