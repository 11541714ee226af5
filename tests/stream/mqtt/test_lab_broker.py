"""TLS, logins and access rules, with the Mosquitto configuration that is shipped."""

import gc
import getpass
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from spindlecast.stream.mqtt.address import CA, PASSWORD, USER, parse_url
from spindlecast.stream.mqtt.broker import free_port, open_broker
from spindlecast.stream.mqtt.client import Client
from tests.stream.parts import MOSQUITTO, listening, wait_until
from tests.support import ROOT, save_fif, sleep_signal, table

SECRET = "pä:ss@ word/#"
PLAIN = ["nap_raw.fif", "--band", "fast", "--no-gate", "--out", "run"]


@pytest.fixture
def lab(tmp_path, start, cli):
    if MOSQUITTO is None:
        pytest.skip("Mosquitto is not installed")
    save_fif("nap_raw.fif", sleep_signal())
    command = re.search(r"^openssl (.*\\\n)*.*", (ROOT / "docs" / "mqtt.md").read_text(encoding="utf-8"), re.M)[0]
    subprocess.run(command.replace("DNS:HOST", "IP:127.0.0.1"), shell=True, check=True, capture_output=True)
    Path("passwords").touch(0o600)
    for user in ("engine", "monitor"):
        subprocess.run(["mosquitto_passwd", "-b", "passwords", user, SECRET], check=True)
    port, shipped = free_port(), ROOT / "examples" / "mosquitto"
    Path("acl").write_text((shipped / "acl").read_text())
    text = re.sub(
        "/etc/mosquitto/spindlecast|/var/lib/mosquitto", str(tmp_path), (shipped / "mosquitto.conf").read_text()
    )
    text = text.replace("listener 8883", f"listener {port} 127.0.0.1")
    Path("lab.conf").write_text(f"user {getpass.getuser()}\nlog_dest none\n{text}")
    start(MOSQUITTO, "-c", "lab.conf")
    wait_until(lambda: listening(port))
    Path("login").write_text(f"engine:{SECRET}\r\n", encoding="utf-8-sig")
    return SimpleNamespace(port=port, url=f"mqtts://127.0.0.1:{port}")


@pytest.mark.parametrize("by", ["file", "environment"])
def test_a_monitor_hears_the_engine_and_cannot_publish_a_trigger(lab, by, cli, subscribe, monkeypatch):
    monitor = subscribe(lab.port, "bed1", login=("monitor", SECRET), ca="broker.crt")
    monitor.publish("trigger", {"id": "forged"})
    monitor.publish("control", {"action": "disarm"})
    for name, value in {USER: "engine", PASSWORD: SECRET, CA: "broker.crt"}.items() if by == "environment" else ():
        monkeypatch.setenv(name, value)

    said = cli(
        "replay", *PLAIN, "--arm", "--broker", lab.url, *["--login", "login", "--ca", "broker.crt"] * (by == "file")
    )

    monitor.wait_for_state("offline")
    assert [trigger["id"] for trigger in monitor.payloads("trigger")] == [1, 2, 3, 4] and len(
        monitor.payloads("control")
    ) == 1
    assert len(monitor.payloads("event")) == len(table("run/events.tsv")) == 4
    kept = [said.out, said.err, *(path.read_text(encoding="utf-8") for path in Path("run").iterdir())]
    assert "ss@" not in "".join(kept) + str([message.payload for message in monitor.received])


@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket")  # paho leaves that of a failed handshake to the collector
def test_an_unknown_certificate_another_host_name_and_a_wrong_password_are_refused(lab, cli):
    def refusal(url, *options):
        return cli("replay", *PLAIN, "--broker", url, *options, expect=2).err

    assert "Give --ca" in refusal(lab.url, "--login", "login")
    assert "Hostname mismatch" in refusal(f"mqtts://localhost:{lab.port}", "--login", "login", "--ca", "broker.crt")
    assert "Check the user and password" in refusal(lab.url, "--ca", "broker.crt")
    assert "holds no certificate" in refusal(lab.url, "--ca", "acl")
    assert "USER:PASSWORD" in refusal(lab.url, "--login", "acl")
    assert "Use mqtts://" in refusal(f"mqtt://127.0.0.1:{lab.port}", "--ca", "broker.crt")
    doubting, trusting = (
        Client(parse_url(lab.url, Path("login"), ca), ["spindlecast/#"], print) for ca in (None, Path("broker.crt"))
    )
    assert "certificate" in wait_until(lambda: doubting.refusal) and trusting.subscribed.wait(30)
    doubting.close()
    trusting.close()
    gc.collect()


def test_the_embedded_broker_listens_only_with_a_password_and_then_asks_for_it(cli, subscribe):
    save_fif("nap_raw.fif", sleep_signal())
    assert "Give --login" in cli("replay", *PLAIN, "--broker", "embedded:0", "--listen", "127.0.0.1", expect=2).err
    Path("login").write_text(f"lab:{SECRET}", encoding="utf-8")
    with open_broker("embedded:0", print, Path("login"), None, "127.0.0.1") as address:
        subscriber = subscribe(address.port, "bed1", login=("lab", SECRET))
        for url in (str(address), str(address).replace("//", "//lab:wrong@")):
            assert "Check the user and password" in cli("replay", *PLAIN, "--broker", url, expect=2).err
        cli("replay", *PLAIN, "--broker", address, "--login", "login")
    assert subscriber.wait_for_state("offline") and len(subscriber.payloads("event")) == 4


@pytest.mark.parametrize("broker", ["mosquitto", "embedded"])
def test_a_lasting_subscriber_who_was_away_gets_the_events_and_no_trigger(broker, request, name, cli, subscribe):
    save_fif("nap_raw.fif", sleep_signal())
    url = f"mqtt://127.0.0.1:{request.getfixturevalue('mosquitto')}" if broker == "mosquitto" else "embedded:0"
    with open_broker(url, print) as address:
        subscribe(address.port, name, lasting=name).close()
        cli("replay", *PLAIN, "--arm", "--broker", address, "--bed", name)
        back = subscribe(address.port, name, lasting=name)
        wait_until(lambda: len(back.payloads("event")) == len(back.payloads("decision")) == 4)
    assert not back.payloads("trigger") and {decision["status"] for decision in back.payloads("decision")} == {"sent"}
