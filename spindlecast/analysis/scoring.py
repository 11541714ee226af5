"""How well a run agrees with marks, or with another run. Spans are arrays of (start, end) in seconds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.catalogue import is_offline
from spindlecast.base.errors import InputError, listed
from spindlecast.base.messages import span_of
from spindlecast.base.settings import parse_band
from spindlecast.replay.marks import read_marks
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.runs.folder import NO_VALUE, read_description, read_table
from spindlecast.runs.verdicts import holds_verdicts, read_verdicts
from spindlecast.sensors.choice import Say

LEAST_OVERLAP = 0.2  # intersection over union
PAGE_S = 30.0  # a reviewer who has given a verdict on a spindle has seen so much about it


@dataclass(frozen=True)
class Score:
    """delay: median seconds from a mark's onset until the run had decided. unjudged_marks: not counted as misses."""

    table: str
    found: int
    marks: int
    matches: int
    unjudged_marks: int
    precision: float | None
    recall: float | None
    f1: float | None
    delay: float | None

    def lines(self) -> list[str]:
        """The score as it is printed."""
        lines = [f"{self.matches} of {self.marks} marks match one of {self.found} {self.table}."]
        if self.unjudged_marks:
            lines.append(f"{self.unjudged_marks} more mark(s) lie in time that was not judged, and are not counted.")
        for name, value in (("precision", self.precision), ("recall", self.recall), ("F1", self.f1)):
            lines.append(f"{name:11}{'n/a' if value is None else f'{value:.3f}'}")
        delay = "n/a" if self.delay is None else f"{self.delay:.3f} s (median, from the onset of the mark)"
        return [*lines, f"{'delay':11}{delay}"]


def merge(rows: Array) -> Array:
    """Join rows of (start, end, decided) that overlap; each keeps its earliest decision."""
    merged: list[list[float]] = []
    for start, end, decided in sorted(rows.tolist()):
        if merged and start <= merged[-1][1]:
            merged[-1][1:] = max(merged[-1][1], end), min(merged[-1][2], decided)
        else:
            merged.append([start, end, decided])
    return np.array(merged).reshape(-1, 3)


def match(found: Array, marks: Array) -> list[tuple[int, int]]:
    """Pair found spans with marks one to one, the best overlaps first."""
    candidates = []
    for row, (start, end) in enumerate(found[:, :2]):
        shared = np.minimum(end, marks[:, 1]) - np.maximum(start, marks[:, 0])
        overlap = shared / (np.maximum(end, marks[:, 1]) - np.minimum(start, marks[:, 0]))
        candidates += [(-overlap[column], row, int(column)) for column in np.flatnonzero(overlap >= LEAST_OVERLAP)]
    pairs: dict[int, int] = {}
    taken = set()
    for _, row, column in sorted(candidates):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return sorted(pairs.items())


class Comparison(NamedTuple):
    """A run's rows beside the marks."""

    table: str
    rows: Array  # (n, 4): start, end, decided and strength, which is NaN if the run has none
    marks: Array  # those in time that was judged
    n_unjudged: int
    is_judged: Callable[[Array], Array]  # of times
    is_causal: bool
    is_reviewed: bool = False  # the marks are verdicts, which tell what time they cover

    def found(self, threshold: float | None = None) -> Array:
        """The rows from this strength up, merged, that lie in time which was judged."""
        spans = merge((self.rows if threshold is None else self.rows[self.rows[:, 3] >= threshold])[:, :3])
        return spans[self.is_judged(spans[:, :2].mean(1))]


def compare(
    run: Path,
    reference: Path,
    table: str | None = None,
    band: str | None = None,
    modality: str | None = None,
    say: Say = lambda note: None,
    between: tuple[float, float] = (-math.inf, math.inf),
) -> Comparison:
    """Only time that the run judged counts; against another run, only time that both judged.

    table: "spindles", merged over sites and bands, or "events". By default events for a run with a head.
    between: the seconds that were marked.
    """
    description = read_description(run)
    table = table or ("events" if description.get("head") else "spindles")
    if table not in ("spindles", "events"):
        raise InputError(f"--table cannot be {table!r}. Use spindles or events.")
    if not between[0] < between[1]:
        raise InputError(f"--start is {between[0]:g} and --end {between[1]:g}. Give seconds, with the start first.")
    band = band and parse_band(band).name
    try:
        if band and band not in (searched := description["settings"]["band"]):
            raise InputError(f"{run} did not search band {band}. Choose from {listed(searched)}.")
        rows, runs = _rows(run, table, band, modality), [run]
        if reference.is_dir():
            marks, runs = merge(_rows(reference, table, band, modality)[:, :3]), [run, reference]
        else:
            marks = merge(read_marks(reference, band, extent_of_run(description), say)[:, [0, 1, 0]])
        is_judged: Callable[[Array], Array] = partial(_are_judged, [_Judged.of(folder) for folder in runs], between)
        if is_reviewed := holds_verdicts(reference):
            is_judged = _Reviewed.of(reference, run, merge(rows[:, :3]), is_judged, say).are_judged
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(f"A run folder is not as its run wrote it ({error}). Restore it, or replay again.") from None
    middles = marks[:, :2].mean(1)
    n_asked, kept = np.sum((between[0] <= middles) & (middles <= between[1])), marks[is_judged(middles)]
    is_causal = not is_offline(description["settings"]["detector"])
    return Comparison(table, rows, kept, int(n_asked) - len(kept), is_judged, is_causal, is_reviewed)


def score_of(comparison: Comparison) -> Score:
    found, marks = comparison.found(), comparison.marks
    pairs = match(found, marks)
    delays = [found[row, 2] - marks[column, 0] for row, column in pairs]
    return Score(
        table=comparison.table,
        found=len(found),
        marks=len(marks),
        matches=len(pairs),
        unjudged_marks=comparison.n_unjudged,
        **shares_of(len(pairs), len(found), len(marks)),
        delay=float(np.median(delays)) if delays and comparison.is_causal else None,
    )


def shares_of(matches: int, found: int, marks: int) -> dict[str, float | None]:
    return {
        "precision": matches / found if found else None,
        "recall": matches / marks if marks else None,
        "f1": 2 * matches / (found + marks) if found + marks else None,
    }


def _rows(run: Path, table: str, band: str | None, modality: str | None) -> Array:
    """A run of one modality is scored whole, so that it can be compared with any of another run."""
    searched = list(read_description(run)["modalities"])
    if len(searched) > 1 and modality not in searched:
        raise InputError(f"{run} searched {listed(searched)} side by side. Choose one of them with --modality.")
    columns = ("onset", "duration", "confirmed_at" if table == "spindles" else "detected_at")
    rows = [
        [*(float(row[name]) for name in columns), float(row.get("strength", NO_VALUE).replace(NO_VALUE, "nan"))]
        for row in read_table(run, table)
        if band in (None, row["band"]) and (len(searched) == 1 or row["modality"] == modality)
    ]
    spans = np.array(rows).reshape(-1, 4)
    spans[:, 1] += spans[:, 0]
    return spans


class _Judged(NamedTuple):
    changes: list[float]  # of a run's state
    detecting: Array  # before the first, and after each
    end: float

    @classmethod
    def of(cls, run: Path) -> "_Judged":
        states = read_table(run, "states")
        detecting = np.array([False] + [row["state"] == "detecting" for row in states])
        return cls([float(row["time"]) for row in states], detecting, read_description(run)["time"]["total"])


def _are_judged(runs: list[_Judged], between: tuple[float, float], times: Array) -> Array:
    judged = (between[0] <= times) & (times <= between[1])
    for changes, detecting, end in runs:
        judged &= detecting[np.searchsorted(changes, times, side="right")] & (times < end)
    return judged


class _Reviewed(NamedTuple):
    """A review may cover only a part, and an event without a verdict is neither right nor wrong."""

    seen: Array  # spans
    passed_over: Array
    by_runs: Callable[[Array], Array]

    @classmethod
    def of(cls, path: Path, run: Path, found: Array, by_runs: Callable[[Array], Array], say: Say) -> "_Reviewed":
        """found: the run's rows, which at single sites may be much longer than their event."""
        verdicts = [verdict for verdict in read_verdicts(path) if verdict.band]
        if not verdicts:
            raise InputError(f"{path} has no verdict on a spindle. Accept or reject some with `spindlecast review`.")
        reviewed = path.parent if (path.parent / "events.tsv").exists() else run
        events = np.reshape([span_of(row) for row in read_table(reviewed, "events")], (-1, 2)).cumsum(1)
        said = merge(np.array([(verdict.onset, verdict.end, 0) for verdict in verdicts]))
        seen = merge(said + np.array([-PAGE_S, PAGE_S, 0]) / 2)
        passed_over = events[~_are_within(said, events.mean(1))]
        say(
            f"Only the {np.sum(seen[:, 1] - seen[:, 0]) / 60:.1f} min about the verdicts count, without the "
            f"{_are_within(seen, passed_over.mean(1)).sum()} event(s) there that have none."
        )
        theirs = found[_are_within(found, passed_over.mean(1), by_span=True)]
        passed_over = merge(np.vstack([passed_over[:, [0, 1, 0]], theirs]))
        return cls(seen, passed_over[~_are_within(passed_over, said[:, :2].mean(1), by_span=True)], by_runs)

    def are_judged(self, times: Array) -> Array:
        return self.by_runs(times) & _are_within(self.seen, times) & ~_are_within(self.passed_over, times)


def _are_within(spans: Array, times: Array, by_span: bool = False) -> Array:
    """Whether each time lies in a span; or else whether each span holds a time."""
    holds = (spans[:, :1] <= times) & (times <= spans[:, 1:2])
    return np.asarray(holds.any(int(by_span)))
