"""Opens the device, and serves a bed until Ctrl-C."""

import secrets
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

from spindlecast.base.errors import listed
from spindlecast.base.terminal import Terminal
from spindlecast.stimulator.cues import cue_sounds
from spindlecast.stimulator.devices import Device
from spindlecast.stimulator.remote_clock import RemoteClock
from spindlecast.stimulator.schedule import Schedule, StimulusLimits
from spindlecast.stimulator.serving import serve
from spindlecast.stimulator.sound import SoundDevice
from spindlecast.stimulator.standing import Standing
from spindlecast.stream.interrupts import stop_on_signal
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.sound_outputs import choose_output, sound_outputs

SWITCH_S = 0.0005  # or a thread that prints would keep the interpreter from the sound's for 5 ms


class StimulatorOptions(NamedTuple):
    """Those of `spindlecast stimulator` that are not the device's."""

    broker: Address
    bed: str
    limits: StimulusLimits
    latency: float
    remote: bool
    replays: bool
    alongside: bool


def open_sound(
    wanted: str | None, volume: float, cues: Sequence[str], say: Callable[[str], None], noise: float = 0.0
) -> Device:
    sounds = cue_sounds(cues)
    output = choose_output(sound_outputs(), wanted)
    device = SoundDevice(output, volume, sounds, noise=noise)
    say(f"Sound goes to {output.words}, on {device.channels} channel(s).")
    if mixed := [name for name, sound in sounds.items() if sound.samples.shape[1] > device.channels]:
        say(f"It has too few for {listed(mixed)}, whose channels are mixed to one. Give another --device to keep them.")
    return device


def run_stimulator(device: Device, options: StimulatorOptions, terminal: Terminal) -> None:
    stop, clock = threading.Event(), RemoteClock()
    offset = clock.offset if options.remote else lambda run: 0.0
    schedule = Schedule(options.limits, options.latency + device.latency, options.replays, offset, device.cues)
    standing = Standing(f"{time.time():.3f}-{secrets.token_hex(2)}", options.alongside)
    sys.setswitchinterval(SWITCH_S)
    with terminal.detached(), closing(device), stop_on_signal(stop):
        if device.latency:
            terminal.show(
                f"The device takes {device.latency:.3f} s, which is allowed for. Add that to the run's --latency."
            )
        if device.cues:
            terminal.show(f"{len(device.cues)} cue(s) are ready: {listed(list(device.cues))}.")
        if options.remote:
            threading.Thread(target=clock.keep, args=(lambda: schedule.followed, stop), daemon=True).start()
        serve(device, schedule, standing, options.broker, options.bed, stop, terminal.show)
