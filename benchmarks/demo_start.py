"""Seconds from starting the demo to its first labelled event: with empty caches, and again with full ones.

    python -m benchmarks.demo_start

Exits with 1 if either misses the target.
"""

import os
import re
import subprocess
import sys
import tempfile
import time

TARGET_S = 20


def first_event(folder: str) -> float:
    caches = {name: f"{folder}/{name}" for name in ("SPINDLECAST_CACHE", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX")}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    command, start = [sys.executable, "-m", "spindlecast", "demo", "--broker", "embedded:0"], time.monotonic()
    with subprocess.Popen(command, cwd=folder, env=os.environ | caches, stdout=subprocess.PIPE, text=True) as demo:
        times = [time.monotonic() - start for line in demo.stdout if re.search(r"event .*-[lr]h", line)]
    return times[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        first, later = first_event(scratch), first_event(scratch)
    print(f"first run {first:.1f} s, later runs {later:.1f} s (target {TARGET_S})")
    sys.exit(max(first, later) >= TARGET_S)
