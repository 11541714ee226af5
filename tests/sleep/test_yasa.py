"""The features and the trees against YASA's and LightGBM's own."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest

from spindlecast import detect
from spindlecast.sleep.yasa import trees
from spindlecast.sleep.yasa.features import NAMES
from spindlecast.sleep.yasa.stager import Scaler, YasaStager
from tests.sleep.parts import SFREQ, Scripted, deep_sleep
from tests.support import eeg_info

KINDS, N_EPOCHS = ("eeg", "eog", "emg"), 24


@pytest.fixture(scope="module")
def raw():
    """At 250 Hz. Each epoch has a slope, a size and a rhythm of its own."""
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(7500, 1 / 250)
    slopes, sizes, peaks = rng.uniform((0.8, 1, 6), (2.6, 3, 15), (3, N_EPOCHS, 1, 3)).transpose(3, 0, 1, 2)
    gains = sizes * (np.maximum(hz, 0.7) / 10) ** (-slopes / 2) * (1 + 3 * np.exp(-((hz - peaks) ** 2)))
    data = np.fft.irfft(np.fft.rfft(rng.normal(0, 6e-6, (3, N_EPOCHS, 7500))) * gains).reshape(3, -1)
    return mne.io.RawArray(data, mne.create_info(["C4", "LOC", "Chin"], 250, list(KINDS)))


@pytest.fixture(scope="module")
def staging(raw):
    """YASA's, by the kinds of channel."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import lightgbm  # noqa: F401
            import yasa
        except OSError as error:
            pytest.skip(f"LightGBM lacks its OpenMP library: {error}")

        found = {}
        for kinds in (KINDS[:1], KINDS[:2], KINDS[::2], KINDS):
            names = {f"{kind}_name": raw.ch_names[KINDS.index(kind)] for kind in kinds}
            theirs = yasa.SleepStaging(raw, **names)
            found[kinds] = theirs, theirs.get_features(), theirs.predict().proba
    return found


def features_of(epochs):
    stager = YasaStager()
    stager.load(KINDS)
    return [stager.features(30.0 * number, signals) for number, signals in enumerate(epochs)]


@pytest.mark.long
def test_over_a_long_night_the_scaled_means_come_to_be_yasas(staging):
    """The same epochs again and again, so that the past has the percentiles that YASA took from the whole."""
    _, expected, _ = staging[KINDS]
    scaler = Scaler("eeg", trees.read_trees(trees.classifier_file(KINDS)))
    rows = expected[[f"eeg_{name}" for name in NAMES]].to_numpy(float)
    *_, last = (pd.DataFrame(map(scaler.push, rows), columns=scaler.names) for _ in range(50))
    for name in NAMES:
        ours, theirs = (table[f"eeg_{name}_p2min_norm"][3:] for table in (last, expected))
        assert np.corrcoef(ours, theirs)[0, 1] > 0.999 and np.abs(ours - theirs).mean() < 0.25, name


def test_an_epochs_features_are_yasas(staging):
    theirs, expected, _ = staging[KINDS]
    filtered = mne.filter.filter_data(theirs.data, 100, 0.4, 30).reshape(3, N_EPOCHS, -1)
    ours = features_of(dict(zip(KINDS, epoch, strict=True)) for epoch in filtered.swapaxes(0, 1))
    assert set(ours[0]) == set(expected)
    for name in expected:
        if not name.endswith("norm"):
            np.testing.assert_allclose([row[name] for row in ours], expected[name], rtol=1e-4, atol=1e-5, err_msg=name)


def test_the_signal_that_a_run_gives_its_stager_has_those_features_too(raw, staging):
    """They differ a little, since YASA's filter sees past the ends of an epoch."""
    detect(raw, stager=(listener := Scripted()))
    ours, expected = features_of(listener.signals), staging[KINDS][1]
    assert len(ours) == N_EPOCHS
    for name in expected:
        if not name.endswith("norm"):
            errors = np.abs([row[name] for row in ours] - expected[name])
            assert np.median(errors) < (0.2 if name.endswith(("skew", "kurt")) else 0.15 * expected[name].std()), name


@pytest.mark.parametrize("kinds", [KINDS[:1], KINDS[:2], KINDS[::2], KINDS], ids="+".join)
def test_the_trees_give_lightgbms_probabilities(staging, kinds):
    _, features, expected = staging[kinds]
    read = trees.read_trees(trees.classifier_file(kinds))
    ours = [read.probabilities(row) for row in features[read.names].to_numpy()]
    np.testing.assert_allclose(ours, expected[["N1", "N2", "N3", "REM", "WAKE"]], atol=1e-6)


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_without_the_classifier_the_gate_names_the_stages_and_that_is_said(fault, monkeypatch, tmp_path):
    (tmp_path / "damaged.joblib").write_bytes(b"no trees")
    if fault == "missing":
        monkeypatch.setattr(trees, "find_spec", lambda name: None)
    else:
        monkeypatch.setattr("spindlecast.sleep.yasa.stager.classifier_file", lambda kinds: tmp_path / "damaged.joblib")
    found = detect(mne.io.RawArray(deep_sleep(95), eeg_info(SFREQ)))
    assert found.stages.scorer.tolist() == ["gate"] * 3 and found.stages.stage[2] == "N3"
    assert sum("YASA" in note and "gate names the stages" in note for note in found.notes) == 1
