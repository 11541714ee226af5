"""An electrode that comes loose."""

import mne
import numpy as np
import pytest
from scipy import signal

from benchmarks.sleep.recordings import at_mastoids, nap, volunteers
from spindlecast import Pipeline, Protocol, Settings, State, Trigger
from tests.sleep.parts import SFREQ, deep_sleep
from tests.support import DATA, eeg_info, needs_data, only, slow_wave_signal

NAMES = ["F3", "Fz", "F4", "C3", "C4", "Cz"]
PROTOCOL = Protocol(trigger_on="slow_wave", target=NAMES[:3], seed=0)


def sway(sfreq, seconds, start, end, volts):
    times = np.arange(seconds * sfreq) / sfreq
    sections = signal.butter(2, (0.3, 2), "bandpass", fs=sfreq, output="sos")
    values = signal.sosfilt(sections, np.random.default_rng(0).normal(size=len(times)))
    return volts * values / values.std() * np.clip(np.minimum(times - start, end - times), 0, 1)


def run(data, sfreq=SFREQ, size=10**6, names=NAMES, protocol=PROTOCOL, **settings):
    pipeline = Pipeline(eeg_info(sfreq, names), Settings(band="fast", **settings), protocol=protocol)
    rows = [row for start in range(0, data.shape[1], size) for row in pipeline.push(data[:, start : start + size])]
    return rows, [note for note in pipeline.notes if "loose" in note]


def test_it_is_left_out_within_seconds_said_once_and_taken_back():
    data = 0.6 * deep_sleep(220) + np.vstack([0.5 * slow_wave_signal(SFREQ, 220, seed=seed) for seed in range(1, 7)])
    assert run(data)[1] == []
    data[0] += sway(SFREQ, 220, 60, 110, 8e-5) + sway(SFREQ, 220, 160, 220, 8e-5)
    rows, notes = run(data)
    assert len(notes) == 1 and "left out whenever they do so: F3." in notes[0]
    states = only(State, rows)
    for time, bad in ((59, ()), (70, ("F3",)), (109, ("F3",)), (150, ()), (170, ("F3",))):
        assert [state for state in states if state.time < time][-1].bad_channels == bad
    sites = [row.site for row in only(Trigger, rows) if 68 < row.time < 110]
    assert len(sites) >= 10 and "F3" not in sites
    assert run(data, size=37) == (rows, notes)
    unguarded, notes = run(data, gate=False)
    assert not notes and "F3" in [row.site for row in only(Trigger, unguarded) if 68 < row.time < 110]


@needs_data
@pytest.mark.long
def test_it_is_found_in_every_volunteer_and_never_in_clean_sleep_or_wake():
    for sleeper in volunteers(DATA):
        whole = nap(DATA, sleeper, ("W", "N1", "N2", "N3")).raw
        assert run(whole.get_data(), 250, names=whole.ch_names)[1] == []
        data = at_mastoids(DATA, sleeper, "N3", NAMES, 120)
        data[2] += sway(250, 120, 60, 120, 7e-5)
        rows, notes = run(data, 250)
        assert ["do so: F4." in note for note in notes] == [True]
        assert "F4" not in [row.site for row in only(Trigger, rows) if row.time > 70]
    awake = mne.io.read_raw(DATA / "wake" / "S001R01.edf").rename_channels(lambda name: name.strip("."))
    assert run(awake.get_data(), 160, names=awake.ch_names)[1] == []


@needs_data
@pytest.mark.long
def test_a_few_electrodes_that_are_stored_against_one_among_them_are_not_taken_for_loose():
    names = ["Fz", "Cz", "C3", "C4", "TP9", "TP10"]  # against FCz
    for sleeper in volunteers(DATA):
        data = nap(DATA, sleeper, ("N2", "N3")).raw.get_data(names)
        assert run(data, 250, names=names, protocol=None)[1] == [], sleeper
        data[2, : 120 * 250] += sway(250, 120, 60, 120, 7e-5)
        assert ["do so: C3." in note for note in run(data, 250, names=names, protocol=None)[1]] == [True], sleeper
