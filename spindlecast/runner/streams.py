"""Lists the LSL streams that can be seen."""

from itertools import groupby

from spindlecast.base.errors import listed
from spindlecast.base.terminal import Terminal
from spindlecast.sensors.names import unique_names
from spindlecast.stream.lsl.discovery import LSL_ERRORS, describe, visible_streams
from spindlecast.stream.lsl.library import pylsl


def list_streams(wait: float) -> None:
    terminal, streams = Terminal(), visible_streams(wait)
    if not streams:
        terminal.show("No LSL stream is visible. Start the sender; on another machine, check the network and firewall.")
    for stream in streams:
        rate = f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "no regular rate"
        facts = f"{stream.type() or 'no type'}, {stream.channel_count()} channel(s), {rate}, on {stream.hostname()}"
        terminal.show(f"{stream.name()}  ({facts})", "bold")
        try:
            description = describe(pylsl.StreamInlet(stream, recover=False))
        except LSL_ERRORS:
            terminal.show("  does not answer")
            continue
        names = unique_names(description.column("label"))
        channels = sorted(
            zip(description.column("type"), description.column("unit"), names, strict=True), key=lambda c: c[:2]
        )
        for (kind, unit), group in groupby(channels, key=lambda channel: channel[:2]):
            terminal.show(f"  {kind or 'no type'}, {unit or 'no unit'}: {listed([name for *_, name in group], 80)}")
