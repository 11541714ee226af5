"""MQTT as an output of the loop."""

import asyncio
import json
import time
from collections.abc import Callable
from functools import partial

from spindlecast.base.messages import Message
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.announcer import REPORT_S, VOUCH_S, Announcer, will_of
from spindlecast.stream.mqtt.broadcast import ACTIVITY_EVERY_S, Broadcast
from spindlecast.stream.mqtt.claim import BedClaim
from spindlecast.stream.mqtt.layout import choose_traces, layout_of, scoring_traces
from spindlecast.stream.mqtt.publisher import Publisher
from spindlecast.stream.run import Run
from spindlecast.stream.stimulator_watch import StimulatorWatch

REPLAY_BACKLOG = wire.N_SHEETS - 10  # or a page for scoring could be replaced before it is sent
LAST_REPORT_S = 1.0  # a sound is reported once it has been faded, and has left the output


class MqttSink:
    """required: refuse to start without the broker. A live run starts anyway, since a nap cannot be repeated.

    claim: the run's on its bed, if it has made one.
    """

    def __init__(
        self, run: Run, address: Address, required: bool, warn: Callable[[str], None], claim: BedClaim | None = None
    ) -> None:
        self._run, self._required, self._warn, self._claim = run, required, warn, claim
        root = wire.topic_root(run.settings.bed)
        self._publisher = publisher = Publisher(address, root, f"spindlecast-{run.id}", will_of(run), warn)
        self._watch = StimulatorWatch(run, claim.stimulators, time.monotonic) if claim and run.clock else None
        if self._watch:
            self._watch.look()
        self._announcer = Announcer(run, publisher, time.monotonic, self._watch)
        publisher.receivers = {"control": self._announcer.obey, "fired": self._announcer.note_stimulus}
        publisher.on_lost, publisher.on_error = partial(run.disarm, "broker lost"), partial(run.fail, "MQTT client")
        if run.settings.protocol.arm or "arm" in run.settings.allow:
            publisher.needed = "control"
        if publisher.needed and run.clock is not None:
            publisher.ping, publisher.vigilant = json.dumps({"action": "ping", "run": run.id}).encode(), lambda: True
        publisher.sleep = run.lull.sleep
        run.broker_up = lambda: publisher.responsive
        if claim:
            claim.ownership.armed = lambda: run.armed
            publisher.muted = lambda: claim.ownership.taken
            run.lease.watch("bed taken", publisher.muted)
        self._traces, self._scoring = choose_traces(run.pipeline, run.settings.traces), scoring_traces(run.pipeline)
        self._broadcast = Broadcast(run, self._traces, self._scoring, publisher, self._announcer.encode)

    async def open(self) -> None:
        run, publisher, layout = self._run, self._publisher, layout_of(self._run, self._traces, self._scoring)
        await publisher.start(self._required)
        run.lease.watch("orders refused", lambda: publisher.deaf)
        run.lease.watch("broker lost", lambda: not publisher.connected)
        if self._claim and (cause := self._claim.early_disarm()):
            run.disarm(cause)
        if self._watch:
            self._watch.look()
        run.uphold_lease()
        publisher.retained("layout", self._announcer.encode(layout, 0.0))
        self._announcer.send_status()
        self._tasks = [asyncio.create_task(self._beat()), asyncio.create_task(self._vouch())]

    def take(self, messages: list[Message]) -> None:
        self._announcer.take(messages)
        self._broadcast.take(messages)

    async def catch_up(self) -> None:
        await self._publisher.drain(REPLAY_BACKLOG)

    async def close(self) -> None:
        self._announcer.vouch()
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        await asyncio.sleep(REPORT_S if self._announcer.is_pending else 0)
        for _ in range(round(LAST_REPORT_S / VOUCH_S)):
            if self._watch and self._watch.awaits_report:
                await asyncio.sleep(VOUCH_S)
        self._broadcast.send(last=True)
        await self._publisher.flush()  # "offline" comes after the last event
        self._run.unsent = self._publisher.unsent
        self._announcer.send_status(ended=self._run.ended)
        await self._publisher.close()
        self._run.unsent = self._publisher.unsent
        if self._run.unsent:
            self._warn(f"{self._run.unsent} message(s) never reached the broker. They are in the run folder.")

    async def _vouch(self) -> None:
        while True:
            await self._run.lull.sleep(VOUCH_S)
            try:
                self._run.unsent = self._publisher.unsent
                self._announcer.vouch()
            except Exception as error:
                self._run.fail("status", error)

    async def _beat(self) -> None:
        while True:
            await self._run.lull.sleep(ACTIVITY_EVERY_S)
            try:
                self._broadcast.send()
            except Exception as error:
                self._run.fail("output for monitors", error)
