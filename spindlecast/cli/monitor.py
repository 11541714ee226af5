"""`spindlecast monitor`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.cli.flags import USUAL_BROKER, BrokerUrl, Flags, with_settings


@with_settings("login", "ca")
def monitor(
    flags: Flags,
    broker: BrokerUrl = USUAL_BROKER,
    bed: Annotated[str | None, typer.Option(metavar="NAME", help="Default: one that is running.")] = None,
    screenshot: Annotated[Path | None, typer.Option(metavar="PNG", help="Save a picture and exit.")] = None,
    after: Annotated[float, typer.Option(min=0, max=86400, metavar="S", help="When to take it.")] = 5.0,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="The window's. Default: the screen's.")] = None,
) -> None:
    """Watch a run in a window: traces, cortex, the nap so far, its health, and the disarm button."""
    from spindlecast.monitor.launch import run_monitor
    from spindlecast.stream.mqtt.address import parse_url

    run_monitor(parse_url(broker, flags["login"], flags["ca"]), bed, screenshot, after, size)
