"""The reference receiver of triggers: it fires each once, on time or not at all, and reports what it did."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pylsl
from pydantic import TypeAdapter, ValidationError

from spindlecast.stream import wire
from spindlecast.stream.address import Address
from spindlecast.stream.client import Client
from spindlecast.stream.devices import Device
from spindlecast.stream.discovery import LSL_ERRORS

FARTHEST_S = 2.0  # no run plans further ahead, so beyond this the clocks differ
SPIN_S = 0.002  # sleeping is not exact, so the last stretch is spent watching the clock
_ENVELOPE, _COMMAND = TypeAdapter(wire.Envelope), TypeAdapter(wire.Command)


class RemoteClock:
    """The offset of a run's LSL clock from this machine's, which liblsl measures against the run's marker stream."""

    def __init__(self) -> None:
        self.run: str | None = None
        self.offsets: dict[str, float] = {}

    def keep(self, stop: threading.Event) -> None:
        followed, inlet = None, None
        while not stop.wait(0.2):
            if (run := self.run) and (run != followed or inlet is None):
                found = pylsl.resolve_byprop("source_id", wire.marker_source(run), 1, 1.0)
                followed, inlet = run, pylsl.StreamInlet(found[0], recover=False) if found else None
            try:
                self.offsets = {followed: inlet.time_correction(2.0)} if followed and inlet else {}
            except LSL_ERRORS:
                self.offsets, inlet = {}, None


class Stimulator:
    """latency: seconds by which the device is started early. replays: also fire for triggers that have no clock."""

    def __init__(
        self, device: Device, latency: float, clock: RemoteClock | None, replays: bool, say: Callable[[str], None]
    ) -> None:
        self._device, self._latency, self._clock, self._replays, self._say = device, latency, clock, replays, say
        self._waiting: queue.SimpleQueue[tuple[wire.Envelope, wire.Command, float]] = queue.SimpleQueue()
        self._seen: deque[tuple[str, int]] = deque(maxlen=10_000)
        self._disarmed = "", -1  # the run and seq of the latest status that was not armed
        self._stop = threading.Event()

    def serve(self, address: Address, bed: str, stop: threading.Event) -> None:
        """Until `stop` is set."""
        root, self._stop = wire.topic_root(bed), stop
        client, listening = Client(address, [f"{root}/trigger", f"{root}/status"], self._receive), None
        if self._clock:
            threading.Thread(target=self._clock.keep, args=(stop,), daemon=True).start()
        try:
            while not stop.is_set():
                with suppress(queue.Empty):
                    report = self._handle(*self._waiting.get(timeout=0.2))
                    client.publish(f"{root}/fired", vars(report), qos=1)
                    late = "" if report.late is None else f", {1e3 * report.late:+.1f} ms"
                    self._say(f"Trigger {report.id}: {report.status}{late}. {wire.FIRED_ADVICE.get(report.status, '')}")
                if listening != (now := (client.subscribed.is_set(), client.refusal)):
                    listening, cause = now, f" ({client.refusal})" if client.refusal else ""
                    self._say(
                        f"Listening on {root}/trigger." if now[0] else f"Waiting for the broker {address}{cause}."
                    )
        finally:
            client.close()

    def _receive(self, topic: str, message: dict[str, Any], retained: bool) -> None:
        arrived = pylsl.local_clock()
        with suppress(ValidationError):
            envelope = _ENVELOPE.validate_python(message)
            if topic.endswith("/status"):
                if self._clock:
                    self._clock.run = envelope.run
                if message.get("armed") is not True:
                    self._disarmed = envelope.run, envelope.seq
            elif not retained:
                self._waiting.put((envelope, _COMMAND.validate_python(message), arrived))

    def _handle(self, envelope: wire.Envelope, command: wire.Command, arrived: float) -> wire.Fired:
        def report(status: wire.FiredStatus, late: float | None = None) -> wire.Fired:
            return wire.Fired(envelope.run, command.id, status, late and round(late, 6), self._device.name)

        if (envelope.run, command.id) in self._seen:
            return report("repeated")
        self._seen.append((envelope.run, command.id))
        if command.lsl_stimulate_at is None:
            if not self._replays:
                return report("replay")
            due = arrived + command.stimulate_at - envelope.time
        else:
            offset = self._clock.offsets.get(envelope.run) if self._clock else 0.0
            if offset is None:
                return report("no_clock")
            due = command.lsl_stimulate_at + offset
        start = due - self._latency
        if not -10 * FARTHEST_S < start - pylsl.local_clock() < FARTHEST_S:
            return report("no_clock")
        self._stop.wait(max(start - SPIN_S - pylsl.local_clock(), 0))
        if self._stop.is_set() or (self._disarmed[0] == envelope.run and self._disarmed[1] > envelope.seq):
            return report("disarmed")
        while (now := pylsl.local_clock()) < start:
            time.sleep(0)
        if not now - start <= command.expires_at - command.stimulate_at:
            return report("expired")
        try:
            self._device.fire()
            late = pylsl.local_clock() - start
            self._device.rest()
        except OSError as error:
            self._say(f"The device fails: {error}")
            return report("failed")
        return report("fired", late)
