"""The nap that all parts use, and how they time and tell."""

import os
import sys
import time
from functools import cache
from pathlib import Path

import mne
import numpy as np

from spindlecast import template_head
from spindlecast.inverse.cache import cache_folder
from spindlecast.simulation.brains import sensor_info, template_sources
from spindlecast.simulation.nap import simulate_nap

os.environ["LSLAPICFG"] = str(Path(__file__).resolve().parents[2] / "spindlecast" / "stream" / "loopback.cfg")
os.environ["MNE_USE_NUMBA"] = "false"

SFREQ, NAP_S, BLOCK = 600, 300, 6
COMMAND = [sys.executable, "-m", "spindlecast"]
MISSED = []


@cache
def nap():
    """Five simulated minutes of N2. They are kept in the cache: 270 MB."""
    if not (path := cache_folder() / "benchmark_raw.fif").exists():
        simulate_nap(template_sources(sensor_info("both", SFREQ), print), NAP_S, 0.0, 0).raw.save(path)
    return mne.io.read_raw(path)


@cache
def head():
    return template_head(nap().info)


def timed(work, times):
    """The median seconds of so many calls."""
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def tell(words, value, unit="", most=None, least=None):
    met = (most is None or value <= most) and (least is None or value >= least)
    target = "" if most is least is None else f"at most {most:g}" if least is None else f"at least {least:g}"
    print(f"  {words:66}{value:9.3g} {unit:12}{target}{'' if met else '  MISSED'}", flush=True)
    if not met:
        MISSED.append(words)
