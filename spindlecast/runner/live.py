"""A live run: from LSL streams to the outputs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from spindlecast.base.block import Block
from spindlecast.base.catalogue import is_offline
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.earlier_run import resumed_options
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import scorer_of
from spindlecast.runner.earlier_part import EarlierPart
from spindlecast.runner.outputs import Ending, Outputs, open_outputs
from spindlecast.runner.recent_runs import note_run, tell_of_earlier_run
from spindlecast.runs.checkpoint import read_checkpoint
from spindlecast.runs.lock import holding
from spindlecast.sensors.calibration import Calibration
from spindlecast.stream.feed import Feed, limited
from spindlecast.stream.lsl.inlets import Inlets, check_names
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.lsl.marker_inlets import MarkerInlets
from spindlecast.stream.lsl.markers import MarkerSink
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.layout import choose_traces
from spindlecast.stream.recorder import Recorder, check_space
from spindlecast.stream.recovery import recovered_rows
from spindlecast.stream.resuming import after_gap
from spindlecast.stream.router import Sink
from spindlecast.stream.run import Run
from spindlecast.stream.stager_thread import StagerThread


def run_live(options: Options, racing: bool = False, is_demo: bool = False) -> Ending:
    """racing: the sender is known to outrun the clock, which then needs no warning. is_demo: the bed is no real one."""
    check_names(options.stream, options.sfreq)
    if is_offline(options.detector):
        raise InputError(f"{options.detector} needs the whole recording. Use it with replay, or leave --detector out.")
    with open_outputs(_for_live(options), "embedded", live=True) as outputs:
        if not is_demo:
            tell_of_earlier_run(options.bed, outputs.terminal)
        with open_live(outputs.options, outputs.run_id, outputs.broker, outputs.terminal, racing) as (run, feed):
            if not is_demo:
                note_run(options.bed, outputs.folder)
            return _carry(outputs, run, feed)


def resume_live(folder: Path, config: Path | None, flags: dict[str, Any]) -> Ending:
    """Go on with the run in this folder. Nothing in it is changed until its stream has been found."""
    read_checkpoint(folder)
    with holding(folder):
        options = _for_live(resumed_options(folder, config, flags))
        earlier = EarlierPart.read(folder, options.record, options.duration)
        with open_outputs(options, "embedded", live=True, is_resumed=True) as outputs:
            if outputs.claim and earlier.past.description["ended"] is None:
                outputs.claim.wait_for_stimulator()
                earlier.past.add(list(recovered_rows(earlier.past, outputs.claim.stimulators.copy(), options.protocol)))
            opening = open_live(outputs.options, outputs.run_id, outputs.broker, outputs.terminal, earlier=earlier)
            with opening as (run, feed):
                note_run(options.bed, folder)
                outputs.terminal.say(earlier.words(run))
                return _carry(outputs, run, feed, earlier.began)


def _for_live(options: Options) -> Options:
    return options.model_copy(update={"trust_hypnogram": False})  # nobody can have scored what is yet to come


def _carry(outputs: Outputs, run: Run, feed: Feed, began: float | None = None) -> Ending:
    markers: list[Sink] = [MarkerSink(run)] if outputs.options.markers else []
    if outputs.options.marker_stream:
        markers.append(MarkerInlets(run, outputs.options.marker_stream))
    return outputs.conclude(run, outputs.carry(run, feed, outputs.options.duration, markers, began))


@contextmanager
def open_live(
    options: Options, run_id: str, broker: Address | None, terminal: Terminal, racing: bool = False,
    earlier: EarlierPart | None = None,
) -> Iterator[tuple[Run, Feed]]:  # fmt: skip
    """Connects to the streams, and gets a pipeline ready for them."""
    hypnogram, stop = load_hypnogram(options, terminal.say), threading.Event()
    inlets = Inlets(options.stream, options.wait, options.sfreq, terminal.warn, terminal.progress)
    connected_at = pylsl.local_clock()
    for inlet in inlets.inlets:
        inlet.clock.trusted = not racing
        terminal.say(f"Stream {inlet.name!r}: {inlet.info['nchan']} channel(s) at {inlet.info['sfreq']:g} Hz.")
    plan, sfreq = plan_input(inlets.info, options, False, terminal.say), inlets.info["sfreq"]
    calibration = Calibration(plan.info, plan.scaled, inlets.description.declared(), options.unit, 1.0, terminal.say)
    source = {"kind": "lsl", "name": inlets.name, "sfreq": sfreq, "channels": plan.info["ch_names"]}
    with ExitStack() as stack:
        stack.enter_context(closing(inlets))
        recorder = None
        try:
            if earlier:
                earlier.begin(inlets.description, plan.info["ch_names"], sfreq)
            blocks = _blocks(inlets, options.duration, stop, earlier)
            if recorder := _recorder(inlets, options, terminal, earlier):
                blocks = stack.enter_context(closing(recorder)).through(blocks)
            feed = stack.enter_context(closing(Feed(calibration.apply(blocks), stop, live=True)))
            searched = options.model_copy(update={"baseline": None}) if earlier else options
            pipeline = assemble(plan, searched, hypnogram, None, terminal.say, terminal.progress)
            choose_traces(pipeline, options.traces)
        except InputError:
            if recorder:
                recorder.discard()
            if earlier:
                earlier.discard()
            raise
        terminal.progress("Preparing the detector")
        pipeline.compile()
        rows, past = (earlier.join(pipeline), earlier.past) if earlier else ([], None)
        run = Run(run_id, options.for_outputs, pipeline, source, terminal.said, broker, pylsl.local_clock, past=past)
        run.connected_at = connected_at
        for row in rows:
            run.post(row)
        scorer_of(pipeline).load_aside(StagerThread())
        if warning := unguarded_words(options):
            terminal.warn(warning)
        run.silent, run.stamps_lag = lambda: inlets.silent, lambda: inlets.stamps_lag
        run.lease.watch("stream lost", lambda: inlets.lost and pipeline.time > 0)
        if options.protocol.has_phase:
            run.lease.watch("clock unknown", lambda: not inlets.trusted)
        run.unrecorded = lambda: recorder.lost if recorder else 0
        yield run, feed


def _blocks(
    inlets: Inlets, duration: float | None, stop: threading.Event, earlier: EarlierPart | None
) -> Iterator[Block]:
    sfreq, start = inlets.info["sfreq"], earlier.start if earlier else 0
    blocks = inlets.blocks(_left(duration, earlier), stop)
    if earlier:
        blocks = after_gap(blocks, start, earlier.began_by_lsl, sfreq, pylsl.local_clock)
    return limited(blocks, max(round(duration * sfreq) - start, 0) if duration else None)


def _left(duration: float | None, earlier: EarlierPart | None) -> float | None:
    return max(duration - earlier.now, 1.0) if duration and earlier else duration


def _recorder(inlets: Inlets, options: Options, terminal: Terminal, earlier: EarlierPart | None) -> Recorder | None:
    if not (options.record and options.out):
        return None
    sfreq = inlets.info["sfreq"]
    rate = sfreq * (8 + inlets.itemsize * inlets.info["nchan"])
    check_space(options.out, rate, _left(options.duration, earlier), terminal.warn)
    after = earlier.record if earlier else None
    missing = earlier.start - after.n_samples if earlier and after else 0
    return Recorder(options.out, inlets.description, sfreq, terminal.warn, after, missing)


def unguarded_words(options: Options) -> str | None:
    """For a run that may stimulate, and in which no sign of wake would stop that."""
    if not (options.protocol.arm or "arm" in options.allow) or (options.gate and options.heeds_stages):
        return None
    flag = "--rules 0.2" if options.gate else "--no-gate"
    return f"With {flag} no sign of wake stops the stimuli, so they may reach a waking person. Watch the EEG yourself."
