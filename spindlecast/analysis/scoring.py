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
from spindlecast.base.settings import parse_band
from spindlecast.replay.marks import read_marks
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.runs.folder import NO_VALUE, read_description, read_table
from spindlecast.sensors.choice import Say

LEAST_OVERLAP = 0.2  # intersection over union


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
        is_judged = partial(_are_judged, [_Judged.of(folder) for folder in runs], between)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(f"A run folder is not as its run wrote it ({error}). Restore it, or replay again.") from None
    middles = marks[:, :2].mean(1)
    n_asked, kept = np.sum((between[0] <= middles) & (middles <= between[1])), marks[is_judged(middles)]
    is_causal = not is_offline(description["settings"]["detector"])
    return Comparison(table, rows, kept, int(n_asked) - len(kept), is_judged, is_causal)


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
