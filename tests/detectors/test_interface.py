"""What every causal detector of the catalogue must do, and examples/rms_detector.py too."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

from spindlecast import Event, Pipeline, Protocol, Settings, Trigger
from spindlecast.base.catalogue import DETECTORS
from tests.support import NREM, ONSETS, ROOT, column, eeg_info, only, run_json, save_fif, sleep_signal

CAUSAL = ["rms", *(name for name, entry in DETECTORS.items() if not entry.is_offline)]


@pytest.fixture
def _rms():
    importlib.reload(importlib.import_module("examples.rms_detector"))
    yield
    del DETECTORS["rms"]


@pytest.mark.usefixtures("_rms")
@pytest.mark.parametrize("name", CAUSAL)
def test_it_finds_spindles_on_time_and_triggers_whatever_the_blocks(name):
    def rows(size):
        pipeline = Pipeline(eeg_info(), Settings(detector=name, band="sigma", gate=False), protocol=Protocol())
        return [row for block in np.split(sleep_signal(), 12000 // size, axis=1) for row in pipeline.push(block)]

    found = rows(12000)
    slack = 0.15 if name == "unified" else 0.1  # its causal `peak` is about 0.1 s early
    np.testing.assert_allclose([event.peak for event in only(Event, found)], np.add(ONSETS, 0.6), atol=slack)
    assert len(only(Trigger, found)) == len(ONSETS) and rows(30) == found


@pytest.mark.usefixtures("_rms")
@pytest.mark.parametrize("name", CAUSAL)
def test_its_baseline_is_saved_for_the_next_nap(name, cli):
    options = ["--detector", name, "--band", "sigma", "--no-gate"]
    cli("replay", save_fif("first_raw.fif", sleep_signal()), *options, "--out", "first")
    second = save_fif("second_raw.fif", sleep_signal(duration=12, onsets=(3,)))
    cli("replay", second, *options, "--baseline", "first", "--out", "second")
    assert run_json("second")["time"]["judged"] == 12 and len(column("second/events.tsv", "peak")) == 1


def test_the_example_runs_as_a_script(tmp_path):
    path = save_fif(tmp_path / "nap_raw.fif", sleep_signal(duration=90, onsets=(70, 80), slope=NREM))
    said = subprocess.check_output([sys.executable, ROOT / "examples" / "rms_detector.py", path], text=True)
    assert said.count("Cz") == 2
