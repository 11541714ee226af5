"""`spindlecast cohort`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import Config, Flags, Verdicts, with_settings
from spindlecast.config.loading import PROTOCOL_FLAGS

INPUT_FLAGS = ("modality", "channels", "montage", "sfreq", "unit", "head", "reference")
DETECTION_FLAGS = ("band", "split", "detector", "threshold")
STAGE_FLAGS = ("hypnogram", "epoch", "stages", "stage_codes", "gate", "gate_rule", "stager")


@with_settings(*INPUT_FLAGS, *DETECTION_FLAGS, *STAGE_FLAGS, *PROTOCOL_FLAGS)
def cohort(
    flags: Flags,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILES...", help="Recordings or runs, a folder or table of them, or a BIDS folder."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or that of a cohort to go on with.")],
    sweep: Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help="Try each value. May repeat.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler. Default: a local one.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Of the local cluster; 0 for none. Default: one for each usable core.")
    ] = None,
    config: Config = None,
    verdicts: Verdicts = True,
) -> None:
    """Replay many recordings, with one or many settings, and give the group's tables and statistics."""
    from spindlecast.cohort.program import run_cohort

    if not run_cohort(files, out, sweep or [], scheduler, workers, config, flags, verdicts):
        raise typer.Exit(1)
