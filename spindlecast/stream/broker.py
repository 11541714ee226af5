"""Where messages go: the address of a broker, and the embedded one."""

import re
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from spindlecast.errors import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Address:
    """As text it is a URL without the login."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def with_login(address: Address) -> str:
    login = ":".join(quote(part, safe="") for part in (address.username, address.password) if part is not None)
    return str(address).replace("://", f"://{login}@", 1) if login else str(address)


def without_login(choice: str) -> str:
    """`--broker` as it may be shown and stored."""
    return re.sub(r"^(\w+://)?.*@", r"\1", choice)


def parse_url(text: str) -> Address:
    try:
        url = urlsplit(text)
        host, port = url.hostname, url.port or PORTS.get(url.scheme)
        (host or "").encode("idna")
    except ValueError:
        host = port = None
    if not host or not port or url.scheme not in PORTS:
        raise InputError(
            f"--broker cannot be {without_login(text)!r}. "
            "Use embedded, embedded:PORT, none, or a URL such as mqtt://127.0.0.1:1883."
        )
    username, password = (part and unquote(part) for part in (url.username, url.password))
    return Address(host, port, url.scheme == "mqtts", username, password)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def open_broker(choice: str, say: Callable[[str], None]) -> Iterator[Address | None]:
    """The broker that `--broker` names, started and stopped here if it is the embedded one."""
    word, _, port = choice.lower().partition(":")
    if choice.lower() == "none":
        yield None
    elif word == "embedded" and (not port or (port.isdecimal() and int(port) < 1 << 16)):
        number = (int(port) or free_port()) if port else PORTS["mqtt"]
        process = _start(number)
        if process is None and not port:
            number = free_port()
            say(f"Port {PORTS['mqtt']} is taken, so the embedded broker uses {number}. Subscribers must connect there.")
            process = _start(number)
        if process is None:
            raise InputError(f"The embedded broker cannot listen on port {number}. Choose another: embedded:PORT.")
        try:
            yield Address("127.0.0.1", number)
        finally:
            _stop(process)
    else:
        yield parse_url(choice)


def _start(port: int) -> subprocess.Popen[bytes] | None:
    # In a session of its own, so that Ctrl-C leaves it up for the last messages.
    command = [sys.executable, "-P", str(Path(__file__).with_name("broker_process.py")), str(port)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    assert process.stdout is not None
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
