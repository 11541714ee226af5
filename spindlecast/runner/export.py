"""Writes the signal of a run as FIF, with what the run found as annotations."""

from functools import partial
from pathlib import Path

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.config.assembly import plan_input
from spindlecast.config.earlier_run import read_marked, repeated_options
from spindlecast.replay.export import Coverage, export_fif
from spindlecast.replay.formats import open_recording
from spindlecast.replay.record import HEADER, is_run
from spindlecast.replay.recording import Recording
from spindlecast.runs.folder import read_description
from spindlecast.sensors.choice import brain_channels


def run_export(run: Path, out: Path) -> None:
    mne.set_log_level("error")
    terminal, options = Terminal(), repeated_options(run, None, {})
    if not is_run(run):
        raise InputError(f"{run} is not a run folder. Give the --out of a run or a replay.")
    recording = _recording_of(run, terminal)
    try:
        info = plan_input(recording.info, options, recording.from_mne, terminal.say).info
    except InputError as error:
        info = recording.info
        terminal.warn(f"The channels are as the stream described them, without the run's additions. {error}")
    first = next(recording.read(), None)
    if first is not None and first.stamps is not None and len(first.stamps):
        info["description"] = f"spindlecast; the first sample's LSL time is {first.stamps[0]:.6f}"
    notes = read_marked(run) + [(marker.time, 0.0, marker.text) for marker in recording.markers]
    read = partial(recording.blocks, info, brain_channels(info), options.unit, terminal.say)
    expected = Coverage(round(recording.duration * info["sfreq"]), list(recording.gaps))
    length, gaps = export_fif(info, read, expected, notes, out)
    seconds, n_notes = length / info["sfreq"], len(gaps) + len(notes)
    terminal.show(f"{out}: {info['nchan']} channel(s), {seconds:.1f} s, {n_notes} annotation(s).")


def _recording_of(run: Path, terminal: Terminal) -> Recording:
    """The signal that a live run has kept, or the file that a replay has read."""
    if not (run / HEADER).exists() and (description := read_description(run)).get("input", {}).get("kind") == "file":
        path, settings = Path(description["input"]["name"]), description["settings"]
        return open_recording(path, settings.get("sfreq"), settings.get("stream") or (), terminal.say)
    return open_recording(run, None, (), terminal.say)
