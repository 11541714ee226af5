"""The whole command on an eight-hour EDF of 1, 6 and 64 channels, beside YASA's."""

import subprocess
import sys
import tempfile
from pathlib import Path

import edfio

from benchmarks.speed.common import COMMAND, tell, timed
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import simulate_nap

PIECE_S, NIGHT_S, SFREQ = 300, 8 * 3600, 200
# YASA searches one band at the channels, and has no sleep gate, slow waves, triggers or sources to work out.
YASA = """import sys, mne, yasa
raw = mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error")
yasa.spindles_detect(raw, verbose="error").summary().to_csv(sys.argv[2])
"""


def write_night(raw, names, path):
    """Five simulated minutes, repeated."""
    rows = zip(names, 1e6 * raw.get_data(names), strict=True)
    edfio.Edf([edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV") for name, row in rows]).write(path)
    content, start = path.read_bytes(), 256 * (len(names) + 1)
    header = content[:236] + f"{NIGHT_S:<8}".encode() + content[244:start]
    path.write_bytes(header + content[start:] * (NIGHT_S // PIECE_S))


def seconds_of(*command):
    return timed(lambda: subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True), 1)


def nights():
    raw = simulate_nap(template_sources(sensor_info("eeg", SFREQ), print), PIECE_S, 0.0, 1).raw
    for names in (["Cz"], ["F3", "F4", "C3", "C4", "O1", "O2"], raw.ch_names):
        with tempfile.TemporaryDirectory() as folder:
            write_night(raw, names, night := Path(folder, "night.edf"))
            seconds_of(*COMMAND, "replay", night, "--duration", 60, "--out", Path(folder, "caches"))
            ours = seconds_of(*COMMAND, "replay", night, "--out", Path(folder, "run"))
            peer = seconds_of(sys.executable, "-c", YASA, night, Path(folder, "yasa.csv"))
        tell(f"eight hours of {len(names)} channel(s): spindlecast", ours, "s")
        tell("YASA", peer, "s")
        tell("its time over spindlecast's", peer / ours, "x", least=1)
