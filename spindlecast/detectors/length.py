"""Says so if many bursts are dropped for their length, as an infant's spindles are."""

from collections.abc import Iterable, Sequence

from spindlecast.base.findings import Finding, Tell
from spindlecast.base.messages import Onset
from spindlecast.detectors.interface import Detector

FEWEST, LEAST_SHARE = 10, 0.1  # of all that began as spindles. In an adult, alpha and arousals give a few


class LengthWatch:
    """longest: the setting."""

    def __init__(self, detectors: Sequence[Detector], longest: float, tell: Tell) -> None:
        self._detectors, self._longest, self._tell = detectors, longest, tell
        self._n_begun = self._n_dropped = 0
        self._first: float | None = None
        self._has_told = False

    def count(self, rows: Iterable[object]) -> None:
        self._n_begun += sum(isinstance(row, Onset) for row in rows)

    def look(self, time: float) -> None:
        before, self._n_dropped = self._n_dropped, sum(detector.n_too_long for detector in self._detectors)
        if self._n_dropped == before:
            return
        self._first = time - self._longest if self._first is None else self._first
        self._has_told |= self._n_dropped >= max(FEWEST, LEAST_SHARE * self._n_begun)
        if self._has_told:
            cause = f"{self._n_dropped} bursts like spindles were dropped for lasting longer than {self._longest:g} s."
            remedy = "For an infant, give --longest 10. In an adult they are mostly alpha, and rightly dropped."
            self._tell(Finding("long_spindles", cause, remedy, since=self._first, count=self._n_dropped))
