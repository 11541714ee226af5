"""Where a broker is, and how to be let in. A password never goes into text that is shown or stored."""

import os
import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import open_text

PORTS = {"mqtt": 1883, "mqtts": 8883}
USER, PASSWORD, CA = "SPINDLECAST_MQTT_USER", "SPINDLECAST_MQTT_PASSWORD", "SPINDLECAST_MQTT_CA"


@dataclass(frozen=True)
class Address:
    """As text it is a URL without the login. ca: the certificates to trust, in place of the system's."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        """It checks the broker's certificate, and that this is made out to the host."""
        try:
            return ssl.create_default_context(cafile=self.ca) if self.tls else None
        except OSError:
            raise InputError(f"{self.ca} is missing or holds no certificate. Give your CA's, as PEM.") from None

    def environment(self) -> dict[str, str]:
        """For a child process, whose command line all users could read."""
        values = {USER: self.username, PASSWORD: self.password, CA: self.ca}
        return {name: str(value or "") for name, value in values.items()}


def without_login(choice: str) -> str:
    """`--broker` as it may be shown and stored."""
    return re.sub(r"^(\w+://)?.*@", r"\1", choice)


def parse_url(text: str, login: Path | None = None, ca: Path | None = None) -> Address:
    try:
        url = urlsplit(text)
        host, port = url.hostname, url.port or PORTS.get(url.scheme)
        (host or "").encode("idna")
    except ValueError:
        host = port = None
    if not host or not port or url.scheme not in PORTS or "@" in url.path + url.query + url.fragment:
        raise InputError(
            f"--broker cannot be {without_login(text)!r}. "
            "Use embedded, embedded:PORT, none, or a URL such as mqtt://127.0.0.1:1883."
        )
    if ca and url.scheme != "mqtts":
        raise InputError(f"--ca is for a broker with TLS, and {without_login(text)} has none. Use mqtts://.")
    username, password = (part and unquote(part) for part in (url.username, url.password))
    trusted = ca or (Path(os.environ[CA]) if os.environ.get(CA) else None)
    address = with_login(Address(host, port, url.scheme == "mqtts", username, password, trusted), login)
    address.tls_context()
    return address


def with_login(address: Address, login: Path | None) -> Address:
    """That of the file; else the URL's; else the environment's."""
    username, password = address.username or os.environ.get(USER), address.password or os.environ.get(PASSWORD)
    if login:
        with open_text(login, "login file") as file:
            lines = [line for line in file.read(4096).lstrip("\ufeff").splitlines() if line.strip()]
        username, _, password = (lines[0] if len(lines) == 1 else "").partition(":")
        if not (username.strip() and password):
            raise InputError(f"{login} is no login file. Write one line into it: USER:PASSWORD")
    if password and not username:
        raise InputError(f"There is a password for the broker, and no user. Set {USER} too.")
    return replace(address, username=username.strip() if username else None, password=password or None)
