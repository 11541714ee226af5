"""Writes the signal of a run as FIF, with what the run found as annotations."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.assembly import plan_input
from spindlecast.config.earlier_run import repeated_options
from spindlecast.replay.export import Coverage, export_fif
from spindlecast.replay.formats import recording_of
from spindlecast.replay.record import HEADER, is_run
from spindlecast.replay.recording import Annotation
from spindlecast.runner.export_annotations import annotations_of_run
from spindlecast.runs.checkpoint import read_checkpoint
from spindlecast.runs.folder import read_description
from spindlecast.sensors.choice import brain_channels


def run_export(run: Path, out: Path, moved: Path | None = None) -> None:
    mne.set_log_level("error")
    terminal, options = Terminal(), repeated_options(run, None, {})
    if not is_run(run):
        raise InputError(f"{run} is not a run folder. Give the --out of a run or a replay.")
    recording = recording_of(run, moved, terminal.say)
    try:
        info = plan_input(recording.info, options, recording.from_mne, lambda told: None).info  # the run has said it
    except InputError as error:
        info = recording.info.copy()
        terminal.warn(f"The channels are as the stream described them, without the run's additions. {error}")
    first = next(recording.read(), None)
    if first is not None and first.stamps is not None and len(first.stamps):
        info["description"] = f"spindlecast; the first sample's LSL time is {first.stamps[0]:.6f}"
    if start := recording.start or _live_start(run, terminal):  # MNE calls a clock without a zone UTC
        info.set_meas_date(start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC))
        with info._unlock():
            info["utc_offset"] = re.sub(r"(\d\d)$", r":\1", f"{start:%z}") or None
    notes = [*annotations_of_run(run, recording.duration), *recording.annotations]
    notes += [Annotation(marker.time, 0.0, marker.text) for marker in recording.markers]
    read = partial(recording.blocks, info, brain_channels(info), options.unit, terminal.say)
    expected = Coverage(round(recording.duration * info["sfreq"]), list(recording.gaps))
    length, gaps = export_fif(info, read, expected, notes, out)
    seconds, n_notes = length / info["sfreq"], len(gaps) + len(notes)
    terminal.show(f"{out}: {info['nchan']} channel(s), {seconds:.1f} s, {n_notes} annotation(s).")


def _live_start(run: Path, terminal: Terminal) -> datetime | None:
    """The wall clock at a live run's first sample, in the zone of its machine."""
    if not ((run / HEADER).exists() and (run / "run.json").exists()):
        return None
    started = datetime.fromisoformat(read_description(run)["started"])
    with suppress(InputError):
        if (began := read_checkpoint(run).began) is not None:
            return datetime.fromtimestamp(began, started.tzinfo)
    terminal.say("The start time is that at which detection began, which is some seconds after the first sample.")
    return started
