from itertools import groupby

import mne
import numpy as np
import pytest

from spindlecast import Block, Hypnogram, Pipeline, Protocol, Settings, Spindle, State, Trigger, detect
from spindlecast.sleep.gate_channels import gate_channels
from tests.support import DATA, NREM, eeg_info, needs_data, only, sleep_signal

SLEEP = sleep_signal(duration=120, onsets=range(5, 120, 6), slope=NREM)
TIMES = np.arange(SLEEP.shape[1]) / 200


def noise(seed, size=5e-6):
    return np.random.default_rng(seed).normal(0, size, len(TIMES))


def states(data, names=("Cz",), **more):
    pipeline = Pipeline(eeg_info(names=names), Settings(band="fast"), channels=["Cz"], **more)
    changes = groupby(only(State, pipeline.push(np.vstack(data))), lambda row: row.state)
    return [(round(next(rows).time), state) for state, rows in changes]


def test_it_opens_in_nrem_closes_in_wake_and_only_sleep_feeds_the_baseline():
    wake = 4 * sleep_signal(duration=120, onsets=range(5, 120, 6))
    data = np.hstack([wake[:, :8000], SLEEP[:, :16000], wake[:, :8000]])
    pipeline = Pipeline(eeg_info(), Settings(band="fast"), protocol=Protocol())
    rows = pipeline.push(data)
    changes = [next(same) for _, same in groupby(only(State, rows), lambda row: row.state)]
    assert [row.state for row in changes[:3]] == ["gate_closed", "warming_up", "detecting"]
    assert 45 < changes[1].time < 52 and changes[2].time - changes[1].time == pytest.approx(30, abs=0.3)
    assert changes[3].state == "arousal" and 120 < changes[3].time < 120.5 and changes[-1].state == "gate_closed"
    assert all(78 < row.time < 121 for row in rows if isinstance(row, Spindle | Trigger))
    assert len(only(Trigger, rows)) >= 6 and sum(pipeline.seconds.values()) == pytest.approx(160)


def test_muscle_in_the_eeg_or_the_emg_closes_it_for_seconds():
    burst = noise(0, 40e-6) * (np.abs(TIMES - 61) < 1)
    sleep = SLEEP + noise(2, 2e-6)  # with nothing above 24 Hz it would be taken for low-passed, and open more slowly
    for data, names in [([sleep + burst], ["Cz"]), ([sleep, noise(1) + burst], ["Cz", "Chin EMG"])]:
        *_, (shut, why), (opened, _) = states(data, names)
        assert (shut, why) == (60, "arousal") and 65 <= opened <= 67
    assert states([SLEEP, noise(1) + burst], ["Cz", "EMG leg"]) == states([SLEEP])


def test_eye_movements_close_it_and_slow_waves_that_reach_the_eog_do_not():
    wave = np.sin(2 * np.pi * 1.5 * TIMES) * np.exp(-0.5 * ((TIMES - 61) / 0.4) ** 2)
    eog = 0.5 * sleep_signal(duration=120, onsets=(), slope=NREM, seed=3)[0]
    assert states([SLEEP, eog + 150e-6 * wave], ["Cz", "LOC"])[-2][1] == "arousal"
    assert states([SLEEP + 200e-6 * wave, eog + 100e-6 * wave], ["Cz", "LOC"]) == states([SLEEP])


def test_a_hypnogram_overrides_the_gate_and_the_operator_both():
    wake = sleep_signal()
    assert states([wake]) == [(0, "gate_closed")]
    assert states([wake], hypnogram=Hypnogram([(0, 60, "N2")]))[-1] == (30, "detecting")
    pipeline = Pipeline(eeg_info(), hypnogram=Hypnogram([(0, 600, "W")]))
    for stage, source, state in [("n2", "operator", "detecting"), ("auto", "hypnogram", "stage_not_searched")]:
        pipeline.control("stage", stage)
        pipeline.push(wake)
        assert (pipeline.gate.source, pipeline.state.state) == (source, state)


def test_after_a_long_gap_sleep_must_show_anew():
    pipeline = Pipeline(eeg_info())
    pipeline.push(SLEEP)
    _, _, closed, opened, *_ = only(State, pipeline.push(Block(SLEEP, gap=2000)))
    assert (closed.state, opened.state) == ("gate_closed", "detecting") and opened.time > 137


def test_it_reads_central_eeg_even_when_meg_is_searched():
    names = ["MEG 0111", "Fp1", "EEG C4-M1", "Cz", "E1-M2", "ROC", "EMG1"]
    info = mne.create_info(names, 200, ["mag"] + ["eeg"] * 6)
    assert gate_channels(info, ["MEG 0111"]) == (("Cz", "EEG C4-M1"), ("E1-M2", "ROC"), ("EMG1",))


@needs_data
@pytest.mark.parametrize("name", ["S001R01.edf", "Subject00_1.edf"])
@pytest.mark.parametrize("band", [None, "sigma"])
def test_real_wake_gives_no_trigger(name, band):
    raw = mne.io.read_raw(DATA / "wake" / name, preload=True)
    raw = mne.io.RawArray(np.tile(raw.get_data()[:, : -2 * round(raw.info["sfreq"])], 3), raw.info)  # past any warm-up
    assert detect(raw, band=band, head="none").triggers.empty
    assert name == "S001R01.edf" or band or len(detect(raw, head="none", gate=False).triggers) > 5


@needs_data
def test_real_nrem_with_eog_and_emg_keeps_it_open():
    found = detect(mne.io.read_raw(DATA / "sleep" / "SampleSetUnscored.set"))
    assert "LEOG, REOG, EMG" in " ".join(found.notes)
    assert found.seconds["detecting"] > 0.85 * sum(found.seconds.values())
