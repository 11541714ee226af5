"""`spindlecast export`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import RunFolder


def export(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="FILE.fif", help="A new file.")],
) -> None:
    """Write the signal of a run as FIF, with its gaps, events, triggers and markers as annotations."""
    from spindlecast.runner.export import run_export

    run_export(run, out)
