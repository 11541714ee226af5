"""`replay`, `play` and `export`."""

import threading
from contextlib import closing
from pathlib import Path
from typing import Any

import mne

from spindlecast.assembly import assemble, load_hypnogram, plan_input
from spindlecast.cli.outputs import open_outputs
from spindlecast.cli.terminal import Terminal
from spindlecast.errors import InputError
from spindlecast.messages import Control
from spindlecast.options import Options, load_options
from spindlecast.replay.earlier import read_controls, read_marked, read_settings
from spindlecast.replay.formats import open_recording
from spindlecast.replay.record import is_run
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
        blocks = split(
            recording.blocks(plan.info, plan.sensors, options.unit, terminal.say), _block_size(options, sfreq)
        )
        controls, rehearsal = _orders(path, options, began_armed)
        if rehearsal:
            terminal.say("The run was armed. Its decisions are repeated, and without --arm none is sent.")
        pipeline = assemble(plan, options, hypnogram, recording.duration, terminal.say, terminal.progress, controls)

        stop = threading.Event()
        blocks = limited(blocks, round(options.duration * sfreq) if options.duration else None)
        if options.speed:
            pipeline.compile()
            blocks = paced(blocks, sfreq, options.speed, stop)
        source = {"kind": "file", "name": str(path.resolve()), "sfreq": sfreq, "channels": plan.info["ch_names"]}
        run = Run(outputs.run_id, options, pipeline, source, terminal.notes, outputs.broker, rehearsal=rehearsal)
        with closing(Feed(blocks, stop, live=False)) as feed:
            outputs.carry(run, feed, min(recording.duration, options.duration or recording.duration))


def _brain(info: mne.Info) -> list[str]:
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in types if kind in BRAIN_TYPES and not is_not_brain(name)]


def run_export(run: Path, out: Path) -> None:
    from spindlecast.replay.export import export_fif

    mne.set_log_level("error")
    terminal, options = Terminal(), load_options(None, {}, read_settings(run)[0])
    if not is_run(run):
        raise InputError(f"{run} is not a run folder. Give the --out of a live run.")
    recording = open_recording(run, None, (), terminal.say)
    try:
        info = plan_input(recording.info, options, False, terminal.say).info
    except InputError as error:
        info = recording.info
        terminal.warn(f"The channels are as the stream described them, without the run's additions. {error}")
    sfreq, count, notes = info["sfreq"], 0, []
    for block in recording.read():
        if not count and block.stamps is not None and len(block.stamps):
            info["description"] = f"spindlecast; the first sample's LSL time is {block.stamps[0]:.6f}"
        notes += [(count / sfreq, block.gap / sfreq, "BAD_gap")] * bool(block.gap)
        count += block.gap + block.data.shape[1]
    notes += read_marked(run)
    blocks = recording.blocks(info, _brain(info), options.unit, terminal.say)
    export_fif(info, blocks, count, mne.Annotations(*([each[k] for each in notes] for k in range(3))), out)
    terminal.show(f"{out}: {info['nchan']} channel(s), {count / sfreq:.1f} s, {len(notes)} annotation(s).")


def run_play(path: Path, name: str, options: Options) -> None:
    from spindlecast.stream.outlet import play  # loads liblsl, which a replay does without

    mne.set_log_level("error")
    terminal, stop = Terminal(), threading.Event()
    recording = open_recording(path, options.sfreq, options.stream, terminal.say)
    info = recording.info
    blocks = split(
        recording.blocks(info, _brain(info), options.unit, terminal.say), _block_size(options, info["sfreq"])
    )
    with stop_on_signal(stop):
        sent = play(info, blocks, name, options.speed or 1.0, options.wait, stop, terminal.progress)
    terminal.show(f"Sent {sent:.1f} of {recording.duration:.1f} s.")
