"""Words for the operator, when the signal and whoever names the stage disagree."""

from spindlecast.sleep.gate import SHUT_S
from spindlecast.sleep.staging import Staging
from spindlecast.sleep.watch import GateMoment

TELL_AGAIN_S = 60.0  # wake that comes back so soon is not told again


class Adviser:
    """notes: each new advice; the caller takes them out."""

    def __init__(self, staging: Staging) -> None:
        self._staging = staging
        self._of_shut_gate: str | None = None
        self._of_wake, self._is_overruled, self._overruled_at = "", False, -TELL_AGAIN_S
        self.notes: list[str] = []

    @property
    def advice(self) -> str | None:
        """What holds now."""
        if self._staging.source == "gate":
            return self._of_shut_gate
        return self._of_wake if self._is_overruled else None

    def take(self, moment: GateMoment) -> None:
        self._heed_shut_gate(moment)
        self._heed_wake(moment)

    def _heed_shut_gate(self, moment: GateMoment) -> None:
        if moment.verdict.is_nrem:
            self._of_shut_gate = None
        elif self._of_shut_gate is None and moment.n_unheeded and self._staging.waits_for_nrem:
            self._of_shut_gate = (
                f"The sleep gate stayed closed for the {SHUT_S / 60:g} min up to {moment.time:.0f} s, yet saw "
                f"{moment.n_unheeded} bursts like spindles. Look at the EEG. If it shows sleep, set the stage (--allow "
                "stage), or replay with a --hypnogram or --no-gate."
            )
            self.notes.append(self._of_shut_gate)

    def _heed_wake(self, moment: GateMoment) -> None:
        staging = self._staging
        stage = staging.named_stage(moment.time) if moment.verdict.is_awake and staging.heeds_wake else None
        self._is_overruled = stage in staging.stages
        if not self._is_overruled:
            return
        if moment.time >= self._overruled_at + TELL_AGAIN_S:
            self._of_wake = (
                f"At {moment.time:.0f} s the signal shows wake, although the {staging.source} says {stage}. The search "
                "goes on, but nothing is stimulated until the signal shows sleep. Look at the EEG."
            )
            self.notes.append(self._of_wake)
        self._overruled_at = moment.time
