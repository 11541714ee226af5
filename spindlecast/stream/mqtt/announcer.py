"""What a run tells the broker of its triggers, its events and itself, and what it takes from there."""

import math
from collections.abc import Callable
from typing import Protocol

from spindlecast.base.messages import Control, Epoch, Event, Message, Onset, SlowWave, State, Trigger
from spindlecast.engine.pipeline import is_paused
from spindlecast.stream.mqtt import inbound, wire
from spindlecast.stream.run import Run
from spindlecast.stream.stimulator_watch import StimulatorWatch

STATUS_EVERY_S = 1.0
VOUCH_S = 0.1  # between two `status` messages while a stimulus is pending. A stimulator cancels it if they stop
REPORT_S = 0.3  # how long after its moment a trigger's report is waited for


class Sender(Protocol):
    """The ways to send that `mqtt.Publisher` describes."""

    def prompt(self, name: str, payload: bytes) -> None: ...

    def spare(self, name: str, payload: bytes) -> None: ...

    def reliable(self, name: str, payload: bytes) -> None: ...

    def retained(self, name: str, payload: bytes) -> None: ...


class Announcer:
    """clock: any that counts seconds steadily. watch: on the stimulators of a live run."""

    def __init__(
        self, run: Run, outlet: Sender, clock: Callable[[], float], watch: StimulatorWatch | None = None
    ) -> None:
        self._run, self._outlet, self._clock, self._watch = run, outlet, clock, watch
        self._seq = 1  # the will has 0
        self._pending_until = self._told = -math.inf
        self._was_armed = False  # by the last status

    @property
    def is_pending(self) -> bool:
        """Whether the last trigger, or sham, may still be waiting for its moment or its report."""
        return self._clock() < self._pending_until

    def take(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Trigger):
                self._send_trigger(message)
            elif (
                isinstance(message, Control) and not message.ignored and message.action not in ("test", "note", "score")
            ):
                self.send_status()
            elif isinstance(message, Onset):
                self._outlet.prompt("onset", self.encode(message, message.time))
            elif isinstance(message, Event):
                self._outlet.reliable("event", self.encode(message, message.time))
            elif isinstance(message, SlowWave):
                self._outlet.spare("slow_wave", self.encode(message, message.time))
            elif isinstance(message, Epoch):
                self._outlet.reliable("stage", self.encode(message, message.time))
            elif isinstance(message, State):
                self.send_status(message)
        if self._was_armed and not self._run.armed:  # it is stopping
            self.send_status()

    def vouch(self) -> None:
        """Call it every VOUCH_S. It renews the lease at the stimulator, or ends it."""
        if self._watch:
            self._watch.look()
        self._run.uphold_lease()
        if self._clock() - self._told >= STATUS_EVERY_S - VOUCH_S / 2 or self._was_armed != self._run.armed:
            self.send_status()
        elif self.is_pending:  # a renewal is worth nothing later, so the broker need not keep or acknowledge it
            run = self._run
            self._outlet.prompt("status", self.encode(_status(run, run.pipeline.state, None), run.newest))

    def send_status(self, state: State | None = None, ended: str | None = None) -> None:
        run, self._told, self._was_armed = self._run, self._clock(), self._run.armed
        payload = self.encode(_status(run, state or run.pipeline.state, ended), state.time if state else run.newest)
        self._outlet.retained("status", payload)
        if self.is_pending and not ended:  # a disarm must not wait behind other messages
            self._outlet.prompt("status", payload)

    def obey(self, payload: bytes, retained: bool) -> None:
        for row in inbound.obey(self._run, payload, retained):
            self._run.post(row)

    def note_stimulus(self, payload: bytes, retained: bool) -> None:
        if stimulus := inbound.stimulus(self._run, payload, retained):
            if self._watch:
                self._watch.note_report(stimulus)
            self._run.post(stimulus)
            self._run.uphold_lease()

    def encode(self, body: wire.Body, time: float) -> bytes:
        run, self._seq = self._run, self._seq + 1
        lsl_time = run.local_time(time) if isinstance(body, wire.Command) else run.lsl_time(time)
        return wire.encode(
            wire.Envelope(wire.SCHEMA, wire.TYPES[type(body)], run.id, self._seq - 1, time, lsl_time), body
        )

    def _send_trigger(self, trigger: Trigger) -> None:
        """A sham leaves the same marks on all other topics as a stimulus does."""
        if trigger.status == "sent":
            self._outlet.prompt("trigger", self.encode(self._command(trigger), trigger.time))
        elif trigger.status == "sham":
            self._seq += 1
        if trigger.status in ("sent", "sham"):
            until = self._clock() + trigger.stimulate_at - trigger.time + REPORT_S
            self._pending_until = max(self._pending_until, until)
        if self._watch:
            self._watch.note_trigger(trigger)
        self._outlet.reliable("decision", self.encode(self._run.shown(trigger), trigger.time))

    def _command(self, trigger: Trigger) -> wire.Command:
        run, protocol = self._run, self._run.settings.protocol
        return wire.Command(
            id=trigger.id,
            stimulate_at=trigger.stimulate_at,
            expires_at=trigger.expires_at,
            lsl_stimulate_at=run.local_time(trigger.stimulate_at),
            lsl_expires_at=run.local_time(trigger.expires_at),
            site=trigger.site,
            band=trigger.band,
            phase=trigger.phase,
            kind="test" if trigger.kind == "test" else protocol.rhythm,
            lease=run.lease.number,
            refractory=protocol.refractory,
            per_minute=protocol.per_minute,
            per_run=protocol.per_run,
            cue=trigger.cue,
            level=trigger.level,
            condition=trigger.condition,
            in_burst=trigger.in_burst,
        )


def will_of(run: Run) -> bytes:
    """The status that the broker is to send if it loses the run."""
    envelope = wire.Envelope(wire.SCHEMA, "status", run.id, 0, 0.0, None)
    return wire.encode(envelope, _status(run, run.pipeline.state, wire.WILL))


def _status(run: Run, state: State, ended: str | None) -> wire.Status:
    gate, epoch = run.pipeline.gate, run.pipeline.epoch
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
        allow=run.settings.allow,
        triggers=run.shown_triggers(),
        depth=None if ended else state.depth,
        advice=None if ended else run.pipeline.advice,
        live=run.clock is not None,
        lease=run.lease.number,
        hazard=None if ended else run.lease.hazard(),
        cues=run.cues,
        scored_stage=None if ended or epoch is None else epoch.stage,
        stable_for=None if ended else round(run.pipeline.sleeper.stable_for, 1),
        resumes=run.resumes,
        stimulator=None if ended else run.stimulator,
        devices=() if ended else run.devices,
        paused=is_paused(run.pipeline),
        refusals=None if ended else run.refusals(),
        cue_counts=run.shown_cues(),
    )
