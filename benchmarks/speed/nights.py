"""Whole commands on an eight-hour EDF: of 1, 6 and 64 channels beside YASA's, armed and not, and the report."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from benchmarks.speed.common import COMMAND, tell, timed
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import simulate_nap

PIECE_S, NIGHT_S, SFREQ = 300, 8 * 3600, 200
READ = 'import sys, mne, yasa; raw = mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error")\n'
# YASA searches one band at the channels, and has no sleep gate, triggers or sources to work out.
SPINDLES = READ + 'yasa.spindles_detect(raw, verbose="error").summary().to_csv(sys.argv[2])'
WHOLE = (
    READ
    + """stages = yasa.SleepStaging(raw, eeg_name="Cz").predict()
for search in (yasa.spindles_detect, yasa.sw_detect):
    if found := search(raw, verbose="error"):
        found.summary().to_csv(sys.argv[2] + search.__name__)
"""
)
PROTOCOLS = {"spindles": ["--arm"], "slow waves": ["--arm", "--trigger-on", "slow_wave"]}


def write_night(raw, names, path):
    """Five simulated minutes, repeated."""
    rows = zip(names, 1e6 * raw.get_data(names), strict=True)
    edfio.Edf([edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV") for name, row in rows]).write(path)
    content, start = path.read_bytes(), 256 * (len(names) + 1)
    header = content[:236] + f"{NIGHT_S:<8}".encode() + content[244:start]
    path.write_bytes(header + content[start:] * (NIGHT_S // PIECE_S))


def seconds_of(*command):
    return timed(lambda: subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True), 1)


@contextmanager
def night_of(names):
    """Its path, in a folder for the results. The caches are filled."""
    raw = simulate_nap(template_sources(sensor_info("eeg", SFREQ), print), PIECE_S, 0.0, 1).raw
    with tempfile.TemporaryDirectory() as folder:
        write_night(raw, names or raw.ch_names, night := Path(folder, "night.edf"))
        seconds_of(*COMMAND, "replay", night, "--duration", 90, "--out", night.with_name("caches"))
        yield night


def replayed(night, name, *options):
    return seconds_of(*COMMAND, "replay", night, "--out", night.with_name(name), *options)


def by_turns(n_turns, **works):
    """The median seconds of each. They take turns, since a shared machine's speed drifts. Each is given the turn."""
    seconds = [[work(turn) for work in works.values()] for turn in range(n_turns)]
    return dict(zip(works, np.median(seconds, 0), strict=True))


def beside_yasa(night, words, script, least, n_turns, **more):
    seconds = by_turns(
        n_turns,
        ours=lambda turn: replayed(night, f"run{turn}"),
        **more,
        peer=lambda turn: seconds_of(sys.executable, "-W", "ignore", "-c", script, night, night.with_name("yasa.csv")),
    )
    tell(f"eight hours of {words}: spindlecast", seconds["ours"], "s")
    tell("YASA", seconds["peer"], "s")
    tell("its time over spindlecast's", seconds["peer"] / seconds["ours"], "x", least=least)
    return seconds


def night():
    with night_of(["Cz"]) as path:
        (config := path.with_name("night.toml")).write_text("[protocol]\nper_run = 10000\n")

        def armed(rhythm, turn):
            return replayed(path, f"{rhythm} {turn}", "--config", config, *PROTOCOLS[rhythm])

        for rhythm, options in PROTOCOLS.items():
            replayed(path, f"caches for {rhythm}", "--duration", 90, *options)
        others = {rhythm: partial(armed, rhythm) for rhythm in PROTOCOLS}
        others["report"] = lambda turn: seconds_of(*COMMAND, "report", path.with_name(f"run{turn}"))
        seconds = beside_yasa(path, "one channel, with stages and slow waves", WHOLE, 2, 3, **others)
        for rhythm in PROTOCOLS:
            tell(f"armed for {rhythm}, over spindlecast's time", seconds[rhythm] / seconds["ours"], "x", most=1.5)
        tell("the report", seconds["report"], "s")


def nights():
    for names in (["F3", "F4", "C3", "C4", "O1", "O2"], None):
        with night_of(names) as path:
            beside_yasa(path, f"{len(names) if names else 64} channels", SPINDLES, 3, 3 if names else 1)
