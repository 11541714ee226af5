"""The reference receiver of triggers. It keeps the time, fires the device and reports; `schedule.py` decides."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from spindlecast.base.errors import listed
from spindlecast.stimulator.devices import Delivery, Device, Receipt
from spindlecast.stimulator.schedule import Outcome, PendingStimulus, Schedule
from spindlecast.stimulator.standing import Standing
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.mqtt import wire

# A wait for a message can overrun by a tick of the system's timer, which is 15.6 ms on Windows. A sleep is exact to
# about a millisecond everywhere. The last stretch is spent watching the clock.
IDLE_S, COARSE_S, NAP_S, SPIN_S = 0.1, 0.035, 0.001, 0.003
BUSY_S = 0.02  # between two looks at a stimulus that is under way
N_LAST = 10  # triggers that are kept for a run that is resumed
_ENVELOPE, _COMMAND = TypeAdapter(wire.Envelope), TypeAdapter(wire.Command)

Job = Callable[[], None]


class Timer(NamedTuple):
    """The stimulator's sense of time. wait: gives the next job of a queue, or raises `queue.Empty` after so long."""

    now: Callable[[], float] = pylsl.local_clock
    sleep: Callable[[float], None] = time.sleep
    wait: Callable[[queue.Queue[Job], float], Job] = lambda jobs, seconds: jobs.get(timeout=seconds)


class Outlets(NamedTuple):
    """None of them may wait."""

    report: Callable[[wire.Fired], None]  # what became of each trigger
    claim: Callable[[wire.StimulatorClaim], None]
    say: Callable[[str], None]  # words for the operator


class Begun(NamedTuple):
    """A stimulus that the device has taken."""

    pending: PendingStimulus
    late: float  # when it did, in seconds after it should have
    receipt: Receipt


class Stimulator:
    """`receive` and `hear` may be called on any thread. All else happens in `step`, on one.

    That also repeats the claim, which so stops if the device holds this thread up.
    """

    def __init__(self, device: Device, schedule: Schedule, standing: Standing, timer: Timer, outlets: Outlets) -> None:
        self._device, self._schedule, self._timer, self._outlets = device, schedule, timer, outlets
        self.standing, self.stop = standing, threading.Event()
        # Python 3.11's SimpleQueue waits for ever if its timeout runs out while a signal is being handled.
        self._jobs: queue.Queue[Job] = queue.Queue()
        self._under_way: list[Begun] = []
        self._last: dict[tuple[str, int], wire.Taken] = {}  # by run and id
        self._followed: str | None = None
        self._fault: str | None = None
        self._was_settled = False  # by the last claim

    @property
    def is_busy(self) -> bool:
        return bool(self._under_way)

    def receive(self, topic: str, message: dict[str, Any], retained: bool) -> None:
        now = self._timer.now()
        if topic.endswith("/status"):
            if word := wire.brief_of(message):
                self._jobs.put(partial(self._schedule.status, word, retained, now))
        elif retained:
            return
        elif topic.endswith("/stimulator"):
            if claim := wire.stimulator_claim_of(message):
                self._jobs.put(partial(self.standing.hear, claim, now))
        else:
            with suppress(ValidationError):
                envelope, command = _ENVELOPE.validate_python(message), _COMMAND.validate_python(message)
                self._jobs.put(partial(self._take, envelope, command, now))

    def hear(self, hears: bool) -> None:
        """Whether the broker passes on the run's topics."""
        self._jobs.put(partial(self._connect, hears))

    def step(self) -> None:
        """Wait a little, take in all that has come, and only then fire what is due."""
        self._wait(self._schedule.next_start - self._timer.now())
        while not self._jobs.empty():
            self._jobs.get()()
        self._update_hearing()
        if any(self._schedule.is_called_off(given.pending) for given in self._under_way):
            self._device.hush()
        if pending := self._schedule.due(self._timer.now()):
            self._fire(pending)
        self._collect()
        if self._schedule.next_start - self._timer.now() > COARSE_S:
            self._repeat_claim()
        self._tell_news()

    def _wait(self, left: float) -> None:
        if left > COARSE_S:
            with suppress(queue.Empty):
                self._timer.wait(self._jobs, min(left - COARSE_S, BUSY_S if self._under_way else IDLE_S))()
        elif left > 0:
            self._timer.sleep(NAP_S if left > SPIN_S else 0)

    def _connect(self, is_connected: bool) -> None:
        self.standing.connect(is_connected, self._timer.now())
        self._update_hearing()

    def _update_hearing(self) -> None:
        self._schedule.hear(self.standing.is_settled(self._timer.now()) and not self.stop.is_set())

    def _take(self, envelope: wire.Envelope, command: wire.Command, now: float) -> None:
        self._last.setdefault((envelope.run, command.id), wire.Taken(envelope.run, envelope.time, command))
        if len(self._last) > N_LAST:
            del self._last[next(iter(self._last))]
        self._schedule.trigger(envelope, command, now)

    def _fire(self, pending: PendingStimulus) -> None:
        command = pending.command
        leeway = pending.start + command.expires_at - command.stimulate_at - self._timer.now()
        try:
            receipt = self._device.fire(command.cue, leeway, 10 ** (min(command.level or 0, 0) / 20))
        except OSError as error:
            self._note_fault(str(error))
            receipt = partial(Delivery, "failed")
        self._schedule.taken(now := self._timer.now())
        self._under_way.append(Begun(pending, now - pending.start, receipt))

    def _collect(self) -> None:
        """Each stimulus gets one report, once the device knows what became of it."""
        while self._under_way and (delivery := self._under_way[0].receipt()):
            (_, envelope, command), late, _ = self._under_way.pop(0)
            if delivery.status == "failed":
                self._note_fault(self._device.fault() or self._fault)
            seconds = round(late + delivery.delay, 6) if delivery.status == "fired" else None
            self._schedule.outcomes.append(Outcome(envelope.run, command.id, delivery.status, seconds, delivery.flaw))

    def _repeat_claim(self) -> None:
        standing, schedule, device, now = self.standing, self._schedule, self._device, self._timer.now()
        if standing.rival or self.stop.is_set():
            return
        if not (standing.is_due(now) or standing.is_settled(now) != self._was_settled):
            return
        standing.claim(now)
        self._was_settled = standing.is_settled(now)
        self._note_fault(device.fault())
        claim = wire.StimulatorClaim(
            schema=wire.SCHEMA,
            type="stimulator",
            id=standing.name,
            held=True,
            settled=self._was_settled,
            alongside=standing.alongside,
            device=device.name,
            fault=self._fault,
            cues=dict(device.cues),
            latency=schedule.latency,
            ceiling=device.ceiling,
            noise=device.noise,
            following=schedule.followed,
            given=schedule.run.given if schedule.run else 0,
            last=() if schedule.hears_run(now) else tuple(self._last.values()),
            **schedule.limits._asdict(),
        )
        self._outlets.claim(claim)

    def _note_fault(self, fault: str | None) -> None:
        if fault and not self._fault:
            self._outlets.say(f"The device fails: {fault}. Mend it, and start the stimulator again.")
        elif self._fault and not fault:
            self._outlets.say("The device works again.")
        self._fault = fault

    def _tell_news(self) -> None:
        schedule, say = self._schedule, self._outlets.say
        if schedule.run and self._followed != schedule.followed:
            self._followed = schedule.followed
            say(f"Following the run {self._followed}.")
            if count := schedule.run.inherited:
                say(f"An earlier run of this nap has had {count} stimuli, which count for the cap of the run.")
            if lacking := schedule.lacking_cues:
                say(f"NOTHING WILL BE GIVEN for its cues {listed(lacking)}. Start again with a --cue for each.")
        while schedule.outcomes:
            self._tell(schedule.outcomes.popleft())

    def _tell(self, outcome: Outcome) -> None:
        run, number, status, late, flaw = outcome
        self._outlets.report(report := wire.Fired(run, number, status, late, self._device.name, flaw))
        if (taken := self._last.get((run, number))) and status != "repeated":
            self._last[run, number] = replace(taken, report=report)
        details = ("" if late is None else f", {1e3 * late:+.1f} ms") + (f", {flaw}" if flaw else "")
        self._outlets.say(f"Trigger {number}: {status}{details}. {wire.FIRED_ADVICE.get(status, '')}")
