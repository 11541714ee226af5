"""One run as its outputs see it: what it is, and how far it has come."""

import math
import secrets
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

from spindlecast import __version__
from spindlecast.base.block import Block
from spindlecast.base.findings import Finding, Findings
from spindlecast.base.messages import (
    Control,
    Epoch,
    Event,
    Message,
    SlowWave,
    Spindle,
    Stimulus,
    Trigger,
    Withheld,
    hidden,
)
from spindlecast.config.options import OutputSettings
from spindlecast.engine.pipeline import Pipeline, channels_of, findings_of, refusals_of
from spindlecast.runs.past import Past
from spindlecast.runs.summary import why_empty
from spindlecast.stream.lease import Lease
from spindlecast.stream.lull import Lull
from spindlecast.stream.mqtt.address import Address, without_login
from spindlecast.stream.mqtt.wire import StimulatorState


def new_run_id() -> str:
    return f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@dataclass(eq=False)
class Run:
    """source: what run.json says of the input. said: the notes and findings that are not the pipeline's.

    clock: the LSL clock, for live runs. connected_at: to the streams, by that clock.
    silent: whether the leading stream has stopped.
    stamps_lag: whether the user has been told that all samples arrive old.
    broker_up: whether a trigger can reach the broker, or none is needed. stopping: whether the user has asked for that.
    warn: tells the user, from any thread and without waiting. failures: the parts that have raised an error.
    rehearsal: the pipeline is armed as an earlier run was, so as to decide the same, but nothing may be sent.
    on_block: is given each block, after the pipeline has taken it. It must not work on it then.
    past: what the folder held, if this goes on with an earlier run.
    stimulator, devices: as in the `status`. stimulators: what each that was seen has said of itself, by its id.
    """

    id: str
    settings: OutputSettings
    pipeline: Pipeline
    source: dict[str, Any]
    said: Findings
    broker: Address | None = None
    clock: Callable[[], float] | None = None
    silent: Callable[[], bool] = lambda: False
    stamps_lag: Callable[[], bool] = lambda: False
    stopping: Callable[[], bool] = lambda: False
    warn: Callable[[str], None] = lambda text: None
    broker_up: Callable[[], bool] = lambda: True
    rehearsal: bool = False
    connected_at: float = -math.inf
    unrecorded: Callable[[], int] = lambda: 0
    started: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    ended: str | None = None
    lag: float | None = None
    drops: int = 0
    unsent: int = 0
    spindles: Counter[tuple[str, str]] = field(default_factory=Counter)  # by modality and band
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)  # those of the events that `is_left_out`
    slow_waves: Counter[str] = field(default_factory=Counter)  # by modality
    triggers: Counter[str] = field(default_factory=Counter)  # by status
    withheld: Counter[str] = field(default_factory=Counter)  # by reason
    stimuli: Counter[str] = field(default_factory=Counter)  # by what stimulators reported
    stages: Counter[str] = field(default_factory=Counter)  # seconds, as they were scored from the signal
    scorers: Counter[str] = field(default_factory=Counter)  # epochs
    sent: dict[int, float] = field(default_factory=dict)  # each sent trigger's stimulate_at
    cues_sent: Counter[str | None] = field(default_factory=Counter)
    failures: set[str] = field(default_factory=set)
    past: Past | None = None
    stimulator: StimulatorState | None = None
    devices: tuple[str, ...] = ()
    stimulators: dict[str, dict[str, object]] = field(default_factory=dict)
    on_block: Callable[[Block], None] = lambda block: None
    lull: Lull = field(default_factory=Lull)
    _lsl_start: float | None = None  # the first sample's time by the sender's newest stamp
    _correction: float = 0.0  # what to add to that for this machine's LSL clock
    _warned_of_age: bool = False
    _early: list[Message] = field(default_factory=list)
    _deliver: Callable[[list[Message]], None] | None = None

    def __post_init__(self) -> None:
        self.cues = self.settings.protocol.all_cues
        self.lease = Lease(self.pipeline.armed)
        self.lease.watch("task failed", lambda: bool(self.failures))
        if self.past:
            self._count_on_from(self.past)

    def _count_on_from(self, past: Past) -> None:
        self.spindles.update(past.spindles)
        self.events.update(past.events)
        self.left_out.update(past.in_artefact if self.settings.protocol.has_long_artefact else ())
        self.slow_waves.update(past.slow_waves)
        self.drops = past.lost_samples
        self.count(past.messages)

    @property
    def resumes(self) -> str | None:
        """The id under which it began, if it has been resumed."""
        return self.past.run_ids[0] if self.past else None

    def post(self, message: Message) -> None:
        """Pass on a message that no block gave rise to. It waits until all outputs are open."""
        if self._deliver:
            self._deliver([message])
        else:
            self._early.append(message)

    def begin(self, deliver: Callable[[list[Message]], None]) -> None:
        self._deliver = deliver
        deliver(self._early)

    def control(self, action: str, stage: str | None, source: str) -> Control:
        """A pause ends the lease too, so that the stimulator cancels what it has been sent."""
        self.lease.number += action == ("pause" if self.pipeline.armed else "arm")
        return self.pipeline.control(action, stage, source)

    def disarm(self, cause: str) -> None:
        if self.armed:
            self.post(self.pipeline.control("disarm", source=cause))

    def uphold_lease(self) -> None:
        """Disarm if a hazard holds."""
        if self.armed and (hazard := self.lease.hazard()):
            self.disarm(hazard)

    def fail(self, part: str, error: BaseException) -> None:
        """A part has raised an error. Any thread may call this; the lease ends on the loop's."""
        if part not in self.failures:
            self.failures.add(part)
            self.warn(
                f"The run's {part} has failed ({type(error).__name__}: {error}). No trigger is sent from now on, and "
                "the recording goes on. Please report this, and start a new run when you can."
            )

    def warn_of_age(self, age: float) -> None:
        """Of the first trigger that is too old to be sent."""
        if not (self._warned_of_age or self.stamps_lag()):
            self.warn(
                f"A trigger was not sent, as its signal was {age:.2f} s old. If that goes on, see what `spindlecast "
                "latency` says, and mend the delay or raise the protocol's max_age."
            )
        self._warned_of_age = True

    @property
    def is_going(self) -> bool:
        return not (self.ended or self.stopping())

    @property
    def may_send(self) -> bool:
        return self.is_going and not self.rehearsal

    @property
    def armed(self) -> bool:
        return self.pipeline.armed and self.may_send

    @property
    def blind(self) -> bool:
        return self.settings.protocol.blind and not self.ended

    def shown(self, trigger: Trigger) -> Trigger:
        """The trigger as people may see it while the run lasts."""
        return hidden(trigger) if self.settings.protocol.blind else trigger

    def shown_triggers(self) -> dict[str, int]:
        """The counts by status."""
        counts: Counter[str] = Counter()
        for status, count in list(self.triggers.items()):
            counts["hidden" if self.blind and status in ("sent", "sham") else status] += count
        return dict(sorted(counts.items()))

    def shown_cues(self) -> dict[str, int] | None:
        """How often each cue has been sent; None in a blind run."""
        return None if self.settings.protocol.blind else {cue: self.cues_sent[cue] for cue in self.cues}

    def refusals(self) -> tuple[str, ...]:
        """All that forbids a stimulus now. None of it tells a sham from a stimulus."""
        hazard = self.lease.hazard()
        of_run = [*([hazard] if hazard else []), *["disarmed"] * (not self.armed)]
        return (*of_run, *(["no_signal"] if self.silent() else refusals_of(self.pipeline)))

    @property
    def newest(self) -> float:
        """The time of the newest sample."""
        return max(round(self.pipeline.time - 1 / self.source["sfreq"], 6), 0.0)

    def advance(self, block: Block) -> None:
        """After the pipeline has taken a block."""
        self.drops += block.gap
        self.on_block(block)
        if self.clock is not None and block.stamp is not None:
            self._lsl_start, self._correction = block.stamp - self.newest, block.correction
            self.lag = round(max(self.clock() - block.stamp - block.correction, 0.0), 4)

    def count(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Spindle | Event):
                (self.spindles if isinstance(message, Spindle) else self.events)[message.modality, message.band] += 1
                if isinstance(message, Event) and self.is_left_out(message):
                    self.left_out[message.modality, message.band] += 1
            elif isinstance(message, SlowWave):
                self.slow_waves[message.modality] += 1
            elif isinstance(message, Trigger):
                self.triggers[message.status] += 1
                if message.status == "sent":
                    self.sent[message.id] = message.stimulate_at
                    self.cues_sent[message.cue] += 1
            elif isinstance(message, Epoch):
                self.stages[message.stage] += round(message.duration)
                self.scorers.update([message.scorer] if message.scorer else [])
            elif isinstance(message, Withheld):
                self.withheld[message.reason] += 1
            elif isinstance(message, Stimulus):
                self.stimuli[message.status] += 1

    def is_left_out(self, event: Event) -> bool:
        """Whether it may be a stimulus's artefact, and so counts for no density."""
        return event.in_artefact and self.settings.protocol.has_long_artefact

    @property
    def artefact_seconds(self) -> float:
        """About the time in which events are left out."""
        protocol, triggers = self.settings.protocol, self.triggers
        return protocol.has_long_artefact * protocol.blank * (triggers["sent"] + triggers["sham"])

    def now(self) -> float | None:
        """The present, in seconds from the first sample; None in a replay."""
        if self.clock is None:
            return None
        return math.inf if self._lsl_start is None else self.clock() - self._lsl_start - self._correction

    def lsl_time(self, time: float) -> float | None:
        """A recent sample's time as its stream has it. Anchored at the newest block, it does not drift."""
        return None if self._lsl_start is None else round(self._lsl_start + time, 6)

    def local_time(self, time: float) -> float | None:
        """The same on this machine's LSL clock, even where the sender's stamps are not."""
        return self.lsl_time(time + self._correction)

    @property
    def findings(self) -> tuple[Finding, ...]:
        present = (*self.said, *self.pipeline.findings)
        kinds = {finding.kind for finding in present}
        return (*(found for found in (self.past.findings if self.past else ()) if found.kind not in kinds), *present)

    @property
    def findings_revision(self) -> int:
        """It rises whenever a finding changes."""
        return self.said.revision + findings_of(self.pipeline).revision

    @property
    def head(self) -> str | None:
        return self.pipeline.heads[0].source if self.pipeline.heads else None

    def positions(self) -> list[Any] | None:
        return self.pipeline.heads[0].positions.astype(float).round(1).tolist() if self.pipeline.heads else None

    def searches(self) -> dict[str, tuple[str, str]]:
        """Each modality and band, by the words for it."""
        modalities = list(self.pipeline.modalities)
        pairs = [(modality, band) for modality in modalities for band in self.pipeline.settings.band]
        return {" ".join(pair) if len(modalities) > 1 else pair[1]: pair for pair in pairs}

    def description(self) -> dict[str, Any]:
        """The content of run.json."""
        pipeline, seconds = self.pipeline, self.pipeline.seconds
        seed = None if self.blind or not pipeline.protocol else pipeline.protocol.seed
        settings = self.settings.recorded | {"protocol": self.settings.recorded["protocol"] | {"seed": seed}}
        gate = pipeline.gate.channels
        notes = [*self.said.notes, *pipeline.notes]
        description = {
            "version": __version__,
            "run": self.id,
            "started": self.started,
            "ended": self.ended,
            "settings": settings | {"broker": settings["broker"] and without_login(settings["broker"])},
            "input": self.source | {"lost_samples": self.drops, "unrecorded_samples": self.unrecorded()},
            "head": self.head,
            "reference": channels_of(pipeline).reference.record(),
            "broker": {"url": str(self.broker), "unsent_events": self.unsent} if self.broker else None,
            "time": {"total": round(pipeline.time, 3), "judged": seconds.pop("detecting"), "not_judged": seconds},
            "gate": gate and gate._asdict(),
            "stages": {"seconds": dict(self.stages), "scorers": dict(self.scorers)},
            "stimulation": {
                "targets": list(pipeline.targets),
                "triggers": self.shown_triggers(),
                "withheld": dict(self.withheld),
                "stimuli": None if self.blind else dict(self.stimuli),
                "stimulators": list(self.stimulators.values()),
            },
            "modalities": {
                modality: {
                    "sensors": list(pipeline.modalities[modality]),
                    "spindles": {band: self.spindles[modality, band] for band in self.pipeline.settings.band},
                    "events": {band: self.events[modality, band] for band in self.pipeline.settings.band},
                    "slow_waves": self.slow_waves[modality],
                    "site_judged": judged,
                }
                for modality, judged in pipeline.judged.items()
            },
            "notes": [*notes, *([why_empty(pipeline.seconds)] if self.ended and not self.spindles else [])],
            "findings": [asdict(finding) for finding in self.findings],
            "sites": list(pipeline.sites),
            "site_units": list(pipeline.units),
            "site_regions": list(pipeline.heads[0].regions if pipeline.heads else pipeline.sites),
            "site_positions": self.positions(),
            "resumed": [],
        }
        return self.past.continued(description) if self.past else description
