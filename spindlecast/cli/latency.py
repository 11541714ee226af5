"""`spindlecast latency`."""

from typing import Annotated

import typer

from spindlecast.cli.flags import Config, Flags, with_settings
from spindlecast.config.loading import load_options


@with_settings("stream", "wait", "channels", "head", "broker", "login", "ca")
def latency(
    flags: Flags,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Seconds to measure for. Default: 20.")] = None,
    config: Config = None,
) -> None:
    """Measure the delay from a sample to a subscriber, with your own stream, settings and broker."""
    from spindlecast.runner.latency import run_latency

    run_latency(load_options(config, flags | {"duration": duration, "arm": False}))
