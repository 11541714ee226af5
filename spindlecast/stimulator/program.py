"""Opens the device, and serves a bed until Ctrl-C."""

import threading
from collections.abc import Sequence
from contextlib import closing

from spindlecast.base.errors import InputError, listed
from spindlecast.base.terminal import Terminal
from spindlecast.stimulator.cues import cue_bytes, cue_sounds
from spindlecast.stimulator.devices import Device, SerialDevice, SoundDevice
from spindlecast.stimulator.schedule import Schedule, StimulusLimits
from spindlecast.stimulator.service import RemoteClock, serve
from spindlecast.stream.interrupts import stop_on_signal
from spindlecast.stream.mqtt.address import Address


def open_device(
    port: str | None, baud: int, byte: int, pulse: float, sound: bool, volume: float, cues: Sequence[str]
) -> Device:
    if (port is None) != sound:
        raise InputError("The stimulator needs one device. Give either --serial PORT or --sound.")
    if port is None:
        return SoundDevice(volume, cue_sounds(cues))
    return SerialDevice(port, baud, byte, pulse / 1000, cue_bytes(cues))


def run_stimulator(
    device: Device, broker: Address, bed: str, limits: StimulusLimits, latency: float, remote: bool, replays: bool
) -> None:
    stop, terminal, clock = threading.Event(), Terminal(), RemoteClock()
    offset = clock.offset if remote else lambda run: 0.0
    schedule = Schedule(limits, latency + device.latency, replays, offset, device.cues)
    with terminal.detached(), closing(device), stop_on_signal(stop):
        if device.latency:
            terminal.show(
                f"The device takes {device.latency:.3f} s, which is allowed for. Add that to the run's --latency."
            )
        if device.cues:
            terminal.show(f"{len(device.cues)} cue(s) are ready: {listed(list(device.cues))}.")
        if remote:
            threading.Thread(target=clock.keep, args=(lambda: schedule.followed, stop), daemon=True).start()
        serve(device, schedule, broker, bed, stop, terminal.show)
