"""Findings for the operator, when the signal and whoever names the stage disagree."""

from dataclasses import replace

from spindlecast.base.findings import TELL_AGAIN_S, Finding, Tell
from spindlecast.sleep.gate import SHUT_S
from spindlecast.sleep.staging import Staging
from spindlecast.sleep.watch import GateMoment


class Adviser:
    def __init__(self, staging: Staging, tell: Tell) -> None:
        self._staging, self._tell = staging, tell
        self._shut_gate: Finding | None = None  # while it holds
        self._wake: Finding | None = None  # the latest
        self._is_overruled, self._overruled_at = False, -TELL_AGAIN_S

    @property
    def advice(self) -> str | None:
        """The text of what holds now."""
        finding = self._shut_gate if self._staging.source == "gate" else self._wake if self._is_overruled else None
        return finding.text if finding else None

    def take(self, moment: GateMoment) -> None:
        self._heed_shut_gate(moment)
        self._heed_wake(moment)

    def _heed_shut_gate(self, moment: GateMoment) -> None:
        if moment.verdict.is_nrem:
            if self._shut_gate:
                self._tell(replace(self._shut_gate, until=moment.time))
            self._shut_gate = None
        elif self._shut_gate is None and moment.n_unheeded and self._staging.waits_for_nrem:
            cause = (
                f"The sleep gate stayed closed for the {SHUT_S / 60:g} min up to {moment.time:.0f} s, yet saw "
                f"{moment.n_unheeded} bursts like spindles."
            )
            remedy = (
                "Look at the EEG. If it shows sleep, set the stage (--allow stage), or replay with a --hypnogram or "
                "--no-gate."
            )
            self._shut_gate = Finding("gate_shut", cause, remedy, since=moment.time - SHUT_S)
            self._tell(self._shut_gate)

    def _heed_wake(self, moment: GateMoment) -> None:
        staging, was_overruled = self._staging, self._is_overruled
        stage = staging.named_stage(moment.time) if moment.verdict.is_awake and staging.heeds_wake else None
        self._is_overruled = stage in staging.stages
        if self._is_overruled and (self._wake is None or moment.time >= self._overruled_at + TELL_AGAIN_S):
            cause = (
                f"At {moment.time:.0f} s the signal shows wake, although the {staging.source} says {stage}. The search "
                "goes on, but nothing is stimulated until the signal shows sleep."
            )
            count = 1 + (self._wake.count or 0 if self._wake else 0)
            self._wake = Finding("awake", cause, "Look at the EEG.", since=moment.time, count=count)
        if self._wake and self._is_overruled != was_overruled:
            self._tell(self._wake if self._is_overruled else replace(self._wake, until=self._overruled_at))
        if self._is_overruled:
            self._overruled_at = moment.time
