"""Measures the delay from a sample to a subscriber."""

import threading
from contextlib import ExitStack

import mne
import numpy as np

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.options import Options
from spindlecast.runner.live import open_live
from spindlecast.stream.latency import ProbeSink, noise_stream
from spindlecast.stream.loop import conduct
from spindlecast.stream.mqtt.broker import open_broker
from spindlecast.stream.run import new_run_id

LATENCY_S = 20.0


def run_latency(options: Options) -> None:
    mne.set_log_level("error")
    terminal, run_id = Terminal(), new_run_id()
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
