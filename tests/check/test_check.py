"""`spindlecast check`."""

import os
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import pylsl
import pytest

from tests.support import run_json, save_fif, sleep_signal

NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "F3", "F4", "P3", "P4", "O1", "EOG", "Battery"]


def row_of(name, said):
    return next(line.split() for line in said.splitlines() if line.split()[:1] == [name])


def test_a_sound_file_needs_no_change_and_its_config_serves_a_replay(cli):
    times = np.arange(12000) / 200
    tones = sum(size * np.sqrt(2) * np.sin(2 * np.pi * hz * times) for hz, size in ((6, 12), (25, 5), (60, 7)))
    save_fif("nap_raw.fif", 1e-6 * tones[None], names=['"C3"'])
    Path("stages.txt").write_text("W\nN2\n")
    said = cli("check", "nap_raw.fif", "--hypnogram", "stages.txt", "--band", "fast", "--write-config", "lab.toml").out
    assert [float(cell) for cell in row_of('"C3"', said)[1:5]] == pytest.approx([200, 13, 7, 5], abs=0.2)
    assert "W 0.5, N2 0.5. Searched: 0.5" in said and said.split()[-1] == "Nothing."
    Path("lab.toml").write_text(Path("lab.toml").read_text().replace("# channels", "channels"))
    cli("replay", "nap_raw.fif", "--config", "lab.toml", "--out", "run")
    settings = run_json("run")["settings"]
    assert (settings["band"], settings["channels"]) == (["fast"], ['"C3"']) and settings["hypnogram"]
    assert "exists already" in cli("check", "nap_raw.fif", "--write-config", "lab.toml", expect=2).err


def test_each_fault_is_named_with_what_to_change(cli):
    data = sleep_signal() + 0.5 * sleep_signal(n_channels=12, seed=1)
    data[0], data[3] = 0, data[4]
    data[1] += np.random.default_rng(0).normal(0, 1e-4, 12000)
    data[2] += 3e-4 * np.sin(2 * np.pi * 50 * np.arange(12000) / 200)
    data[9] = np.clip(data[9], -2e-6, 2e-6)
    save_fif("nap_raw.fif", data, names=NAMES)
    said = cli("check", "nap_raw.fif").out
    changes = said.partition("What to change")[2]
    for words in ("Flat, and left out while it is so: Fz.", "mended: Cz.", "Much mains: Pz.", "C3 with C4.", "so: O1."):
        assert words in changes
    assert [row_of(name, said)[-1] for name in ("Fz", "Cz", "Pz", "C3", "O1")] == [
        "FLAT",
        "NOISY",
        "MAINS",
        "BRIDGED",
        "LOST",
    ]
    assert row_of("EOG", said)[-2:] == ["gate's", "EOG"] and row_of("Battery", said)[-1] == "name"


def test_what_would_refuse_a_run_comes_with_the_channels(cli):
    save_fif("nap_raw.fif", sleep_signal())
    Path("stages.txt").write_text("0\n2\n")
    said = cli("check", "nap_raw.fif", "--hypnogram", "stages.txt", "--write-config", "lab.toml", expect=2)
    assert "--stage-codes" in said.err and "searched: electrode Cz" in said.out and not Path("lab.toml").exists()
    assert "nothing to check" in cli("check", expect=2).err


@contextmanager
def sender(name, pace, lag):
    """An EGI net with its positions, which says 250 Hz and sends `pace` times that, stamped `lag` seconds ago."""
    places = mne.channels.make_standard_montage("GSN-HydroCel-32").get_positions()["ch_pos"]
    info = pylsl.StreamInfo(name, "signal", len(places), 250, "float32", name)
    channels = info.desc().append_child("channels")
    for label, place in places.items():
        channel = (
            channels.append_child("channel").append_child_value("label", label).append_child_value("type", "signal")
        )
        location = channel.append_child("location")
        for axis in "ZXY":
            location.append_child_value(axis, str(1e3 * place["XYZ".index(axis)]))
    outlet, stop = pylsl.StreamOutlet(info), threading.Event()
    samples = np.random.default_rng(0).normal(0, 20, (25, len(places))).astype("f4")

    def send():
        due = time.monotonic()
        while not stop.wait(max((due := due + 0.1 / pace) - time.monotonic(), 0)):
            outlet.push_chunk(samples, pylsl.local_clock() - lag)

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_live_streams_positions_and_clock(cli):
    with sender(name := f"check-{os.getpid()}", pace=2, lag=1):
        said = cli("check", "--stream", name, "--duration", 6).out
    changes = said.partition("What to change")[2]
    assert "The template, from 33 electrode(s)" in said and "searched: has a position" in said
    assert "the stream says 250" in changes and "old when they arrive" in changes
