"""What a run's folder holds, for a run that goes on in it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Control, Epoch, Message, Stimulus, Trigger, Withheld
from spindlecast.runs.folder import messages_in, read_description, remarks_in, true_rows
from spindlecast.runs.summary import is_why_empty

Kind = TypeVar("Kind")


class TimeSpent(NamedTuple):
    until: float  # the time up to which the run is known to have come
    seconds: dict[str, float]  # in each state
    judged: dict[str, dict[str, float]]  # seconds, by modality and site


@dataclass(eq=False)
class Past:
    """description: its run.json. states: each one's time and name. last_row: the latest time in any table.

    messages: its triggers, withheld ones, orders, reports, epochs and notes; with `unwritten`, which the folder lacks.
    spindles, events, in_artefact: counts by modality and band. slow_waves: by modality.
    """

    description: dict[str, Any]
    messages: list[Message]
    states: list[tuple[float, str]]
    last_row: float = 0.0
    spindles: Counter[tuple[str, str]] = field(default_factory=Counter)
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    in_artefact: Counter[tuple[str, str]] = field(default_factory=Counter)
    slow_waves: Counter[str] = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)
    unwritten: list[Message] = field(default_factory=list)
    resumed_at: float = 0.0

    @classmethod
    def read(cls, run: Path) -> "Past":
        description = read_description(run)
        kinds: tuple[type[Message], ...] = (Trigger, Withheld, Control, Stimulus, Epoch)
        messages: list[Message] = [message for kind in kinds for message in messages_in(run, kind)]
        messages += remarks_in(run)
        try:
            past = cls(description, messages, [(float(row["time"]), row["state"]) for row in true_rows(run, "states")])
            times = [*(message.time for message in messages), *(time for time, _ in past.states)]
            past.last_row = max([description["time"]["total"], *times, *past._count(run)])
            findings = TypeAdapter(list[Finding]).validate_python(description["findings"])
            past.continued(description)  # so that whatever it lacks shows now
            past.spent(past.last_row)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"The tables or the run.json of {run} are not as the run wrote them. Restore them."
            ) from None
        past.findings = [
            replace(found, until=round(past.last_row, 1)) if found.until is None else found for found in findings
        ]
        return past

    def _count(self, run: Path) -> Iterator[float]:
        """Gives the time of each row on its way."""
        for row in true_rows(run, "spindles"):
            self.spindles[row["modality"], row["band"]] += 1
            yield float(row["detected_at"])
        for row in true_rows(run, "events"):
            self.events[row["modality"], row["band"]] += 1
            self.in_artefact[row["modality"], row["band"]] += row["in_artefact"] == "True"
            yield float(row["detected_at"])
        for row in true_rows(run, "slow_waves"):
            self.slow_waves[row["modality"]] += 1
            yield float(row["detected_at"])

    def of(self, kind: type[Kind]) -> list[Kind]:
        return [message for message in self.messages if isinstance(message, kind)]

    def add(self, rows: Iterable[Message]) -> None:
        """Rows that the folder should have had."""
        for row in rows:
            self.messages.append(row)
            self.unwritten.append(row)
            self.last_row = max(self.last_row, row.time)

    @property
    def run_ids(self) -> list[str]:
        """Those under which it has gone, in their order."""
        return [self.description["run"], *(part["run"] for part in self.description["resumed"])]

    @property
    def lost_samples(self) -> int:
        return int(self.description["input"]["lost_samples"])

    @property
    def stage(self) -> str | None:
        """The operator's."""
        named = [order.stage for order in self.of(Control) if order.action == "stage" and not order.ignored]
        return named[-1] if named and named[-1] != "auto" else None

    @property
    def is_paused(self) -> bool:
        actions = [
            order.action for order in self.of(Control) if order.action in ("pause", "go_on") and not order.ignored
        ]
        return actions[-1:] == ["pause"]

    def spent(self, until: float) -> TimeSpent:
        """run.json is older than the tables. A site that was judged by then is taken to have been since, too."""
        seconds: dict[str, float] = {}
        for (start, state), (end, _) in pairwise([(0.0, "warming_up"), *self.states, (until, "")]):
            seconds[state] = seconds.get(state, 0.0) + end - start
        known = self.description["time"]["judged"]
        since = max(seconds.get("detecting", 0.0) - known, 0.0)
        judged = {
            modality: {site: time + since * (time > 0 or not known) for site, time in search["site_judged"].items()}
            for modality, search in self.description["modalities"].items()
        }
        return TimeSpent(round(until, 6), seconds, judged)

    def continued(self, present: dict[str, Any]) -> dict[str, Any]:
        """The run.json of the whole, from that of the part under way."""
        earlier, settings = self.description, present["settings"]
        began = {"arm": earlier["settings"]["protocol"]["arm"]}
        stimulators = list(earlier["stimulation"]["stimulators"])
        stimulators += [found for found in present["stimulation"]["stimulators"] if found not in stimulators]
        unrecorded = earlier["input"]["unrecorded_samples"] + present["input"]["unrecorded_samples"]
        part = {"run": present["run"], "started": present["started"], "time": self.resumed_at}
        return present | {
            "run": earlier["run"],
            "started": earlier["started"],
            "settings": settings | {"protocol": settings["protocol"] | began},
            "input": present["input"] | {"unrecorded_samples": unrecorded},
            "stimulation": present["stimulation"] | {"stimulators": stimulators},
            "notes": list(
                dict.fromkeys([*(note for note in earlier["notes"] if not is_why_empty(note)), *present["notes"]])
            ),
            "resumed": [*earlier["resumed"], part | {"after": earlier["ended"] or "lost"}],
        }
