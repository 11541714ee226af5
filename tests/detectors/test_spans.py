"""A spindle's own length and band, against the truth and against its event."""

import numpy as np
import pytest

from spindlecast import Event, Pipeline, Settings, Spindle
from tests.support import ONSETS, eeg_info, only, search, sleep_signal

SFREQ = 200


def rows_of(bursts, duration, block=None):
    """bursts: the onset, length, Hz and µV of each."""
    data = sleep_signal(duration=duration, onsets=())
    for onset, length, hz, size in bursts:
        since = np.clip(np.arange(data.shape[1]) / SFREQ - onset, 0, length)
        data += 1e-6 * size * np.abs(np.sin(np.pi * since / length)) ** 0.5 * np.sin(2 * np.pi * hz * since)
    pipeline = Pipeline(eeg_info(), Settings(gate=False, stager="gate"))
    return [row for part in np.split(data, duration * SFREQ // block if block else 1, 1) for row in pipeline.push(part)]


@pytest.mark.parametrize("size", [25, 50, 100])
@pytest.mark.parametrize("length", [0.8, 1.6])
def test_its_length_does_not_grow_with_its_strength(length, size):
    onsets = np.arange(40, 130, 15)
    spindles = only(Spindle, rows_of([(onset, length, 13.5, size) for onset in onsets], 140))
    assert [row.onset for row in spindles] == pytest.approx(onsets, abs=0.2)
    assert np.mean([row.duration for row in spindles]) == pytest.approx(length, abs=0.15)


def test_a_burst_that_waxes_twice_is_covered_whole():
    (spindle,) = only(Spindle, rows_of([(40, 0.8, 13.5, 40), (41.1, 0.8, 13.5, 30)], 50))
    assert (spindle.onset, spindle.onset + spindle.duration) == pytest.approx((40, 41.9), abs=0.15)


def test_an_event_and_its_spindle_have_one_frequency_with_any_blocks():
    rng = np.random.default_rng(0)
    bursts = [(at, rng.uniform(0.7, 2.5), rng.normal(12, 0.1), rng.uniform(12, 30)) for at in range(35, 395, 9)]
    rows = rows_of(bursts, 400)
    spindles, events = only(Spindle, rows), only(Event, rows)
    assert [(row.band, row.frequency) for row in spindles] == [(row.band, row.frequency) for row in events]
    assert len(events) > 30 and {row.band for row in events} == {"slow", "fast"} and rows == rows_of(bursts, 400, 10)


def test_it_ends_at_a_deep_dip_although_the_background_then_swells():
    spindles = only(Spindle, search(sleep_signal())[0])
    assert [row.onset + row.duration for row in spindles] == pytest.approx(np.add(ONSETS, 1.2), abs=0.12)
