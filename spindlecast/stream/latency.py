"""How long a sample takes to reach a subscriber, through the pipeline and the broker."""

import asyncio
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.messages import Message
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.client import Client
from spindlecast.stream.mqtt.publisher import ANSWER_S, Publisher
from spindlecast.stream.run import Run

SETTLE_S = 1.0  # the backlog of the start is not measured


class ProbeSink:
    """After every block it sends a probe the way that triggers go, and hears it back as a subscriber."""

    def __init__(self, run: Run, address: Address, warn: Callable[[str], None]) -> None:
        self._run, self._address, self._root = run, address, f"spindlecast/latency-{run.id}"
        self._publisher = Publisher(address, self._root, f"spindlecast-{run.id}", b"", warn)
        self._previous: float | None = None
        self._heard: list[tuple[float, float]] = []
        self.sent = 0

    @property
    def newest(self) -> Array:
        """Seconds from each block's last sample to the subscriber."""
        return np.array([delay for delay, _ in self._heard])

    @property
    def every(self) -> Array:
        """The same for each sample, which has also waited for the rest of its block."""
        step = 1 / self._run.source["sfreq"]
        return np.concatenate([delay + np.arange(round(span / step)) * step for delay, span in self._heard])

    async def open(self) -> None:
        await self._publisher.start(required=True)
        self._client = Client(self._address, [f"{self._root}/probe"], self._hear)
        if not await asyncio.to_thread(self._client.subscribed.wait, ANSWER_S):
            await self.close()
            raise InputError(f"The broker {self._address} takes no subscriber. Check its access rules.")
        self._from = pylsl.local_clock() + SETTLE_S

    def take(self, messages: list[Message]) -> None:
        newest, previous = self._run.newest, self._previous
        self._previous, stamp = newest, self._run.lsl_time(newest)
        if previous is not None and newest > previous and stamp and pylsl.local_clock() > self._from:
            self._publisher.prompt("probe", json.dumps({"stamp": stamp, "span": newest - previous}).encode())
            self.sent += 1

    async def catch_up(self) -> None:
        pass

    async def close(self) -> None:
        await self._publisher.close()
        await asyncio.sleep(0.3)  # for the last probes
        self._client.close()

    def _hear(self, topic: str, probe: dict[str, Any], retained: bool) -> None:
        self._heard.append((pylsl.local_clock() - probe["stamp"], probe["span"]))


@contextmanager
def noise_stream(name: str, sfreq: float = 500.0, size: int = 5) -> Iterator[None]:
    """A stand-in for an amplifier: one channel of noise, in blocks of 10 ms."""
    info, stop = pylsl.StreamInfo(name, "EEG", 1, sfreq, "float32", name), threading.Event()
    info.set_channel_labels(["Cz"])
    info.set_channel_units(["microvolts"])

    def send() -> None:
        outlet, rng, due = pylsl.StreamOutlet(info), np.random.default_rng(0), time.monotonic()
        while not stop.wait(max((due := due + size / sfreq) - time.monotonic(), 0)):
            outlet.push_chunk(rng.normal(0, 20, (size, 1)).astype(np.float32))

    sender = threading.Thread(target=send, name="noise")
    sender.start()
    try:
        yield
    finally:
        stop.set()
        sender.join()
