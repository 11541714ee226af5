"""`spindlecast export`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import MovedRecording, RunFolder


def export(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="FILE.fif", help="A new file.")],
    recording: MovedRecording = None,
) -> None:
    """Write the signal of a run as FIF, with its events, cues, stages and notes as annotations."""
    from spindlecast.runner.export import run_export

    run_export(run, out, recording)
