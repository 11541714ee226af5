"""A budget that needs no clock: the calls that Python makes for a second of signal.

Work for each sample or step belongs in a station's kernel (docs/architecture.md). One call for each step of the grid
is ten a second. If you must raise a budget, run `python -m benchmarks.speed` before and after.
"""

import sys

import numpy as np
import pytest

from spindlecast import Control, Event, Pipeline, Protocol, Trigger, Unlocated
from spindlecast.simulation.nap import simulate_nap
from tests.support import NREM, eeg_info, only, sleep_signal, slow_wave_signal

SFREQ, SETTLED_S, COUNTED_S = 200, 90, 60
PROTOCOLS = {
    "disarmed": Protocol(seed=0),
    "armed": Protocol(seed=0, arm=True),
    "armed for slow waves": Protocol(seed=0, arm=True, trigger_on="slow_wave"),
}


def calls_a_second(pipeline, data, block_s):
    """Of functions in Python and in C, once all has warmed up; with the rows of that time."""
    pipeline.push_promptly(data[:, : SETTLED_S * SFREQ])
    blocks = np.split(data[:, SETTLED_S * SFREQ :][:, : COUNTED_S * SFREQ], round(COUNTED_S / block_s), axis=1)
    n_calls, rows = 0, []

    def count(frame, event, argument):
        nonlocal n_calls
        n_calls += event in ("call", "c_call")

    pipeline.compile()
    sys.setprofile(count)
    try:
        for block in blocks:
            rows += pipeline.push_promptly(block)
    finally:
        sys.setprofile(None)
    return n_calls / COUNTED_S, rows


@pytest.fixture(scope="module")
def one_channel():
    duration = SETTLED_S + COUNTED_S
    spindles = sleep_signal(SFREQ, duration, np.arange(5, duration, 12), slope=NREM)
    return spindles + slow_wave_signal(SFREQ, duration, np.arange(9, duration - 5, 12))


@pytest.fixture(scope="module")
def all_channels(both):
    return simulate_nap(both.sources, SETTLED_S + COUNTED_S, 0.0, 0).raw.get_data()


@pytest.mark.parametrize(("protocol", "budget"), [("disarmed", 125), ("armed", 135), ("armed for slow waves", 200)])
def test_one_channel(one_channel, protocol, budget):
    pipeline = Pipeline(eeg_info(SFREQ), protocol=PROTOCOLS[protocol], controls=[Control(0, "stage", "N2")])
    calls, rows = calls_a_second(pipeline, one_channel, COUNTED_S)
    assert len(only(Event, rows)) >= 4 and len(only(Trigger, rows)) >= 3
    assert calls <= budget


@pytest.mark.parametrize(("protocol", "budget"), [("disarmed", 500), ("armed", 650), ("armed for slow waves", 630)])
def test_376_channels_through_a_head(both, all_channels, protocol, budget):
    head, commands = both.prepared.heads["both"], [Control(0, "stage", "N2")]
    pipeline = Pipeline(both.info, head=head, protocol=PROTOCOLS[protocol], controls=commands)
    calls, rows = calls_a_second(pipeline, all_channels, COUNTED_S)
    assert len(only(Unlocated, rows)) >= 4 and len(only(Trigger, rows)) >= 3
    assert calls <= budget


def test_a_live_block(one_channel):
    pipeline = Pipeline(eeg_info(SFREQ), protocol=PROTOCOLS["armed"], controls=[Control(0, "stage", "N2")])
    calls, _ = calls_a_second(pipeline, one_channel, 0.01)
    assert calls / 100 <= 43
