"""The run folder and MQTT as outputs of the loop. Each has its own queue, so neither can hold up the other."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from spindlecast.messages import Event, Message, Onset, State
from spindlecast.runfolder import RunWriter
from spindlecast.stream import wire
from spindlecast.stream.broker import Address
from spindlecast.stream.mqtt import Publisher
from spindlecast.stream.run import Run
from spindlecast.stream.worker import Worker

STATUS_EVERY_S, DESCRIBE_EVERY_S = 1.0, 10.0
REPLAY_BACKLOG = 100


class Sink(Protocol):
    async def open(self) -> None: ...

    def take(self, messages: list[Message]) -> None:
        """Called after every block. It never waits."""

    async def catch_up(self) -> None:
        """Called between the blocks of a replay, which can wait."""

    async def close(self) -> None: ...


class FolderSink:
    def __init__(self, run: Run, path: Path, warn: Callable[[str], None]) -> None:
        self._run, self._path, self._warn = run, path, warn
        self._described = 0.0

    @property
    def complete(self) -> bool:
        return not self._worker.lost

    async def open(self) -> None:
        self._writer = RunWriter(self._path)
        self._worker = Worker("run folder", self._failed)
        self._describe()

    def take(self, messages: list[Message]) -> None:
        if messages:
            self._worker.submit(partial(self._writer.write, messages))
        if time.monotonic() - self._described > DESCRIBE_EVERY_S:
            self._describe()

    async def catch_up(self) -> None:
        await self._worker.drain(REPLAY_BACKLOG)

    async def close(self) -> None:
        self._describe()
        self._worker.submit(self._writer.close)
        await asyncio.to_thread(self._worker.close)

    def _describe(self) -> None:
        self._described = time.monotonic()
        self._worker.submit(partial(self._writer.describe, self._run.description()))

    def _failed(self, error: Exception) -> None:
        self._warn(
            f"ROWS ARE BEING LOST: {self._path} cannot be written ({error}). Detection goes on. Free some space."
        )


class MqttSink:
    """required: refuse to start without the broker. A live run starts anyway, since a nap cannot be repeated."""

    def __init__(self, run: Run, address: Address, required: bool, warn: Callable[[str], None]) -> None:
        self._run, self._required, self._warn = run, required, warn
        self._seq = 0
        will = self._encode(self._status(run.pipeline.state, "connection lost"), 0.0)
        self._publisher = Publisher(address, wire.topic_root(run.options.bed), f"spindlecast-{run.id}", will, warn)

    async def open(self) -> None:
        run, pipeline = self._run, self._run.pipeline
        bands = {band.name: (band.low, band.high) for band in run.options.bands}
        layout = wire.Layout(
            pipeline.sites, run.positions(), run.head, pipeline.ch_names, bands, tuple(pipeline.modalities)
        )
        await self._publisher.start(self._required)
        self._publisher.retained("layout", self._encode(layout, 0.0))
        self._send_status(pipeline.state, 0.0)
        self._heartbeat = asyncio.create_task(self._beat())

    def take(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Onset):
                self._publisher.prompt("onset", self._encode(message, message.time))
            elif isinstance(message, Event):
                self._publisher.reliable("event", self._encode(message, message.time))
            elif isinstance(message, State):
                self._send_status(message, message.time)

    async def catch_up(self) -> None:
        await self._publisher.drain(REPLAY_BACKLOG)

    async def close(self) -> None:
        self._heartbeat.cancel()
        with suppress(asyncio.CancelledError):
            await self._heartbeat
        await self._publisher.drain()  # "offline" comes after the last event
        self._send_status(self._run.pipeline.state, self._run.newest, self._run.ended)
        await self._publisher.close()
        self._run.unsent = self._publisher.unsent
        if self._run.unsent:
            self._warn(f"{self._run.unsent} event(s) never reached the broker. They are in events.tsv.")

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(STATUS_EVERY_S)
            self._send_status(self._run.pipeline.state, self._run.newest)

    def _send_status(self, state: State, time: float, ended: str | None = None) -> None:
        self._run.unsent = self._publisher.unsent
        self._publisher.retained("status", self._encode(self._status(state, ended), time))

    def _status(self, state: State, ended: str | None) -> wire.Status:
        run = self._run
        return wire.Status(
            state="offline" if ended else "no_signal" if run.silent() else state.state,
            gate="closed" if ended or state.state == "stage_not_searched" else "open",
            gate_source="hypnogram" if run.options.hypnogram else "none",
            lag=run.lag,
            drops=run.drops,
            unsent=run.unsent,
            bad_channels=state.bad_channels,
            armed=False,
            reason=ended,
        )

    def _encode(self, body: wire.Body, time: float) -> bytes:
        envelope = wire.Envelope(
            wire.SCHEMA, wire.TYPES[type(body)], self._run.id, self._seq, time, self._run.lsl_time(time)
        )
        self._seq += 1
        return wire.encode(envelope, body)
