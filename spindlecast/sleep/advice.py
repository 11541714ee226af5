"""Findings for the operator, when the signal and whoever names the stage disagree."""

from dataclasses import replace

from spindlecast.base.findings import TELL_AGAIN_S, Finding, Tell
from spindlecast.sleep.gate import IS_AWAKE, IS_NREM, SHUT_S, GateCourse
from spindlecast.sleep.staging import Staging
from spindlecast.sleep.watch import Summons


class Adviser:
    def __init__(self, staging: Staging, gate: GateCourse, summons: Summons, tell: Tell) -> None:
        self._staging, self._gate, self._summons, self._tell = staging, gate, summons, tell
        self._shut_gate: Finding | None = None  # while it holds
        self._wake: Finding | None = None  # the latest
        self._is_overruled, self._overruled_at = False, -TELL_AGAIN_S
        self.ask_for_moments()

    @property
    def advice(self) -> str | None:
        """The text of what holds now."""
        finding = self._shut_gate if self._staging.source == "gate" else self._wake if self._is_overruled else None
        return finding.text if finding else None

    def take(self, time: float) -> None:
        """Take the gate's moment that has just ended."""
        self._heed_shut_gate(time)
        self._heed_wake(time)
        self.ask_for_moments()

    def ask_for_moments(self) -> None:
        """For those at which it may have something to say. That depends on who names the stage."""
        staging, summons = self._staging, self._summons
        can_overrule = staging.heeds_wake and staging.source in ("operator", "hypnogram")
        summons.verdicts = IS_NREM * bool(self._shut_gate) | IS_AWAKE * can_overrule
        summons.on_unheeded = not self._shut_gate and staging.waits_for_nrem
        summons.on_any = self._is_overruled

    def _heed_shut_gate(self, time: float) -> None:
        if self._gate.verdict & IS_NREM:
            if self._shut_gate:
                self._tell(replace(self._shut_gate, until=time))
            self._shut_gate = None
        elif self._shut_gate is None and self._gate.n_unheeded and self._staging.waits_for_nrem:
            cause = (
                f"The sleep gate stayed closed for the {SHUT_S / 60:g} min up to {time:.0f} s, yet saw "
                f"{self._gate.n_unheeded} bursts like spindles."
            )
            remedy = (
                "Look at the EEG. If it shows sleep, set the stage (--allow stage), or replay with a --hypnogram or "
                "--no-gate."
            )
            self._shut_gate = Finding("gate_shut", cause, remedy, since=time - SHUT_S)
            self._tell(self._shut_gate)

    def _heed_wake(self, time: float) -> None:
        staging, was_overruled = self._staging, self._is_overruled
        stage = staging.named_stage(time) if self._gate.verdict & IS_AWAKE and staging.heeds_wake else None
        self._is_overruled = stage in staging.stages
        if self._is_overruled and (self._wake is None or time >= self._overruled_at + TELL_AGAIN_S):
            cause = (
                f"At {time:.0f} s the signal shows wake, although the {staging.source} says {stage}. The search "
                "goes on, but nothing is stimulated until the signal shows sleep."
            )
            count = 1 + (self._wake.count or 0 if self._wake else 0)
            self._wake = Finding("awake", cause, "Look at the EEG.", since=time, count=count)
        if self._wake and self._is_overruled != was_overruled:
            self._tell(self._wake if self._is_overruled else replace(self._wake, until=self._overruled_at))
        if self._is_overruled:
            self._overruled_at = time
