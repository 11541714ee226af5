"""`stimulator` and `latency`."""

import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.stimulator.devices import Device, SerialDevice, SoundDevice
from spindlecast.stimulator.schedule import Schedule, StimulusLimits
from spindlecast.stimulator.service import RemoteClock, serve
from spindlecast.stream.interrupts import stop_on_signal
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.broker import open_broker

LATENCY_S = 20.0


def open_device(port: str | None, baud: int, byte: int, pulse: float, sound: bool, volume: float) -> Device:
    if (port is None) != sound:
        raise InputError("The stimulator needs one device. Give either --serial PORT or --sound.")
    return SoundDevice(volume) if port is None else SerialDevice(port, baud, byte, pulse / 1000)


def run_stimulator(
    device: Device, broker: Address, bed: str, limits: StimulusLimits, latency: float, remote: bool, replays: bool
) -> None:
    stop, terminal, clock = threading.Event(), Terminal(), RemoteClock()
    schedule = Schedule(limits, latency + device.latency, replays, clock.offset if remote else lambda run: 0.0)
    with terminal.detached(), closing(device), stop_on_signal(stop):
        if device.latency:
            terminal.show(
                f"The device takes {device.latency:.3f} s, which is allowed for. Add that to the run's --latency."
            )
        if remote:
            threading.Thread(target=clock.keep, args=(lambda: schedule.followed, stop), daemon=True).start()
        serve(device, schedule, broker, bed, stop, terminal.show)


def run_latency(config: Path | None, flags: dict[str, Any]) -> None:
    import mne

    from spindlecast.config.loading import load_options
    from spindlecast.config.options import Options
    from spindlecast.runner.live import open_live
    from spindlecast.stream.latency import ProbeSink, noise_stream
    from spindlecast.stream.loop import conduct
    from spindlecast.stream.run import new_run_id

    mne.set_log_level("error")
    options, terminal, run_id = load_options(config, flags | {"arm": False}), Terminal(), new_run_id()
    choice = options.broker or "embedded:0"
    with ExitStack() as stack:
        broker = stack.enter_context(open_broker(choice, terminal.warn, options.login, options.ca))
        if broker is None:
            raise InputError("Latency is measured through a broker. Give --broker embedded, or a URL.")
        if not options.stream:
            terminal.show(
                "No --stream: a simulated channel stands in, so your amplifier's delay is not in the figures."
            )
            stack.enter_context(noise_stream(f"spindlecast-latency-{run_id}"))
            options = Options(stream=(f"spindlecast-latency-{run_id}",), duration=options.duration)
        seconds = options.duration or LATENCY_S
        options = options.model_copy(update={"duration": None, "record": False})
        run, feed = stack.enter_context(open_live(options, run_id, broker, terminal))
        terminal.progress(f"Measuring for {seconds:g} s through {broker}; no trigger is sent")
        probes, timer = ProbeSink(run, broker, terminal.warn), threading.Timer(seconds + 1, feed.stop.set)
        stack.callback(timer.cancel)
        timer.start()
        conduct(run, feed, [probes], terminal.warn)

    if not len(probes.newest):
        raise InputError("No sample came through. Check that the stream is sending, or give a longer --duration.")
    terminal.show(f"Sample to subscriber, in ms ({len(probes.newest)} of {probes.sent} probes arrived):", "bold")
    for words, delays in (("newest sample of a block", probes.newest), ("any sample", probes.every)):
        median, high, most = 1e3 * np.percentile(delays, [50, 99, 100])
        terminal.show(f"  {words:26}median {median:6.1f}   99 % {high:6.1f}   most {most:6.1f}")
    limit, worst = options.protocol.max_age, np.percentile(probes.every, 99)
    if np.median(probes.newest) < 0:
        terminal.warn("The stream's time stamps lie in the future, so these figures mean nothing. Mend the sender.")
    elif worst > limit:
        terminal.warn(
            f"Triggers on signal older than {limit:g} s are not sent. Have the amplifier send smaller blocks."
        )
    terminal.show(
        "This counts from the sender's time stamps. Delay before them, and the stimulator's own, come on top."
    )
