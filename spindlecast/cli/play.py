"""`spindlecast play`."""

from typing import Annotated

import typer

from spindlecast.cli.flags import File, Flags, with_settings
from spindlecast.config.loading import load_options


@with_settings("stream", "sfreq", "unit")
def play(
    file: File,
    flags: Flags,
    name: Annotated[
        str | None, typer.Option(help="The stream's name. Default: the file's, without its suffix.")
    ] = None,
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1.0,
    wait: Annotated[float, typer.Option(help="Begin after this many seconds even without a receiver.")] = 15.0,
) -> None:
    """Send a recording out as an LSL stream."""
    from spindlecast.runner.play import run_play

    run_play(file, name or file.stem, load_options(None, flags | {"speed": speed, "wait": wait}))
