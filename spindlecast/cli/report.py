"""`spindlecast report`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import RunFolder
from spindlecast.cli.importing import quickly


def report(
    run: RunFolder,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The signal of a live run, or a recording that has moved.")
    ] = None,
) -> None:
    """Write RUN/report.html, with the measures of five papers and an audit of the triggers, and its tables."""
    with quickly():
        from spindlecast.report.writing import run_report

    run_report(run, recording)
