"""A live run: from LSL streams to the outputs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from spindlecast.base.catalogue import is_offline
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import scorer_of
from spindlecast.runner.outputs import Ending, open_outputs
from spindlecast.sensors.calibration import Calibration
from spindlecast.stream.feed import Feed, limited
from spindlecast.stream.lsl.inlets import Inlets, check_names
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.lsl.markers import MarkerSink
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.layout import choose_traces
from spindlecast.stream.recorder import Recorder, check_space
from spindlecast.stream.run import Run
from spindlecast.stream.stager_thread import StagerThread


def run_live(options: Options, racing: bool = False) -> Ending:
    """racing: the sender is known to outrun the clock, which then needs no warning."""
    check_names(options.stream, options.sfreq)
    options = options.model_copy(update={"trust_hypnogram": False})  # nobody can have scored what is yet to come
    if is_offline(options.detector):
        raise InputError(f"{options.detector} needs the whole recording. Use it with replay, or leave --detector out.")
    with (
        open_outputs(options, "embedded", live=True) as outputs,
        open_live(outputs.options, outputs.run_id, outputs.broker, outputs.terminal, racing) as (run, feed),
    ):
        return outputs.carry(run, feed, options.duration, [MarkerSink(run)] if options.markers else [])


@contextmanager
def open_live(
    options: Options, run_id: str, broker: Address | None, terminal: Terminal, racing: bool = False
) -> Iterator[tuple[Run, Feed]]:
    """Connects to the streams, and gets a pipeline ready for them."""
    hypnogram, stop = load_hypnogram(options, terminal.say), threading.Event()
    inlets = Inlets(options.stream, options.wait, options.sfreq, terminal.warn, terminal.progress)
    for inlet in inlets.inlets:
        inlet.clock.trusted = not racing
        terminal.say(f"Stream {inlet.name!r}: {inlet.info['nchan']} channel(s) at {inlet.info['sfreq']:g} Hz.")
    plan, sfreq = plan_input(inlets.info, options, False, terminal.say), inlets.info["sfreq"]
    calibration = Calibration(plan.info, plan.scaled, inlets.description.declared(), options.unit, 1.0, terminal.say)
    blocks = limited(
        inlets.blocks(options.duration, stop), round(options.duration * sfreq) if options.duration else None
    )
    with ExitStack() as stack:
        stack.enter_context(closing(inlets))
        recorder = None
        if options.record and options.out:
            rate = sfreq * (8 + inlets.itemsize * inlets.info["nchan"])
            check_space(options.out, rate, options.duration, terminal.warn)
            recorder = stack.enter_context(closing(Recorder(options.out, inlets.description, sfreq, terminal.warn)))
            blocks = recorder.through(blocks)
        feed = stack.enter_context(closing(Feed(calibration.apply(blocks), stop, live=True)))
        source = {"kind": "lsl", "name": inlets.name, "sfreq": sfreq, "channels": plan.info["ch_names"]}
        try:
            pipeline = assemble(plan, options, hypnogram, None, terminal.say, terminal.progress)
            run = Run(run_id, options.for_outputs, pipeline, source, terminal.said, broker, pylsl.local_clock)
            choose_traces(pipeline, options.traces)
        except InputError:
            if recorder:
                recorder.discard()
            raise
        terminal.progress("Preparing the detector")
        pipeline.compile()
        scorer_of(pipeline).load_aside(StagerThread())
        if warning := unguarded_words(options):
            terminal.warn(warning)
        run.silent, run.stamps_lag = lambda: inlets.silent, lambda: inlets.stamps_lag
        run.lease.watch("stream lost", lambda: inlets.lost and pipeline.time > 0)
        run.lease.watch("clock unknown", lambda: options.protocol.has_phase and not inlets.trusted)
        run.unrecorded = lambda: recorder.lost if recorder else 0
        yield run, feed


def unguarded_words(options: Options) -> str | None:
    """For a run that may stimulate, and in which no sign of wake would stop that."""
    if not (options.protocol.arm or "arm" in options.allow) or (options.gate and options.heeds_stages):
        return None
    flag = "--rules 0.2" if options.gate else "--no-gate"
    return f"With {flag} no sign of wake stops the stimuli, so they may reach a waking person. Watch the EEG yourself."
