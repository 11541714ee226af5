"""`spindlecast monitor`."""

from typing import Annotated

import typer

from spindlecast.cli.flags import USUAL_BROKER, BrokerUrl, Flags, Screenshot, WindowSize, with_settings


@with_settings("login", "ca")
def monitor(
    flags: Flags,
    broker: BrokerUrl = USUAL_BROKER,
    bed: Annotated[str | None, typer.Option(metavar="NAME", help="Default: one that is running.")] = None,
    scoring: Annotated[bool, typer.Option("--scoring", help="Begin in the scoring view.")] = False,
    alarm_after: Annotated[
        int | None, typer.Option(min=1, max=1440, metavar="MIN", help="Ring after so much sleep.")
    ] = None,
    alarm_at_waking: Annotated[bool, typer.Option("--alarm-at-waking", help="Ring when the sleeper wakes.")] = False,
    device: Annotated[str | None, typer.Option(metavar="NAME|NUMBER", help="The sound output of the alarm.")] = None,
    screenshot: Screenshot = None,
    after: Annotated[float, typer.Option(min=0, max=86400, metavar="S", help="When to take it.")] = 5.0,
    size: WindowSize = None,
) -> None:
    """Watch a run in a window: score its sleep, see the cortex and its health, take notes, and disarm it."""
    from spindlecast.monitor.launch import run_monitor
    from spindlecast.monitor.sleep_so_far import SleepAlarm
    from spindlecast.stream.mqtt.address import parse_url

    alarm = SleepAlarm(alarm_after, alarm_at_waking)
    run_monitor(parse_url(broker, flags["login"], flags["ca"]), bed, screenshot, after, size, alarm, device, scoring)
