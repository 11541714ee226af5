"""Prints a score."""

import json
import sys

from spindlecast.analysis.scoring import Score
from spindlecast.base.terminal import printable


def show_note(text: str) -> None:
    """Apart from the score, which may be JSON."""
    print(printable(text), file=sys.stderr)


def show_score(score: Score, as_json: bool = False) -> None:
    if as_json:
        print(json.dumps(vars(score)))
        return
    print(f"{score.matches} of {score.marks} marks match one of {score.found} {score.table}.")
    if score.unjudged_marks:
        print(f"{score.unjudged_marks} more mark(s) lie in time that was not judged, and are not counted.")
    for name, value in (("precision", score.precision), ("recall", score.recall), ("F1", score.f1)):
        print(f"{name:11}{'n/a' if value is None else f'{value:.3f}'}")
    print(
        f"{'delay':11}{'n/a' if score.delay is None else f'{score.delay:.3f} s (median, from the onset of the mark)'}"
    )
