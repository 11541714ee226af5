"""Sends a recording out as an LSL stream."""

import threading
from pathlib import Path

import mne

from spindlecast.base.terminal import Terminal
from spindlecast.config.options import Options
from spindlecast.replay.formats import open_recording
from spindlecast.replay.recording import split
from spindlecast.sensors.choice import brain_channels
from spindlecast.stream.interrupts import stop_on_signal
from spindlecast.stream.lsl.outlet import play


def run_play(path: Path, name: str, options: Options) -> None:
    mne.set_log_level("error")
    terminal, stop = Terminal(), threading.Event()
    recording = open_recording(path, options.sfreq, options.stream, terminal.say)
    info = recording.info
    blocks = split(
        recording.blocks(info, brain_channels(info), options.unit, terminal.say), options.block_size(info["sfreq"])
    )
    with stop_on_signal(stop):
        sent = play(info, blocks, name, options.speed or 1.0, options.wait, stop, terminal.progress)
    terminal.show(f"Sent {sent:.1f} of {recording.duration:.1f} s.")
