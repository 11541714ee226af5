"""The run folder and MQTT as outputs of the loop. Each has its own queue, so neither can hold up the other."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Literal, Protocol

from spindlecast.detectors.saved import FILE_NAME
from spindlecast.messages import Control, Event, Message, Onset, State, Trigger
from spindlecast.runfolder import RunWriter
from spindlecast.stream import inbound, wire
from spindlecast.stream.address import Address
from spindlecast.stream.broadcast import ACTIVITY_EVERY_S, Broadcast
from spindlecast.stream.layout import choose_traces, layout_of
from spindlecast.stream.mqtt import Publisher
from spindlecast.stream.run import Run
from spindlecast.stream.worker import Worker

STATUS_EVERY_S, DESCRIBE_EVERY_S = 1.0, 10.0
REPLAY_BACKLOG = 100
LULL_S = 0.015  # work for monitors waits so long for a block to pass, as the next is then furthest away
REPORT_S = 0.3  # how long after its moment the last trigger's report is waited for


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
        self._writer = RunWriter(self._path, self._run.options.protocol.blind)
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
        self._worker.submit(partial(self._run.pipeline.baselines().save, self._path / FILE_NAME))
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
        self._publisher.receivers = {"control": self._obey, "fired": self._note_stimulus}
        self._publisher.on_lost = partial(run.disarm, "broker lost")
        self._publisher.vigilant = lambda: run.armed and run.clock is not None
        run.broker_up = lambda: self._publisher.responsive
        self._traces = choose_traces(run.pipeline, run.options.traces)
        self._broadcast = Broadcast(run, self._traces, self._publisher, self._encode)
        self._taken = asyncio.Event()
        self._last_report = 0.0  # when it is due, on the monotonic clock

    async def open(self) -> None:
        pipeline, layout = self._run.pipeline, layout_of(self._run, self._traces)
        await self._publisher.start(self._required)
        self._publisher.retained("layout", self._encode(layout, 0.0))
        self._send_status(pipeline.state, 0.0)
        self._heartbeat = asyncio.create_task(self._beat())

    def take(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Trigger):
                self._send_trigger(message)
            elif isinstance(message, Control) and not message.ignored:
                self._send_status(self._run.pipeline.state, self._run.newest)
            elif isinstance(message, Onset):
                self._publisher.prompt("onset", self._encode(message, message.time))
            elif isinstance(message, Event):
                self._publisher.reliable("event", self._encode(message, message.time))
            elif isinstance(message, State):
                self._send_status(message, message.time)
        self._broadcast.take(messages)
        self._taken.set()

    async def catch_up(self) -> None:
        await self._publisher.drain(REPLAY_BACKLOG)

    async def close(self) -> None:
        self._heartbeat.cancel()
        with suppress(asyncio.CancelledError):
            await self._heartbeat
        await asyncio.sleep(max(self._last_report - time.monotonic(), 0))
        self._broadcast.send(last=True)
        await self._publisher.flush()  # "offline" comes after the last event
        self._send_status(self._run.pipeline.state, self._run.newest, self._run.ended)
        await self._publisher.close()
        self._run.unsent = self._publisher.unsent
        if self._run.unsent:
            self._warn(f"{self._run.unsent} message(s) never reached the broker. They are in the run folder.")

    def _send_trigger(self, trigger: Trigger) -> None:
        run = self._run
        if trigger.status == "sent":
            moments = trigger.stimulate_at, trigger.expires_at
            kind: Literal["spindle", "test"] = "test" if trigger.kind == "test" else "spindle"
            lsl_times = run.lsl_time(moments[0]), run.lsl_time(moments[1])
            command = wire.Command(trigger.id, *moments, *lsl_times, trigger.site, trigger.band, trigger.phase, kind)
            self._publisher.prompt("trigger", self._encode(command, trigger.time))
            self._last_report = time.monotonic() + trigger.stimulate_at - trigger.time + REPORT_S
        elif trigger.status == "sham":
            self._seq += 1  # or the count would tell shams from stimuli
        self._publisher.reliable("decision", self._encode(run.shown(trigger), trigger.time))

    def _obey(self, payload: bytes, retained: bool) -> None:
        self._run.post(inbound.obey(self._run, payload, retained))

    def _note_stimulus(self, payload: bytes, retained: bool) -> None:
        if stimulus := inbound.stimulus(self._run, payload, retained):
            self._run.post(stimulus)

    async def _beat(self) -> None:
        for beat in count(1):
            await asyncio.sleep(ACTIVITY_EVERY_S - LULL_S / 2)
            self._taken.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(LULL_S):
                    await self._taken.wait()
            if beat % round(STATUS_EVERY_S / ACTIVITY_EVERY_S) == 0:
                self._send_status(self._run.pipeline.state, self._run.newest)
            self._broadcast.send()

    def _send_status(self, state: State, time: float, ended: str | None = None) -> None:
        self._run.unsent = self._publisher.unsent
        self._publisher.retained("status", self._encode(self._status(state, ended), time))

    def _status(self, state: State, ended: str | None) -> wire.Status:
        run, gate = self._run, self._run.pipeline.gate
        return wire.Status(
            state="offline" if ended else "no_signal" if run.silent() else state.state,
            gate="open" if gate.is_open and not ended else "closed",
            gate_source=gate.source,
            lag=run.lag,
            drops=run.drops,
            unsent=run.unsent,
            bad_channels=state.bad_channels,
            armed=run.armed and not ended,
            reason=ended,
            stage=gate.stage,
            sleepiness=gate.sleepiness,
            allow=run.options.allow,
            triggers=run.shown_triggers(),
            depth=None if ended else state.depth,
            advice=None if ended else run.pipeline.advice,
        )

    def _encode(self, body: wire.Body, time: float) -> bytes:
        envelope = wire.Envelope(
            wire.SCHEMA, wire.TYPES[type(body)], self._run.id, self._seq, time, self._run.lsl_time(time)
        )
        self._seq += 1
        return wire.encode(envelope, body)
