"""What all ways of triggering share: commands, limits, trials and cues, and the writing of each decision."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.messages import Message, Refusal, Trigger, TriggerStatus, Withheld
from spindlecast.detectors.sites import Sites
from spindlecast.sleep.sleeper import Sleeper
from spindlecast.stimulation.aiming import Aim, PhaseAimer
from spindlecast.stimulation.permit import refusal_for
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import Interlock
from spindlecast.stimulation.targets import matching
from spindlecast.stimulation.trials import Trial, Trials

PHASE_SLACK = 1 / 8  # of a cycle; a stimulus that would come later than this has expired


class TriggerChunk(NamedTuple):
    """What a policy sees of one chunk."""

    signal: Array  # (n_samples, n_sites)
    valid: Array  # (n_samples, n_sites)
    measures: Array  # (n_powers, N_MEASURES, n_samples, n_sites): those of all band powers
    searched: Array  # (n_samples,): whether the sleep stage counts
    times: Array  # (n_samples,)
    gap: bool  # whether it stands for lost samples
    sleeper: Sleeper | None  # it has taken the same chunk. Without one, nothing about the sleeper stops a trigger
    signal_refusal: Callable[[str, int], Refusal | None] | None = None  # by a site's name and the chunk's sample


class Cause(NamedTuple):
    """The spindle or slow wave that asks for a trigger."""

    site: int
    band: str | None = None
    extent: int | None = None
    in_pair: int | None = None  # 1 or 2


class TriggerPolicy(ABC):
    """Goes through each chunk sample by sample, and lets a subclass say when a trigger is due.

    targets: the sites that may trigger. is_target, is_quiet: masks of all sites. aimer: None without a phase.
    """

    def __init__(self, protocol: Protocol, sites: Sites) -> None:
        assert protocol.seed is not None
        self._protocol, self._sites = protocol, sites
        names = list(sites.names), sites.regions or sites.names
        self.is_quiet = matching(protocol.quiet, *names, "quiet site")
        self.is_target = matching(protocol.target, *names, "target") if protocol.target else ~self.is_quiet
        if (self.is_target & self.is_quiet).any() or not self.is_target.any():
            raise InputError("A site is both a target and quiet, so nothing could trigger. Narrow target or quiet.")
        if (protocol.extent or 1) > len(sites.names):
            raise InputError(f"The extent is {protocol.extent}, and {len(sites.names)} site(s) are searched. Lower it.")
        self.targets: Sequence[str] = [name for name, chosen in zip(sites.names, self.is_target, strict=True) if chosen]
        self.interlock, self._trials = Interlock(protocol), Trials(protocol, protocol.seed)
        self.aimer: PhaseAimer | None = None
        self._seen = self._n_triggers = 0
        self._test_wanted = False
        self._present: tuple[TriggerChunk | None, int] = None, 0  # with the sample of it that is being decided on
        self._trial = Trial(is_sham=False, is_off_block=False, cue=None)  # the latest, which a pair's second shares

    @abstractmethod
    def _begin(self, chunk: TriggerChunk) -> bool:
        """Take a chunk, and tell whether `_step` has anything to do in it."""

    @abstractmethod
    def _step(self, chunk: TriggerChunk, t: int, time: float, sample: int) -> list[Message]:
        """The decisions at the chunk's sample `t`, which is the run's `sample`."""

    def obey(self, action: str) -> None:
        """Take "arm", "disarm" or "test". A test that still waits for a sample is dropped by the other two."""
        self._test_wanted = action == "test"
        if action != "test":
            self.interlock.armed = action == "arm"

    def push(self, chunk: TriggerChunk) -> list[Message]:
        """Give the triggers of a chunk, and those that were withheld."""
        if self.aimer:
            self.aimer.push(chunk.signal, chunk.valid, chunk.searched)
        first, self._seen = self._seen, self._seen + len(chunk.times)
        rows: list[Message] = []
        if self._begin(chunk) or self._test_wanted or chunk.times[0] <= self.interlock.watched_until:
            aroused = chunk.sleeper.aroused() if chunk.sleeper and self._protocol.pause_after_arousal else None
            for t, time in enumerate(chunk.times.round(6).tolist()):
                self._present = chunk, t
                if aroused is not None and aroused[t]:
                    self.interlock.note_arousal(time)
                if self._test_wanted:
                    self._test_wanted = False
                    rows.append(self._withheld(time, None, "not_judged") if chunk.gap else self._decide(time, None))
                rows += self._step(chunk, t, time, first + t)
        if self.aimer:
            self.aimer.learn(chunk.times[-1], self.interlock.blanked)
        return rows

    def _decide(self, time: float, cause: Cause | None, aim: Aim | None = None, not_before: float = 0.0) -> Message:
        """A trigger, unless a limit forbids it. cause: None for a test."""
        protocol, interlock = self._protocol, self.interlock
        if refusal := interlock.refusal(time) or (cause and self._unfit(cause)) or self._doubt(aim):
            return self._withheld(time, cause, refusal)
        ahead = aim.ahead if aim else protocol.latency
        stimulate_at = math.ceil(max(time + ahead, not_before) * 1e6 - 1e-3) / 1e6
        interlock.count(stimulate_at)
        trial = self._trial_for(time, cause)
        status: TriggerStatus = "disarmed" if not interlock.armed else "sham" if trial.is_sham else "sent"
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
            phase=(protocol.phase or 0.0) if aim else None,
            frequency=aim.frequency if aim else None,
            trigger_on=protocol.trigger_on if cause else None,
            expected_error=aim.error if aim else None,
            in_pair=cause.in_pair if cause else None,
            cue=trial.cue,
        )

    def _trial_for(self, time: float, cause: Cause | None) -> Trial:
        if cause is None:
            return Trial(is_sham=False, is_off_block=False, cue=None)
        if cause.in_pair != 2:
            self._trial = self._trials.deal(time, self.interlock.armed)
        return self._trial

    def _unfit(self, cause: Cause) -> Refusal | None:
        """What the sleeper or the signal has against a trigger."""
        chunk, t = self._present
        assert chunk is not None
        if chunk.sleeper and (refusal := refusal_for(chunk.sleeper.at(t), self._protocol)):
            return refusal
        return chunk.signal_refusal(self._sites.names[cause.site], t) if chunk.signal_refusal else None

    def _doubt(self, aim: Aim | None) -> Refusal | None:
        most = self._protocol.max_phase_error
        return "phase_in_doubt" if aim and most is not None and (aim.error is None or aim.error > most) else None

    def _withheld(self, time: float, cause: Cause | None, reason: Refusal) -> Withheld:
        if cause is None:
            return Withheld(time, None, None, reason)
        return Withheld(time, self._sites.names[cause.site], cause.band, reason)
