"""Memory while eight hours of EDF+ are replayed: python -m benchmarks.long_edf

Five simulated minutes of 64 electrodes at 200 Hz are repeated, beside an EOG at 100 Hz and oxygen at 1 Hz, with the
stages as annotations in the same file. It takes 750 MB on disk for the while. Exits with 1 if the memory grows.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import mne
import numpy as np
import psutil

from benchmarks.speed.common import MISSED, tell
from spindlecast.replay.edf_layout import read_edf_header
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import simulate_nap

PIECE_S, NIGHT_S = 300, 8 * 3600


def write_night(path):
    raw = simulate_nap(template_sources(sensor_info("eeg", 200.0), print), PIECE_S, 0.0, 1).raw
    rows = [(name, "uV", 200, 1e6 * row) for name, row in zip(raw.ch_names, raw.get_data(), strict=True)]
    rows += [("EOG", "uV", 100, rows[0][3][::2]), ("SpO2", "%", 1, 95.0 + np.arange(PIECE_S) % 3)]
    signals = [edfio.EdfSignal(values, rate, label=name, physical_dimension=unit) for name, unit, rate, values in rows]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "room for annotations" * 3)]).write(path)
    sizes, content = read_edf_header(path).sizes, path.read_bytes()
    start, record, room = 256 * (len(sizes) + 1), 2 * sum(sizes), 2 * sizes[-1]
    with path.open("wb") as file:
        file.write(content[:236] + f"{NIGHT_S:<8}".encode() + content[244:start])
        for second in range(NIGHT_S):
            notes = f"+{second}\x14\x14\0" + f"+{second}\x1530\x14Sleep stage 2\x14\0" * (second % 30 == 0)
            first = start + second % PIECE_S * record
            file.write(content[first : first + record - room] + notes.encode().ljust(room, b"\0"))


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        write_night(night := Path(folder, "night.edf"))
        command = [sys.executable, "-m", "spindlecast", "replay", night, "--hypnogram", night, "--out"]
        subprocess.run([*command, Path(folder, "warm"), "--duration", "60"], check=True, stdout=subprocess.DEVNULL)
        replay, sizes, began = psutil.Popen([*command, Path(folder, "run")]), [], time.monotonic()
        while replay.poll() is None:
            sizes += filter(None, [replay.memory_info().rss / 1e6])
            time.sleep(0.2)
        judged = json.loads(Path(folder, "run", "run.json").read_text(encoding="utf-8"))["time"]["judged"]
    second, last = (max(np.array_split(sizes, 8)[eighth]) for eighth in (1, -1))
    tell("judged", judged / 3600, "h", least=7.9)
    tell("speed", NIGHT_S / (time.monotonic() - began), "x real time", least=1)
    tell("most memory", max(sizes), "MB", most=1000)
    tell("its growth from the second hour to the last", last - second, "MB", most=20)
    sys.exit(bool(MISSED))
