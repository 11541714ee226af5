"""`spindlecast demo`."""

from typing import Annotated

import typer

from spindlecast.cli.flags import Flags, with_settings


@with_settings("out", "broker", "monitor")
def demo(flags: Flags, speed: Annotated[float, typer.Option(min=0.1, max=100, help="Times real time.")] = 8.0) -> None:
    """Watch a simulated nap go over LSL, through the template head, and out over MQTT, all on this machine."""
    from spindlecast.runner.demo import run_demo

    if not run_demo(flags["out"], flags["broker"], speed, bool(flags["monitor"])):
        raise typer.Exit(1)
