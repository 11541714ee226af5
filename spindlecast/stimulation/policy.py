"""What all ways of triggering share: commands, limits, trials and cues, and the writing of each decision."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Message, Refusal, Trigger, TriggerStatus, Withheld
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.sites import Sites
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.sleep.sleeper import Sleeper
from spindlecast.stimulation.aiming import Aim, PhaseAimer
from spindlecast.stimulation.permit import refusal_for
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import Interlock
from spindlecast.stimulation.targets import matching
from spindlecast.stimulation.trials import Trial, Trials
from spindlecast.stimulation.volume import VolumeRamp

PHASE_SLACK = 1 / 8  # of a cycle; a stimulus that would come later than this has expired
NO_TRIAL = Trial(is_sham=False, is_off_block=False, cue=None)


class Surroundings(NamedTuple):
    """What a policy sees apart from the sites, and whom it tells."""

    searched: Array  # the buffer of whether the sleep stage counts
    times: Array
    tell: Callable[[list[Message]], None]  # of the triggers, and of those that were withheld
    sleeper: Sleeper | None = None  # without one, nothing about the sleeper stops a trigger
    signal_refusal: Callable[[str, int, int], Refusal | None] | None = None  # by a site's name, the row and the sample


@record
class Alertness:
    is_busy: bool = False  # the next samples must go through Python
    watched_until: float = -math.inf  # as `Interlock` has it


class Cause(NamedTuple):
    """The spindle, slow wave or tick that asks for a trigger."""

    site: int
    band: str | None = None
    extent: int | None = None
    condition: int = 0  # the one that takes it, by its place in `Protocol.dealt`
    place: int = 1  # in its pair or burst
    probability: float | None = None  # that its source lies in the target


class TriggerPolicy(ABC):
    """Goes sample by sample through each piece in which anything may be decided. A subclass says when a trigger is due.

    targets: the sites that may trigger in any condition. is_target, is_quiet: masks of all sites.
    aimer: None without a phase.
    """

    def __init__(self, protocol: Protocol, sites: Sites, surroundings: Surroundings) -> None:
        assert protocol.seed is not None
        self._protocol, self._sites, self._surroundings = protocol, sites, surroundings
        self._conditions, names = protocol.dealt, (list(sites.names), sites.regions or sites.names)
        self.is_quiet = matching(protocol.quiet, *names, "quiet site")
        self._targets_of = [
            matching(part.target, *names, "target") if part.target else ~self.is_quiet for part in self._conditions
        ]
        self.is_target = np.logical_or.reduce(self._targets_of)
        if (self.is_target & self.is_quiet).any() or not self.is_target.any():
            raise InputError("A site is both a target and quiet, so nothing could trigger. Narrow target or quiet.")
        if (protocol.extent or 1) > len(sites.names):
            raise InputError(f"The extent is {protocol.extent}, and {len(sites.names)} site(s) are searched. Lower it.")
        self.targets: Sequence[str] = [name for name, chosen in zip(sites.names, self.is_target, strict=True) if chosen]
        self.interlock, self._trials = Interlock(protocol), Trials(protocol, protocol.seed)
        self.aimer: PhaseAimer | None = None
        self._n_triggers, self._test_wanted, self._alertness = 0, False, Alertness()
        self._row, self._sample = 0, -1  # that is being decided on, or was last
        self._candidate = -1  # the sample at which a looking station has last stopped
        self._volume = VolumeRamp(protocol.volume) if protocol.volume else None
        self._aroused = surroundings.sleeper.aroused if surroundings.sleeper else np.zeros_like(surroundings.searched)
        self._trial, self._level = NO_TRIAL, self._next_level  # the latest, which the rest of its burst shares

    @abstractmethod
    def _looking_stations(self) -> list[Station]:
        """Those that find the samples at which `_step` has anything to do."""

    @abstractmethod
    def _step(self, t: int, time: float, sample: int) -> list[Message]:
        """The decisions at the piece's row `t`, which is the run's `sample`."""

    @property
    def _next_level(self) -> float | None:
        return self._volume.level if self._volume else None

    def findings(self, time: float) -> list[Finding]:
        """What the operator is to know of the run's cap and the protocol's end."""
        found = self.interlock.cap_findings(time)
        if ending := self._trials.ending:
            cause = f"{ending}, and no more triggers are sent. Detection goes on."
            found.append(
                Finding("protocol_done", cause, "Stop the run when the nap is over.", since=time, level="note")
            )
        return found

    def _has_pending(self) -> bool:
        """Whether `_step` must see the next sample too."""
        return False

    def stations(self) -> list[Station]:
        searched, times = self._surroundings.searched, self._surroundings.times
        deciding = Station(_is_wanted, Pinned((self._aroused, times, self._alertness)), self._go_through)
        if self.aimer is None:
            return [*self._looking_stations(), deciding]
        learning = self.aimer.learning_station(searched, times)
        return [self.aimer.history.station, *self._looking_stations(), deciding, learning]

    def obey(self, action: str) -> None:
        """Take any order but "stage". A test that still waits for a sample is dropped by the others."""
        self._test_wanted = action == "test"
        self._alertness.is_busy |= self._test_wanted
        if action in ("arm", "disarm"):
            self.interlock.armed = action == "arm"
        elif action in ("pause", "go_on"):
            self.interlock.is_on_hold = action == "pause"

    def standing_refusals(self, time: float, is_searched: bool) -> list[Refusal]:
        """What the limits, the protocol's end and the sleeper have against any trigger at present."""
        interlock, sleeper = self.interlock, self._surroundings.sleeper
        reasons: list[Refusal | None] = [
            interlock.refusal(time),
            "pause" if time < interlock.paused_until else None,
            "finished" if self._trials.ending else None,
            refusal_for(sleeper.at(), self._protocol) if sleeper and is_searched else None,
        ]
        return [reason for reason in reasons if reason]

    def take_up(self, triggers: Sequence[Trigger], aroused_until: float | None) -> None:
        """Go on after these triggers of an earlier run. A hole in their ids is a sham whose row was lost."""
        interlock = self.interlock
        for trigger in triggers:
            was_armed = trigger.status != "disarmed"
            interlock.count(trigger.stimulate_at, was_armed)
            interlock.given += max(trigger.id - self._n_triggers - 1, 0)
            self._n_triggers = max(trigger.id, self._n_triggers)
            if trigger.kind != "test" and (trigger.in_pair or trigger.in_burst or 1) == 1:
                self._trials.recall(trigger)
                if self._volume and was_armed and trigger.level is not None:
                    self._volume.count(trigger.level)
            if trigger.in_pair or trigger.in_burst:
                interlock.paused_until = trigger.stimulate_at + self._protocol.pause
        if self._volume:  # nobody has seen what the last stimulus did
            self._volume.fall()
        if aroused_until is not None:
            interlock.aroused_until = aroused_until
        self._alertness.watched_until = interlock.watched_until

    def _take_candidate(self, piece: Piece, stop: int) -> None:
        """For a looking station that stops right after each sample at which `_step` has anything to do."""
        self._candidate = piece.first + stop - 1
        self._go_through(piece, stop)

    def _go_through(self, piece: Piece, stop: int) -> None:
        """Take the rows before `stop` that have not been taken yet."""
        first, start = piece.first, max(self._sample + 1 - piece.first, 0)
        times, aroused = self._surroundings.times[start:stop].round(6).tolist(), self._aroused[start:stop].tolist()
        rows: list[Message] = []
        for t, (time, is_aroused) in enumerate(zip(times, aroused, strict=True), start):
            self._row, self._sample = t, first + t
            if is_aroused and self.interlock.note_arousal(time) and self._volume:
                self._volume.fall()
            if self._test_wanted:
                self._test_wanted = False
                rows.append(self._withheld(time, None, "not_judged") if piece.is_gap else self._decide(time, None))
            rows += self._step(t, time, first + t)
        self._alertness.is_busy, self._alertness.watched_until = self._has_pending(), self.interlock.watched_until
        if rows:
            self._surroundings.tell(rows)

    def _decide(self, time: float, cause: Cause | None, aim: Aim | None = None, not_before: float = 0.0) -> Message:
        """A trigger, unless a limit forbids it. cause: None for a test."""
        protocol, interlock = self._protocol, self.interlock
        if refusal := interlock.refusal(time) or (cause and self._objection(cause)) or self._doubt(aim):
            return self._withheld(time, cause, refusal)
        ahead = aim.ahead if aim else protocol.latency
        stimulate_at = math.ceil(max(time + ahead, not_before) * 1e6 - 1e-3) / 1e6
        interlock.count(stimulate_at, interlock.armed)
        if cause and cause.place == 1:
            self._begin_trial(time, cause.condition)
        trial, sleeper = self._trial if cause else NO_TRIAL, self._surroundings.sleeper
        status: TriggerStatus = "disarmed" if not interlock.armed else "sham" if trial.is_sham else "sent"
        condition = self._conditions[trial.condition]
        self._n_triggers += 1
        return Trigger(
            time=time,
            stimulate_at=stimulate_at,
            site=self._sites.names[cause.site] if cause else None,
            status=status,
            id=self._n_triggers,
            kind="test" if cause is None else "off_block" if trial.is_off_block else protocol.rhythm,
            expires_at=round(stimulate_at + (PHASE_SLACK / aim.frequency if aim else protocol.max_age), 6),
            band=cause.band if cause else None,
            extent=cause.extent if cause else None,
            phase=condition.phase if aim else None,
            frequency=aim.frequency if aim else None,
            trigger_on=protocol.trigger_on if cause else None,
            expected_error=aim.error if aim else None,
            in_pair=cause.place if cause and protocol.pair else None,
            cue=trial.cue,
            condition=(condition.name or None) if cause else None,
            in_burst=cause.place if cause and protocol.burst > 1 else None,
            level=self._level if cause else self._next_level,
            stage=sleeper.at(self._row).stage if sleeper else None,
            target_probability=cause.probability if cause else None,
        )

    def _begin_trial(self, time: float, condition: int) -> None:
        self._trial, self._level = self._trials.deal(time, self.interlock.armed, condition), self._next_level
        if self._volume and self.interlock.armed:
            self._volume.count(self._volume.level)

    def _objection(self, cause: Cause) -> Refusal | None:
        """A burst that has begun may go on past the protocol's end."""
        return "finished" if cause.place == 1 and self._trials.ending else self._unfit(cause)

    def _unfit(self, cause: Cause) -> Refusal | None:
        """What the sleeper or the signal has against a trigger."""
        sleeper, signal_refusal = self._surroundings.sleeper, self._surroundings.signal_refusal
        if sleeper and (refusal := refusal_for(sleeper.at(self._row), self._protocol)):
            return refusal
        return signal_refusal(self._sites.names[cause.site], self._row, self._sample) if signal_refusal else None

    def _doubt(self, aim: Aim | None) -> Refusal | None:
        most = self._protocol.max_phase_error
        return "phase_in_doubt" if aim and most is not None and (aim.error is None or aim.error > most) else None

    def _withheld(self, time: float, cause: Cause | None, reason: Refusal) -> Withheld:
        if cause is None:
            return Withheld(time, None, None, reason)
        return Withheld(time, self._sites.names[cause.site], cause.band, reason, cause.probability)


@station()
def _is_wanted(piece: Piece, pinned: Pinned[tuple[Array, Array, Alertness]]) -> int:
    """It calls while the policy is busy, and if there is an arousal soon after a stimulus."""
    aroused, times, alertness = pinned.value
    is_wanted = alertness.is_busy
    for t in range(piece.length):
        is_wanted |= aroused[t] & (times[t] <= alertness.watched_until + 1e-6)
    return piece.length if is_wanted else GO_ON
