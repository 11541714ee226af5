"""Connections that die without closing."""

import signal
import socket
import threading
import time

import numpy as np
import psutil
import pylsl

from spindlecast.stream.lsl.discovery import find_stream
from spindlecast.stream.lsl.inlet import Inlet
from spindlecast.stream.lsl.puller import PULL_S, Puller
from spindlecast.stream.mqtt.broker import open_broker
from tests.stream.parts import wait_until


def read_blocks(inlet):
    blocks, stop = [], threading.Event()
    thread = threading.Thread(target=lambda: blocks.extend(inlet.blocks(None, stop)))
    thread.start()
    return blocks, lambda: (stop.set(), thread.join(), inlet.close())


def test_a_link_that_dies_while_its_stream_is_still_listed_is_opened_anew(name, send, monkeypatch):
    """The first connection stays open and delivers nothing from some moment on, as behind a firewall that forgot it."""

    class Mortal(pylsl.StreamInlet):
        is_dead = False

        def __init__(self, *given, **more):
            super().__init__(*given, **more)
            links.append(self)

        def samples_available(self):
            return 0 if self.is_dead else super().samples_available()

    links, said = [], []
    monkeypatch.setattr(pylsl, "StreamInlet", Mortal)
    pull = Puller.pull
    monkeypatch.setattr(Puller, "pull", lambda self: time.sleep(PULL_S) if self._inlet.is_dead else pull(self))
    send(name, np.arange(6000, dtype=np.float32)[None], ["Cz"], 100, 1)
    blocks, stop = read_blocks(Inlet(find_stream(name, 30, print), None, said.append))
    try:
        wait_until(lambda: blocks)
        links[0].is_dead = True
        wait_until(lambda: any(block.gap for block in blocks), 20)
    finally:
        stop()
    counted = sum(block.gap + block.data.shape[1] for block in blocks)
    assert abs(counted - 1 - (blocks[-1].data[0, -1] - blocks[0].data[0, 0])) <= 1 and "is back" in said[-1]


def test_a_sender_that_only_pauses_loses_no_sample(name, send):
    sender, said = send(name, np.arange(6000, dtype=np.float32)[None], ["Cz"], 100, 1), []
    blocks, stop = read_blocks(Inlet(find_stream(name, 30, print), None, said.append))
    try:
        wait_until(lambda: blocks)
        sender.send_signal(signal.SIGSTOP)
        wait_until(lambda: said)
        sender.send_signal(signal.SIGCONT)
        wait_until(lambda: blocks[-1].data[0, -1] > 400)
    finally:
        stop()
    assert (np.diff(np.hstack([block.data[0] for block in blocks])) == 1).all()


def silent_client(port, name, keep_alive):
    """Connects with a will, subscribes to all, and then neither reads nor writes."""

    def text(value):
        return len(value).to_bytes(2) + value.encode()

    connect = (
        text("MQTT") + b"\x04\x06" + keep_alive.to_bytes(2) + text(name) + text(f"spindlecast/bed/{name}") + text("1")
    )
    client = socket.create_connection(("127.0.0.1", port))
    client.sendall(bytes([0x10, len(connect)]) + connect)
    assert client.recv(4) == b"\x20\x02\0\0"
    subscription = b"\0\1" + text("spindlecast/flood/#") + b"\1"
    client.sendall(bytes([0x82, len(subscription)]) + subscription)
    return client


def test_the_embedded_broker_closes_a_silent_client_with_its_will_and_keeps_little_for_it(subscribe):
    before = set(psutil.Process().children())
    with open_broker("embedded:0", print) as address:
        (broker,) = set(psutil.Process().children()) - before
        witness, flood = subscribe(address.port, "bed"), subscribe(address.port, "other")
        with silent_client(address.port, "brief", 1), silent_client(address.port, "endless", 0):
            began = time.monotonic()
            wait_until(lambda: witness.payloads("brief"), 10)
            assert time.monotonic() - began > 1.2 and not witness.payloads("endless")
            flood._bed, size = "flood", broker.memory_info().rss
            for _ in range(400):
                flood.publish("activity", bytes(500_000))
            assert witness.payloads("endless") and broker.memory_info().rss - size < 100e6
