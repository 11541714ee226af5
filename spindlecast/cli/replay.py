"""`spindlecast replay`."""

import typer

from spindlecast.cli.flags import Config, File, Flags, all_but, with_settings
from spindlecast.cli.importing import quickly


@with_settings(*all_but("wait", "markers", "marker_stream", "record", "needs_stimulator"))
def replay(file: File, flags: Flags, config: Config = None) -> None:
    """Detect spindles in a recording, just as a live run would."""
    with quickly():
        from spindlecast.config.earlier_run import repeated_options
        from spindlecast.runner.replay import run_replay

    if not run_replay(file, repeated_options(file, config, flags)).is_whole:
        raise typer.Exit(1)
