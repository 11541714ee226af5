"""`spindlecast run`."""

import typer

from spindlecast.cli.flags import Config, Flags, all_but, with_settings
from spindlecast.cli.importing import quickly
from spindlecast.config.loading import load_options


@with_settings(*all_but("speed", "block", "controls", "trust_hypnogram"))
def run(flags: Flags, config: Config = None) -> None:
    """Detect spindles in live LSL streams, until Ctrl-C or --duration."""
    with quickly():
        from spindlecast.runner.live import run_live

    if not run_live(load_options(config, flags)).is_whole:
        raise typer.Exit(1)
