"""The reference receiver of triggers. It keeps the time, fires the device and reports; `schedule.py` decides."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from spindlecast.base.errors import listed
from spindlecast.stimulator.devices import Device
from spindlecast.stimulator.schedule import Outcome, PendingStimulus, Schedule
from spindlecast.stream.lsl.discovery import LSL_ERRORS
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.mqtt import wire
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.client import Client

# A wait for a message can overrun by a tick of the system's timer, which is 15.6 ms on Windows. A sleep is exact to
# about a millisecond everywhere. The last stretch is spent watching the clock.
IDLE_S, COARSE_S, NAP_S, SPIN_S = 0.1, 0.035, 0.001, 0.003
_ENVELOPE, _COMMAND = TypeAdapter(wire.Envelope), TypeAdapter(wire.Command)

Job = Callable[[], None]


class Timer(NamedTuple):
    """The stimulator's sense of time. wait: gives the next job of a queue, or raises `queue.Empty` after so long."""

    now: Callable[[], float] = pylsl.local_clock
    sleep: Callable[[float], None] = time.sleep
    wait: Callable[["queue.SimpleQueue[Job]", float], Job] = lambda jobs, seconds: jobs.get(timeout=seconds)


class RemoteClock:
    """The offset of a run's LSL clock from this machine's, which liblsl measures against the run's marker stream."""

    def __init__(self) -> None:
        self._offsets: dict[str, float] = {}

    def offset(self, run: str) -> float | None:
        return self._offsets.get(run)

    def keep(self, wanted: Callable[[], str | None], stop: threading.Event) -> None:
        followed, inlet = None, None
        while not stop.wait(0.2):
            if (run := wanted()) and (run != followed or inlet is None):
                found = pylsl.resolve_byprop("source_id", wire.marker_source(run), 1, 1.0)
                followed, inlet = run, pylsl.StreamInlet(found[0], recover=False) if found else None
            try:
                # liblsl gives what to add to the other machine's times.
                self._offsets = {followed: inlet.time_correction(2.0)} if followed and inlet else {}
            except LSL_ERRORS:
                self._offsets, inlet = {}, None


class Stimulator:
    """`receive` and `hear` may be called on any thread. All else happens in `step`, on one.

    report: takes what became of each trigger. say: takes words for the operator, and must not wait.
    """

    def __init__(
        self, device: Device, schedule: Schedule, timer: Timer, report: Callable[[wire.Fired], None],
        say: Callable[[str], None],
    ) -> None:  # fmt: skip
        self._device, self._schedule, self._timer, self._report, self._say = device, schedule, timer, report, say
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._followed: str | None = None
        self._given: PendingStimulus | None = None  # the latest, which may still be sounding
        self.stop = threading.Event()

    def receive(self, topic: str, message: dict[str, Any], retained: bool) -> None:
        now = self._timer.now()
        if topic.endswith("/status"):
            if word := wire.brief_of(message):
                self._jobs.put(partial(self._schedule.status, word, retained, now))
        elif not retained:
            with suppress(ValidationError):
                envelope, command = _ENVELOPE.validate_python(message), _COMMAND.validate_python(message)
                self._jobs.put(partial(self._schedule.trigger, envelope, command, now))

    def hear(self, hears: bool) -> None:
        self._jobs.put(partial(self._schedule.hear, hears))

    def step(self) -> None:
        """Wait a little, take in all that has come, and only then fire what is due."""
        self._wait(self._schedule.next_start - self._timer.now())
        while not self._jobs.empty():
            self._jobs.get()()
        if self.stop.is_set():
            self._schedule.hear(False)
        if self._given and self._schedule.is_called_off(self._given):
            self._given = None
            self._device.hush()
        if pending := self._schedule.due(self._timer.now()):
            self._given = pending
            failed = not self._works(partial(self._device.fire, pending.command.cue))
            self._schedule.fired(pending, self._timer.now(), failed)
            self._works(self._device.rest)
        if self._followed != self._schedule.followed:
            self._followed = self._schedule.followed
            self._say(f"Following the run {self._followed}.")
            if lacking := self._schedule.lacking_cues:
                self._say(f"NOTHING WILL BE GIVEN for its cues {listed(lacking)}. Start again with a --cue for each.")
        while self._schedule.outcomes:
            self._tell(self._schedule.outcomes.popleft())

    def _wait(self, left: float) -> None:
        if left > COARSE_S:
            with suppress(queue.Empty):
                self._timer.wait(self._jobs, min(left - COARSE_S, IDLE_S))()
        elif left > 0:
            self._timer.sleep(NAP_S if left > SPIN_S else 0)

    def _works(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except OSError as error:
            self._say(f"The device fails: {error}")
            return False
        return True

    def _tell(self, outcome: Outcome) -> None:
        self._report(wire.Fired(*outcome, self._device.name))
        late = "" if outcome.late is None else f", {1e3 * outcome.late:+.1f} ms"
        self._say(f"Trigger {outcome.id}: {outcome.status}{late}. {wire.FIRED_ADVICE.get(outcome.status, '')}")


def serve(
    device: Device, schedule: Schedule, address: Address, bed: str, stop: threading.Event, say: Callable[[str], None]
) -> None:
    """Fire for a bed's triggers until `stop` is set."""

    def report(fired: wire.Fired) -> None:
        client.publish(f"{root}/fired", vars(fired), qos=1)

    root, stimulator, told = wire.topic_root(bed), Stimulator(device, schedule, Timer(), report, say), ""
    stimulator.stop = stop
    client = Client(address, [f"{root}/status", f"{root}/trigger"], stimulator.receive, on_change=stimulator.hear)
    try:
        while not stop.is_set():
            stimulator.step()
            if client.subscribed.is_set():
                words = f"Listening on {root}/trigger."
            elif client.denied:
                words = (
                    f"Nothing is fired: the broker {address} refuses the subscription to {client.denied[0]}. "
                    f"Let this user read {root}/trigger and {root}/status, and start the stimulator again."
                )
            else:
                words = f"Waiting for the broker {address}" + (f" ({client.refusal})." if client.refusal else ".")
            if words != told:
                say(told := words)
        stimulator.step()
    finally:
        client.close()
