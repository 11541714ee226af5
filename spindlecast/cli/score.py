"""`spindlecast score`."""

import json
import sys
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import (
    RunFolder,
)


def score(
    run: RunFolder,
    marks: Annotated[
        Path, typer.Argument(metavar="MARKS", help="Onsets and durations in seconds, a verdicts.tsv, or another run.")
    ],
    table: Annotated[
        str | None, typer.Option(metavar="spindles|events", help="Default: events with a head, else spindles.")
    ] = None,
    band: Annotated[str | None, typer.Option(help="Count only this band.")] = None,
    modality: Annotated[str | None, typer.Option(help="Which, of a run that searched several.")] = None,
    start: Annotated[float, typer.Option(metavar="S", help="Where the marked time begins.", show_default=False)] = -inf,
    end: Annotated[float, typer.Option(metavar="S", help="Where it ends.", show_default=False)] = inf,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Precision, recall, F1 and delay of a run, against marks or another run; and the threshold that fits best."""
    from spindlecast.analysis.scoring import compare, score_of
    from spindlecast.analysis.tuning import tune
    from spindlecast.base.terminal import printable

    def note(text: str) -> None:
        print(printable(text), file=sys.stderr)  # apart from the score, which may be JSON

    comparison = compare(run, marks, table, band, modality, note, (start, end))
    result, choice = score_of(comparison), tune(comparison, start > -inf and end < inf, note)
    print(json.dumps(vars(result) | vars(choice)) if as_json else "\n".join([*result.lines(), *choice.lines()]))
