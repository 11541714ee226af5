import numpy as np
import pytest
from scipy import signal

from spindlecast import Baselines, Event, InputError, Pipeline, Protocol, Settings, Spindle, Trigger
from spindlecast.base.settings import parse_band
from spindlecast.detectors.oscillation import STEADY, STEADY_HZ, STEADY_SHARE, Measures, Oscillation, measure_stack
from spindlecast.preprocessing.conveyor import Conveyor, buffer
from tests.support import NREM, ONSETS, ROOT, column, eeg_info, only, run_json, save_fif, search, sleep_signal, table

TIMES = np.arange(60 * 200) / 200
BOTH = pytest.mark.parametrize("detector", ["unified", "rhythm"])


def found(data, detector="rhythm", **settings):
    settings = Settings(**{"band": "sigma", "gate": False, "detector": detector} | settings)
    return Pipeline(eeg_info(), settings, protocol=Protocol()).push(data)


def during(start, length):
    return (start < TIMES) & (start + length > TIMES)


@pytest.mark.parametrize("sfreq", [50, 200, 390])
@pytest.mark.parametrize("hz", [9, 10.5, 11.3, 13.5, 15.7, 17])
def test_a_pure_sine_has_most_of_the_share_within_the_band_and_none_outside(sfreq, hz):
    sine = 10 * np.sin(2 * np.pi * hz * np.arange(4 * sfreq) / sfreq)[:, None].astype(np.float32)
    rows, stack = buffer(sfreq, 1), measure_stack(sfreq, 1, 1)
    conveyor = Conveyor(sfreq, [Oscillation(parse_band("sigma"), sfreq, 1).station(rows, Measures(stack, 0))], [rows])
    conveyor.push(sine)
    power, share, frequency = stack[0, [STEADY, STEADY_SHARE, STEADY_HZ], conveyor.piece.length - 1, 0]
    assert 0.7 < share < 1.2 if 11 < hz < 16 else share == 0
    assert not 11 < hz < 16 or frequency == pytest.approx(hz, abs=0.1)
    assert hz != 13.5 or power == pytest.approx(25, rel=0.05)


@BOTH
@pytest.mark.parametrize("hz", [11.4, 13.5, 15.6])
def test_spindles_are_found_and_trigger_across_the_band(hz, detector):
    rows = found(sleep_signal(frequency=hz, slope=NREM), detector)
    np.testing.assert_allclose([row.frequency for row in only(Spindle, rows)], [hz] * 4, atol=0.2)
    np.testing.assert_allclose([row.time - 0.5 for row in only(Trigger, rows)], ONSETS, atol=0.25)


def muscle():
    noise = np.random.default_rng(0).normal(0, 150e-6, len(TIMES))
    return signal.sosfilt(signal.butter(2, 5, "highpass", fs=200, output="sos"), noise) * during(45, 1.5)


FOOLERS = {
    "muscle": muscle(),
    "alpha": 60e-6 * np.sin(2 * np.pi * 10 * TIMES) * np.sin(np.pi * (TIMES - 45) / 2) * during(45, 2),
}


@BOTH
@pytest.mark.parametrize("kind", FOOLERS)
def test_what_fools_the_papers_rule_is_rejected(kind, detector, monkeypatch):
    monkeypatch.setattr("spindlecast.preprocessing.conditioning.DEAF_HZ", 0)  # so that muscle reaches the detectors
    data = sleep_signal(onsets=(), slope=NREM) + FOOLERS[kind]
    assert only(Spindle, found(data, "mylonas"))
    assert not [row for row in found(data, detector) if isinstance(row, Spindle | Event | Trigger)]


@BOTH
def test_a_lasting_rhythm_within_the_band_is_no_spindle(detector):
    data = sleep_signal(onsets=(54,), frequency=10.5) + 30e-6 * np.sin(2 * np.pi * 10.5 * TIMES) * during(40, 6)
    rows = found(data, detector, band="slow")
    assert [round(row.peak - 0.5) for row in rows if isinstance(row, Spindle | Event)] == [54, 54]


@BOTH
def test_following_learns_the_sleepers_frequency_and_then_leaves_other_rhythms_out(detector):
    data = sleep_signal(duration=130, onsets=range(35, 115, 5), frequency=14.6)
    data += sleep_signal(duration=130, onsets=(120,), frequency=11.7) - sleep_signal(duration=130, onsets=())
    plain, _ = search(data, band="sigma", detector=detector)
    following, pipeline = search(data, band="sigma", detector=detector, follow=True)
    assert (len(only(Spindle, plain)), len(only(Spindle, following))) == (17, 16)
    assert pipeline.baselines().searches[0].frequency == pytest.approx(14.6, abs=0.1)
    again = Pipeline(eeg_info(names=["E0"]), pipeline.settings)
    assert [row for part in np.array_split(data, 371, axis=1) for row in again.push(part)] == following


@pytest.mark.parametrize("detector", ["unified", "rhythm", "mylonas"])
def test_a_saved_baseline_takes_the_place_of_the_warm_up(cli, detector):
    common = ["--no-gate", "--band", "fast", "--detector", detector, "--out"]
    cli("replay", save_fif("first_raw.fif", sleep_signal()), *common, "first")
    save_fif("next_raw.fif", sleep_signal(500, 20, (2, 8), seed=1), 500)
    cli("replay", "next_raw.fif", *common, "next", "--baseline", "first")
    np.testing.assert_allclose(column("next/spindles.tsv", "peak"), [2.6, 8.6], atol=0.15)
    assert len(table("next/triggers.tsv")) == 2 and run_json("next")["time"]["judged"] == 20

    assert "in band slow" in cli("replay", "next_raw.fif", "--baseline", "first", "--detector", "rhythm", expect=2).err
    save_fif("other_raw.fif", sleep_signal(), names=["C3"])
    assert "other channels" in cli("replay", "other_raw.fif", *common, "x", "--baseline", "first", expect=2).err
    assert "no baseline" in cli("replay", "next_raw.fif", "--baseline", "first/run.json", expect=2).err


def test_the_baseline_of_format_1_opens():
    saved = Baselines.load(ROOT / "tests" / "samples" / "baseline-1.json")
    pipeline = Pipeline(eeg_info(), Settings(band="fast", gate=False), baselines=saved)
    assert len(only(Spindle, pipeline.push(sleep_signal(duration=8, onsets=(3,))))) == 1
    with pytest.raises(InputError, match="is empty"):
        Pipeline(eeg_info(), baselines=Pipeline(eeg_info()).baselines())
