"""`spindlecast stimulator`."""

import math
from typing import Annotated

import typer

from spindlecast.base.errors import InputError
from spindlecast.cli.flags import (
    USUAL_BROKER,
    BrokerUrl,
    Flags,
    with_settings,
)


@with_settings("login", "ca")
def stimulator(
    flags: Flags,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Fire a byte on this serial port.")] = None,
    byte: Annotated[int, typer.Option(min=1, max=255, help="Its value.")] = 1,
    pulse: Annotated[float, typer.Option(min=0, max=150, help="Ms until a zero byte follows; 0 for none.")] = 10.0,
    baud: Annotated[int, typer.Option(min=50, help="The port's rate.")] = 115200,
    sound: Annotated[bool, typer.Option("--sound", help="Play a cue, or else 50 ms of pink noise.")] = False,
    device: Annotated[
        str | None,
        typer.Option(metavar="NAME|NUMBER", help="The sound output. By default the system's, by its quickest way."),
    ] = None,
    list_devices: Annotated[bool, typer.Option("--list-devices", help="List the sound outputs, and end.")] = False,
    volume: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="0-1", help="The ceiling: no sound's peak passes this share of full scale."),
    ] = 0.1,
    noise: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="0-1", help="Play steady white noise with this peak, within the ceiling."),
    ] = 0.0,
    cue: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE|BYTE",
            help="The WAV file or byte for a cue; a folder of WAV files; or a cue list. It may be repeated.",
        ),
    ] = None,
    latency: Annotated[float, typer.Option(min=0, max=1, help="Start the device so many seconds early.")] = 0.0,
    broker: BrokerUrl = USUAL_BROKER,
    bed: Annotated[str, typer.Option(metavar="NAME", help="The bed whose triggers are fired.")] = "bed1",
    remote: Annotated[bool, typer.Option("--remote", help="The run is on another machine.")] = False,
    replays: Annotated[bool, typer.Option("--replays", help="Also fire for a replay, on the bench.")] = False,
    alongside: Annotated[bool, typer.Option("--alongside", help="Fire beside the bed's other stimulator.")] = False,
    refractory: Annotated[
        float | None, typer.Option(min=0.2, metavar="S", help="The least time between stimuli, whatever a run asks.")
    ] = None,
    per_minute: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most stimuli in a minute.")] = None,
    per_run: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most stimuli for one nap.")] = None,
) -> None:
    """Fire a device for each trigger of a bed, and report when it fired, until Ctrl-C."""
    from spindlecast.base.terminal import Terminal
    from spindlecast.stimulator.cues import cue_bytes
    from spindlecast.stimulator.devices import SerialDevice
    from spindlecast.stimulator.program import StimulatorOptions, open_sound, run_stimulator
    from spindlecast.stimulator.schedule import StimulusLimits
    from spindlecast.stream.mqtt.address import parse_url
    from spindlecast.stream.sound_outputs import output_lines, sound_outputs

    terminal = Terminal()
    if list_devices:
        for line in output_lines(sound_outputs()):
            terminal.show(line)
        return
    if not math.isfinite(latency + volume + noise + pulse + (refractory or 0)):
        raise InputError("--latency, --refractory, --pulse, --noise and --volume must be finite. Give numbers.")
    if (serial is None) != sound:
        raise InputError("The stimulator needs one device. Give either --serial PORT or --sound.")
    if serial is not None and device is not None:
        raise InputError("--device names a sound output. Leave it out, or give --sound in place of --serial.")
    if noise and not (sound and noise < volume):
        raise InputError("--noise needs --sound, and must leave room for the cues. Make it less than --volume.")
    address, limits = parse_url(broker, flags["login"], flags["ca"]), StimulusLimits(refractory, per_minute, per_run)
    if serial is None:
        opened = open_sound(device, volume, cue or [], terminal.show, noise)
    else:
        opened = SerialDevice(serial, baud, byte, pulse / 1000, cue_bytes(cue or []))
    run_stimulator(opened, StimulatorOptions(address, bed, limits, latency, remote, replays, alongside), terminal)
