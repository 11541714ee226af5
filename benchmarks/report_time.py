"""The report's time and memory for a simulated nap of 90 min, 376 channels and 600 Hz.

python -m benchmarks.report_time FOLDER

It writes 5 GB there, and keeps them for the next call. The nap is 5 simulated minutes, repeated.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import mne

folder, command = Path(sys.argv[1]), [sys.executable, "-m", "spindlecast"]
folder.mkdir(exist_ok=True)
piece, nap, run = folder / "piece_raw.fif", folder / "nap_raw.fif", folder / "run"
if not nap.exists():
    options = ["--modality", "both", "--sfreq", "600", "--duration", "300", "--wake", "0"]
    subprocess.run([*command, "simulate", "--out", piece, *options], check=True)
    mne.set_log_level("error")
    raw = mne.concatenate_raws([mne.io.read_raw(piece) for _ in range(18)])
    raw.set_annotations(None).save(nap)
if not run.exists():
    subprocess.run([*command, "replay", nap, "--out", run, "--arm"], check=True)

began = time.monotonic()
with subprocess.Popen([*command, "report", run], stdout=subprocess.PIPE, text=True) as report:
    for line in report.stdout:
        print(f"{time.monotonic() - began:6.1f} s  {line}", end="", flush=True)
    _, status, usage = os.wait4(report.pid, 0)
assert status == 0
print(f"{time.monotonic() - began:.0f} s (target 120), {usage.ru_maxrss / 1e6:.2f} GB (target 2)")
