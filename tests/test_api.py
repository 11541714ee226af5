import runpy

import mne
import numpy as np
import pandas as pd
import pytest

import spindlecast
from tests.support import NREM, ONSETS, ROOT, eeg_info, sleep_signal

READING = {"sep": "\t", "dtype": {"coupled": "boolean"}}


def test_every_public_name_loads():
    assert all(getattr(spindlecast, name) for name in spindlecast.__all__)
    assert not hasattr(spindlecast, "no_such_name")


def test_detect_gives_the_tables_of_a_replay(nap, cli):
    cli("replay", nap.path, "--out", "run", "--hypnogram", nap.hypnogram)
    found = spindlecast.detect(mne.io.read_raw(nap.path), hypnogram=["W"] + ["N2"] * 11, epoch=10)

    assert len(found.events) > 5
    pd.testing.assert_frame_equal(found.spindles, pd.read_csv("run/spindles.tsv", **READING))
    pd.testing.assert_frame_equal(
        found.events.drop(columns=["sites", "sources"]), pd.read_csv("run/events.tsv", **READING).assign(depth=None)
    )


def test_annotations_land_on_the_spindles_of_a_cropped_recording():
    raw = mne.io.RawArray(sleep_signal(slope=NREM), eeg_info()).set_meas_date(0).crop(2)
    before = raw.get_data()
    raw.set_annotations(spindlecast.detect(raw, band="fast", gate=False).annotations)
    np.testing.assert_allclose(raw.annotations.onset, ONSETS, atol=0.15)
    np.testing.assert_allclose(raw.annotations.onset + raw.annotations.duration - 1.2, ONSETS, atol=0.15)
    assert set(raw.annotations.description) == {"spindle/fast/Cz"}
    np.testing.assert_array_equal(raw.get_data(), before)


def test_nothing_found_gives_empty_tables_and_the_reason():
    found = spindlecast.detect(mne.io.RawArray(sleep_signal(onsets=()), eeg_info()), band="fast", gate=False)
    assert found.spindles.empty and found.events.onset.dtype == float and len(found.annotations) == 0
    assert "No spindle was found in the 30.1 s" in found.notes[-1]


def test_detect_refuses_a_path():
    with pytest.raises(spindlecast.InputError, match="read_raw"):
        spindlecast.detect("nap.edf")


@pytest.mark.long
def test_the_example_of_an_own_loop_runs(nap, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["own_loop.py", str(nap.path)])
    runpy.run_path(ROOT / "examples" / "own_loop.py")
    assert "-lh" in capsys.readouterr().out
