"""The sleep of a run so far, by its stages and by what a person has scored; and the alarm that goes by it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from spindlecast.base.messages import Remark
from spindlecast.base.stages import STAGES
from spindlecast.monitor.watched_run import PageSummary
from spindlecast.stream.mqtt.wire import SHEET_S

LIGHTS_OFF = re.compile(r"lights?[\W_]*(off|out)|licht[\W_]*aus", re.IGNORECASE)
PERSON = "person"
SLEPT_EPOCHS = 2  # in a row, before which no wake is a waking
NEWS_S = 120.0  # an older waking rings no alarm in a monitor that has only now learnt of it
LOST_S = 10.0


@dataclass(frozen=True)
class SleepSoFar:
    """epochs: each one's stage and who scored it, by onset and in that order. notes: with the markers."""

    epochs: dict[float, tuple[str, str | None]] = field(default_factory=dict)
    notes: list[Remark] = field(default_factory=list)

    @classmethod
    def of(cls, pages: Iterable[PageSummary]) -> "SleepSoFar":
        pages = list(pages)
        notes = sorted((note for page in pages for note in page.notes), key=lambda note: note.time)
        epochs = {epoch.onset: (epoch.stage, epoch.scorer) for page in pages for epoch in page.stages}
        scores = {note.onset: note.text for note in notes if note.kind == "stage"}
        epochs |= {onset: (stage, PERSON) for onset, stage in scores.items() if stage != "auto"}
        return cls(dict(sorted(epochs.items())), [note for note in notes if note.kind != "stage"])

    @property
    def minutes(self) -> dict[str, float]:
        counts = Counter(stage for stage, _ in self.epochs.values())
        return {stage: counts[stage] * SHEET_S / 60 for stage in STAGES}

    @property
    def asleep(self) -> float:
        """Minutes."""
        return sum(time for stage, time in self.minutes.items() if stage != "W")

    @property
    def lights_off(self) -> float | None:
        return min((note.onset for note in self.notes if LIGHTS_OFF.search(note.text)), default=None)

    @property
    def latency(self) -> float | None:
        """Minutes from lights off, or else from the start, to the first epoch of sleep."""
        since = self.lights_off or 0.0
        onsets = (onset for onset, (stage, _) in self.epochs.items() if stage in STAGES[1:] and onset + SHEET_S > since)
        return next((max(onset - since, 0.0) / 60 for onset in onsets), None)

    @property
    def last_waking(self) -> float | None:
        """The onset of the latest epoch of wake after sleep. Movement may leave epochs between them unscored."""
        waking, n_asleep = None, 0
        for onset, (stage, _) in self.epochs.items():
            if stage == "W":
                waking, n_asleep = onset if n_asleep >= SLEPT_EPOCHS else waking, 0
            n_asleep += stage in STAGES[1:]
        return waking

    def words_for(self, onset: float) -> str:
        stage, scorer = self.epochs.get(onset, ("", None))
        by = {PERSON: "a person", "hypnogram": "the hypnogram"}.get(scorer or "", "a model")
        return f"Epoch {round(onset / SHEET_S) + 1}" + (f":  {stage}, by {by}" if stage in STAGES else "")


class SleepAlarm:
    """after: minutes of sleep, or None. reason: why it rings; it does so until it is silenced, and once for each cause.

    While it is set, it also rings if the run can no longer be followed, since it would otherwise stay silent for good.
    """

    def __init__(self, after: float | None = None, at_waking: bool = False) -> None:
        self.after, self.at_waking, self.reason = after, at_waking, ""
        self._rung: set[tuple[object, ...]] = set()
        self._followed: float | None = None  # when the run last was, by the caller's clock

    def check(self, run: str, time: float, sleep: SleepSoFar) -> None:
        """time: the run's."""
        if self.after and sleep.asleep >= self.after:
            self._ring((run, "after", self.after), f"Asleep for {sleep.asleep:g} min")
        if self.at_waking and (waking := sleep.last_waking) is not None and time - waking < NEWS_S:
            self._ring((run, "waking", waking), "The sleeper has woken")

    def watch(self, trouble: str | None, now: float) -> None:
        """trouble: what keeps the sleep from being followed."""
        if trouble is None:
            self._followed = now
        elif self._followed is not None and now - self._followed > LOST_S:
            self._followed = None
            self.reason = f"Sleep is not followed: {trouble}" if self.after or self.at_waking else self.reason

    def _ring(self, cause: tuple[object, ...], reason: str) -> None:
        if cause not in self._rung:
            self._rung.add(cause)
            self.reason = reason
