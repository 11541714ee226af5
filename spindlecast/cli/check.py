"""`spindlecast check`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import SENSOR_FLAGS, Config, Flags, with_settings
from spindlecast.config.loading import load_options

SEARCH_FLAGS = ("band", "longest", "head", "annotation", "electrodes", "target", "target_probability")
STAGE_FLAGS = ("hypnogram", "hypnogram_offset", "epoch", "stages", "stage_codes", "gate")


@with_settings("stream", "wait", *SENSOR_FLAGS, "unit", "reference", "invert", *SEARCH_FLAGS, *STAGE_FLAGS)
def check(
    flags: Flags,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A recording. Without one, give --stream or --config.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="How many seconds to measure. Default: 8 live, all of a file.")
    ] = None,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write these settings as a new config file.")
    ] = None,
    config: Config = None,
) -> None:
    """Before a nap, or of a recording: what the protocol will do, how good the signal is, and what to change."""
    from spindlecast.check.program import check_protocol, run_check
    from spindlecast.config.earlier_run import repeated_options

    options = repeated_options(file, config, flags) if file else load_options(config, flags)
    if config and not (file or options.stream or write_config):
        check_protocol(options)
    else:
        run_check(file, options, duration, write_config)
