"""The threshold on strength at which a run agrees best with a lab's marks, and how well that holds on other marks."""

import math
from dataclasses import dataclass, field

import numpy as np

from spindlecast.analysis.scoring import Comparison, match, shares_of
from spindlecast.base.block import Array
from spindlecast.base.settings import LOWEST_THRESHOLD
from spindlecast.sensors.choice import Say

FEWEST_MARKS, N_PARTS = 10, 5
STEP = 1.06  # from one threshold that is tried to the next
MOST_OUTSIDE = 0.2  # of the rows, before the first mark or after the last. With more, only a part was marked
MATCHES, FOUND, MARKS = range(3)

Shares = dict[str, float | None]


@dataclass(frozen=True)
class ThresholdChoice:
    """thresholds: each one's precision, recall and F1. held_out: those of each fifth of the marks, pooled, at the
    threshold that the other four chose. tuned_between: seconds, if the marks cover only a part of the run.
    """

    best_threshold: float | None = None
    held_out: Shares | None = None
    tuned_between: tuple[float, float] | None = None
    thresholds: list[Shares] = field(default_factory=list)

    def lines(self) -> list[str]:
        """As it is printed: about eight of the thresholds, with the best."""
        if self.held_out is None:
            return []
        step, lines = -(-len(self.thresholds) // 8), ["", f"{'threshold':11}{'precision':11}{'recall':8}F1"]
        for number, row in enumerate(self.thresholds):
            if (is_best := row["threshold"] == self.best_threshold) or number % step == 0:
                precision, recall, f1 = (_shown(row[name]) for name in ("precision", "recall", "f1"))
                lines.append(f"{row['threshold']:<11g}{precision:11}{recall:8}{f1}" + "  best" * is_best)
        advice = f"--threshold {self.best_threshold:g} fits these marks best."
        return [*lines, f"{advice} On marks that did not choose it, expect an F1 of {_shown(self.held_out['f1'])}."]


def tune(comparison: Comparison, is_bounded: bool, say: Say) -> ThresholdChoice:
    """is_bounded: the user has said which time was marked."""
    marks, found, strengths = comparison.marks, comparison.found(), comparison.rows[:, 3]
    if len(marks) < FEWEST_MARKS or not len(found) or np.isnan(strengths).any():
        return ThresholdChoice()
    first, last, between = float(marks[0, 0]), float(marks[-1, 1]), None
    if (
        not (is_bounded or comparison.is_reviewed)
        and np.mean((found[:, 1] < first) | (found[:, 0] > last)) > MOST_OUTSIDE
    ):
        between = first, last
        say(
            f"The marks cover only {first:.0f} to {last:.0f} s, so the threshold is chosen there. Give --start and "
            "--end for the score itself to count only the time that was marked."
        )
    thresholds = _thresholds(strengths)
    borders = [part[0] for part in np.array_split(marks[:, 0], N_PARTS)[1:]]
    counts = np.array([_counts(comparison.found(threshold), marks, borders, between) for threshold in thresholds])
    totals = counts.sum(1)
    held_out = sum(counts[_best(totals - counts[:, part]), part] for part in range(N_PARTS))
    return ThresholdChoice(
        best_threshold=thresholds[_best(totals)],
        held_out=shares_of(*np.asarray(held_out).tolist()),
        tuned_between=between,
        thresholds=[{"threshold": at, **shares_of(*row)} for at, row in zip(thresholds, totals.tolist(), strict=True)],
    )


def _thresholds(strengths: Array) -> list[float]:
    """Round ones, from one that keeps every row, as far as --threshold goes."""
    lowest = max(math.floor(10 * strengths.min()) / 10, LOWEST_THRESHOLD)
    steps = lowest * STEP ** np.arange(1, math.log(max(np.percentile(strengths, 99) / lowest, 1), STEP))
    return sorted({lowest, *(rounded for step in steps if (rounded := float(f"{step:.2g}")) > lowest)})


def _counts(found: Array, marks: Array, borders: list[float], between: tuple[float, float] | None) -> Array:
    """(N_PARTS, 3). A row that matches belongs to its mark's part."""
    if between:
        found = found[(found[:, 1] >= between[0]) & (found[:, 0] <= between[1])]
    of_found, of_marks = (np.searchsorted(borders, spans[:, 0], "right") for spans in (found, marks))
    rows, columns = np.array(match(found, marks), int).reshape(-1, 2).T
    of_found[rows] = of_marks[columns]
    return np.column_stack([np.bincount(parts, minlength=N_PARTS) for parts in (of_marks[columns], of_found, of_marks)])


def _best(counts: Array) -> int:
    """Of thresholds that do equally well, the middle one holds best on other sleep. The lowest changes nothing."""
    f1 = counts[:, MATCHES] / (counts[:, FOUND] + counts[:, MARKS])
    best = np.flatnonzero(f1 == f1.max())
    return int(best[len(best) // 2] if best[0] else 0)


def _shown(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.3f}"
