"""`replay` and `play`."""

import threading
from contextlib import closing
from pathlib import Path

import mne

from spindlecast.assembly import assemble, load_hypnogram, plan_input
from spindlecast.cli.outputs import open_outputs
from spindlecast.cli.terminal import Terminal
from spindlecast.errors import InputError
from spindlecast.options import Options
from spindlecast.replay.controls import read_controls
from spindlecast.replay.formats import open_recording
from spindlecast.replay.recording import split
from spindlecast.sensors.names import is_not_brain
from spindlecast.sensors.units import BRAIN_TYPES
from spindlecast.stream.feed import Feed, limited, paced
from spindlecast.stream.run import Run
from spindlecast.stream.signals import stop_on_signal

FAST_BLOCK_MS, PACED_BLOCK_MS = 1000.0, 20.0


def _block_size(options: Options, sfreq: float) -> int:
    milliseconds = options.block or (PACED_BLOCK_MS * max(options.speed, 1) if options.speed else FAST_BLOCK_MS)
    return max(round(milliseconds * sfreq / 1000), 1)


def run_replay(path: Path, options: Options) -> None:
    if options.monitor and not options.speed:  # or there would be nothing to watch
        options = options.model_copy(update={"speed": 1.0})
    with open_outputs(options, "embedded" if options.monitor else "none") as outputs:
        options, terminal = outputs.options, outputs.terminal
        recording = open_recording(path, options.sfreq, options.stream, terminal.say)
        info, sfreq = recording.info, recording.info["sfreq"]
        hypnogram = load_hypnogram(options)
        plan = plan_input(info, options, recording.from_mne, terminal.say)
        blocks = split(
            recording.blocks(plan.info, plan.sensors, options.unit, terminal.say), _block_size(options, sfreq)
        )
        controls = read_controls(options.controls) if options.controls else []
        if any(each.action == "arm" for each in controls) and not (options.protocol.arm or "arm" in options.allow):
            raise InputError(f"{options.controls} was armed by an order. To repeat that, add --allow arm.")
        pipeline = assemble(plan, options, hypnogram, recording.duration, terminal.say, terminal.progress, controls)

        stop = threading.Event()
        blocks = limited(blocks, round(options.duration * sfreq) if options.duration else None)
        if options.speed:
            pipeline.compile()
            blocks = paced(blocks, sfreq, options.speed, stop)
        source = {"kind": "file", "name": str(path.resolve()), "sfreq": sfreq, "channels": info["ch_names"]}
        run = Run(outputs.run_id, options, pipeline, source, terminal.notes, outputs.broker)
        with closing(Feed(blocks, stop, live=False)) as feed:
            outputs.carry(run, feed, min(recording.duration, options.duration or recording.duration))


def run_play(path: Path, name: str, options: Options) -> None:
    from spindlecast.stream.outlet import play  # loads liblsl, which a replay does without

    mne.set_log_level("error")
    terminal, stop = Terminal(), threading.Event()
    recording = open_recording(path, options.sfreq, options.stream, terminal.say)
    info = recording.info
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    checked = [ch_name for ch_name, kind in types if kind in BRAIN_TYPES and not is_not_brain(ch_name)]
    blocks = split(recording.blocks(info, checked, options.unit, terminal.say), _block_size(options, info["sfreq"]))
    with stop_on_signal(stop):
        sent = play(info, blocks, name, options.speed or 1.0, options.wait, stop, terminal.progress)
    terminal.show(f"Sent {sent:.1f} of {recording.duration:.1f} s.")
