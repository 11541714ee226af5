"""Opens a recording with the reader that its name calls for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from spindlecast.base.errors import InputError
from spindlecast.replay.bids import is_bids, with_sidecars
from spindlecast.replay.mne_files import open_mne
from spindlecast.replay.record import HEADER, is_run, open_record
from spindlecast.replay.recording import Recording
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.replay.text_signal import open_text_signal
from spindlecast.replay.xdf import open_xdf
from spindlecast.runs.folder import read_description
from spindlecast.sensors.choice import Say


def open_recording(path: Path, sfreq: float | None, streams: Sequence[str], say: Say) -> Recording:
    """sfreq: the rate in place of the file's own. streams: names which of an XDF file's streams to read."""
    if not path.exists():
        raise InputError(f"The recording {path} does not exist. Check the path.")
    if is_run(path):
        return open_record(path, sfreq, say)
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"The recording {path} is empty. Give a file that holds samples.")
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        return open_xdf(path, sfreq, streams, say)
    if streams:  # a live run's config file serves for replays too
        say(f"The setting stream is not used: {path.name} is not an XDF file.")
    if path.suffix.lower() in (".txt", ".csv", ".tsv"):
        return open_text_signal(path, sfreq, say)
    recording = open_mne(path, sfreq, say)
    named = path if is_bids(path) else path.absolute().parent  # BIDS names the folder of a BTi recording
    return with_sidecars(recording, named, say) if is_bids(named) else recording


def recording_of(run: Path, moved: Path | None, say: Say) -> Recording:
    """The signal that a live run has kept, or the file that a replay has read. moved: the user's word for either."""
    if not moved and ((run / HEADER).exists() or read_description(run).get("input", {}).get("kind") != "file"):
        return open_recording(run, None, (), say)
    description = read_description(run)
    given, settings = description["input"], description["settings"]
    streams = (settings.get("stream") or ()) if given["kind"] == "file" else ()
    recording = open_recording(moved or Path(given["name"]), settings.get("sfreq"), streams, say)
    if differing := _differences(description, recording):
        raise InputError(
            f"{moved or given['name']} has another {differing} than the run's input had. Give that recording."
        )
    return recording


def _differences(description: Mapping[str, Any], recording: Recording) -> str:
    """Another program's record of a live run may have other channels, and go on for longer."""
    given, excess = description["input"], recording.duration - description["time"]["total"]
    is_file, start = given["kind"] == "file", extent_of_run(dict(description)).start
    is_whole = is_file and description["ended"] == "finished" and not description["settings"].get("duration")
    clocks = {moment.replace(tzinfo=None) for moment in (start, recording.start) if moment}
    differs = {
        "length": excess < -1 or (is_whole and excess > 1),
        "rate": is_file and abs(recording.info["sfreq"] - given["sfreq"]) > 1e-3,
        "number of channels": is_file and recording.info["nchan"] != len(given["channels"]),
        "start": len(clocks) > 1 and (max(clocks) - min(clocks)).total_seconds() > 1,
    }
    return " and ".join(name for name, does in differs.items() if does)
