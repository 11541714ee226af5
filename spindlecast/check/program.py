"""Measures a file or a stream, and prints the findings."""

import math
import threading
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import mne

from spindlecast.base.block import Block
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.check.clocks import clock_changes, clock_of, clock_words
from spindlecast.check.config import write_config
from spindlecast.check.findings import ChannelFinding, Excerpt, Findings, examine
from spindlecast.config.assembly import InputPlan
from spindlecast.config.options import Options
from spindlecast.replay.bids import passed_over_events
from spindlecast.replay.formats import open_recording
from spindlecast.replay.scored.model import Extent
from spindlecast.sensors.calibration import Calibration
from spindlecast.sensors.choice import Say
from spindlecast.stream.feed import limited

LEAST_S, LIVE_S, FILE_S, MOST_VALUES = 2.0, 8.0, 60.0, 1 << 24


def run_check(file: Path | None, options: Options, seconds: float | None, out: Path | None) -> None:
    mne.set_log_level("error")
    terminal = Terminal()
    if not (file or options.stream):
        raise InputError("There is nothing to check. Give a recording, or --stream NAME.")
    if seconds is not None and not LEAST_S <= seconds < math.inf:
        raise InputError(f"--duration cannot be {seconds:g}. Give {LEAST_S:g} seconds or more.")
    if out and out.exists():
        raise InputError(f"{out} exists already. Choose another --write-config.")
    found, clock = _file(file, options, seconds or FILE_S) if file else _live(options, seconds or LIVE_S, terminal)

    sections = {
        f"Channels, as RMS over {found.seconds:.0f} s": [*_table(found.channels), *found.notes],
        "Clock": clock,
        "Head": found.head,
        "Sleep": found.sleep,
    }
    for heading, lines in sections.items():
        if lines:
            _show(terminal, heading, lines)
    if out and not found.refusals:
        write_config(out, options, found)
        _show(terminal, "Config", [f"Written to {out}. Give it to run or replay with --config."])
    _show(terminal, "What to change", [f"- {change}" for change in found.refusals + found.changes] or ["Nothing."])
    if found.refusals:
        raise InputError(f"A run would be refused. {found.refusals[0]}")


def _n_samples(info: mne.Info, seconds: float) -> int:
    return round(max(min(seconds * info["sfreq"], MOST_VALUES / info["nchan"]), LEAST_S * info["sfreq"]))


def _file(path: Path, options: Options, seconds: float) -> tuple[Findings, list[str]]:
    notes: list[str] = []
    recording = open_recording(path, options.sfreq, options.stream, notes.append)
    notes += [] if options.hypnogram else passed_over_events(path)

    def blocks(plan: InputPlan, say: Say) -> Iterable[Block]:
        return limited(recording.blocks(plan.info, plan.sensors, options.unit, say), _n_samples(plan.info, seconds))

    found = examine(Excerpt(recording.info, blocks, recording.from_mne, recording.extent), options)
    begins = f"begins at {recording.start:%Y-%m-%d %H:%M:%S}" if recording.start else "has no start time"
    found.notes[:0] = notes
    return found, [f"The recording {begins}, and lasts {recording.duration:.0f} s."]


def _live(options: Options, seconds: float, terminal: Terminal) -> tuple[Findings, list[str]]:
    from spindlecast.stream.lsl.inlets import Inlets  # loads liblsl
    from spindlecast.stream.lsl.library import pylsl

    warnings: list[str] = []
    stop = threading.Event()
    with closing(Inlets(options.stream, options.wait, options.sfreq, warnings.append, terminal.progress)) as inlets:
        wanted = _n_samples(inlets.info, seconds)
        terminal.progress(f"Listening to {inlets.name!r} for {wanted / inlets.info['sfreq']:.0f} s")
        try:
            arrivals = [(pylsl.local_clock(), block) for block in limited(inlets.blocks(seconds, stop), wanted)]
        finally:
            stop.set()

    def blocks(plan: InputPlan, say: Say) -> Iterable[Block]:
        calibration = Calibration(plan.info, plan.sensors, inlets.description.declared(), options.unit, 1.0, say)
        return calibration.apply(block for _, block in arrivals)

    found = examine(Excerpt(inlets.info, blocks, False, Extent()), options)
    clock = clock_of(arrivals, inlets.info["sfreq"])
    found.changes += warnings + clock_changes(clock)
    return found, [clock_words(clock)]


def _table(channels: list[ChannelFinding]) -> list[str]:
    rows = [["channel", "Hz", "size", "mains", "noise", "unit", "use"]]
    for channel in channels:
        levels, figures = channel.levels, ["", "", "", ""]
        if levels:
            figures = [*("n/a" if math.isnan(value) else f"{value:.1f}" for value in levels[:3]), channel.unit]
        faults = [fault.upper() if " with " not in fault else fault for fault in levels.faults] if levels else []
        rows.append([channel.name, f"{channel.rate:g}", *figures, "; ".join([channel.use, *faults])])
    widths = [max(len(row[column]) for row in rows) for column in range(6)]
    return [
        "  ".join(
            [*(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<>>>><", widths, strict=False)), row[6]]
        )
        for row in rows
    ]


def _show(terminal: Terminal, heading: str, lines: list[str]) -> None:
    terminal.show(heading, "bold")
    for line in lines:
        terminal.show(f"  {line}")
