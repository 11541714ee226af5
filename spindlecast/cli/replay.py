"""`replay`."""

import threading
from contextlib import closing
from pathlib import Path
from typing import Any

from spindlecast.assembly import assemble, load_hypnogram, plan_input
from spindlecast.cli.outputs import open_outputs
from spindlecast.errors import InputError
from spindlecast.messages import Control
from spindlecast.options import Options, load_options
from spindlecast.replay.earlier import read_controls, read_settings
from spindlecast.replay.formats import open_recording
from spindlecast.replay.recording import split
from spindlecast.stream.feed import Feed, limited, paced
from spindlecast.stream.run import Run


def _orders(path: Path, options: Options, began_armed: bool) -> tuple[list[Control], bool]:
    """The orders to repeat, and whether that is a rehearsal: a run's own arming sends nothing without --arm."""
    if options.controls:
        controls = read_controls(options.controls)
        if any(each.action == "arm" for each in controls) and not (options.protocol.arm or "arm" in options.allow):
            raise InputError(f"{options.controls} was armed by an order. To repeat that, add --allow arm.")
        return controls, False
    controls = read_controls(path) if (path / "run.json").exists() else []
    if not (began_armed or any(each.action == "arm" for each in controls)):
        return controls, False
    if began_armed != options.protocol.arm:
        controls.insert(0, Control(0.0, "arm" if began_armed else "disarm", source="as the run began"))
    return controls, not options.protocol.arm


def run_replay(path: Path, config: Path | None, flags: dict[str, Any]) -> None:
    inherited, began_armed = read_settings(path)
    options = load_options(config, flags, inherited)
    if options.monitor and not options.speed:  # or there would be nothing to watch
        options = options.model_copy(update={"speed": 1.0})
    with open_outputs(options, "embedded" if options.monitor else "none") as outputs:
        options, terminal = outputs.options, outputs.terminal
        recording = open_recording(path, options.sfreq, options.stream, terminal.say)
        info, sfreq = recording.info, recording.info["sfreq"]
        hypnogram = load_hypnogram(options, terminal.say)
        plan = plan_input(info, options, recording.from_mne, terminal.say)
        blocks = split(recording.blocks(plan.info, plan.sensors, options.unit, terminal.say), options.block_size(sfreq))
        controls, rehearsal = _orders(path, options, began_armed)
        if rehearsal:
            terminal.say("The run was armed. Its decisions are repeated, and without --arm none is sent.")
        pipeline = assemble(plan, options, hypnogram, recording.duration, terminal.say, terminal.progress, controls)

        stop = threading.Event()
        blocks = limited(blocks, round(options.duration * sfreq) if options.duration else None)
        if options.speed or outputs.broker:  # a loop that waits for numba would take the broker for gone
            pipeline.compile()
        if options.speed:
            blocks = paced(blocks, sfreq, options.speed, stop)
        source = {"kind": "file", "name": str(path.resolve()), "sfreq": sfreq, "channels": plan.info["ch_names"]}
        run = Run(outputs.run_id, options, pipeline, source, terminal.notes, outputs.broker, rehearsal=rehearsal)
        with closing(Feed(blocks, stop, live=False)) as feed:
            outputs.carry(run, feed, min(recording.duration, options.duration or recording.duration))
