"""Slow waves, and their phase at spindles, against planted truths and real sleep."""

import mne
import numpy as np
import pytest
from scipy import signal

from benchmarks.sleep import slow_waves
from spindlecast import Block, Event, Pipeline, Settings, SlowWave, Spindle, detect
from tests.support import (
    DATA,
    column,
    eeg_info,
    needs_data,
    only,
    save_fif,
    slow_wave_signal,
    table,
    with_spindles,
    wrapped,
    zero_phase,
)

TROUGHS = np.arange(40.0, 195, 6)


def rows_of(data, sfreq=100.0, size=None, **settings):
    info = eeg_info(sfreq, [f"E{number}" for number in range(len(data))])
    pipeline, size = Pipeline(info, Settings(gate=False, **settings), slow_waves=True), size or data.shape[1]
    rows = [row for start in range(0, data.shape[1], size) for row in pipeline.push(data[:, start : start + size])]
    return rows + pipeline.finish()


def large(rows):
    return [wave for wave in only(SlowWave, rows) if wave.strength > 4]


@pytest.mark.parametrize("sfreq", [50.0, 128.0, 500.0])
def test_planted_waves_are_found_on_time_and_soon(sfreq):
    waves = large(rows_of(slow_wave_signal(sfreq, troughs=TROUGHS), sfreq))
    np.testing.assert_allclose([wave.trough for wave in waves], TROUGHS, atol=0.1)
    np.testing.assert_allclose([wave.peak for wave in waves], TROUGHS + 0.5 / 0.9, atol=0.1)
    assert np.median([wave.amplitude for wave in waves]) == pytest.approx(240, rel=0.2)
    assert all(wave.start < wave.trough < wave.peak < wave.end < wave.detected_at < wave.end + 0.7 for wave in waves)


def test_they_are_measured_against_the_sleepers_own_size():
    data = slow_wave_signal(troughs=TROUGHS)
    full, tenth = (only(SlowWave, rows_of(data * gain)) for gain in (1, 0.1))
    assert [wave.trough for wave in full] == pytest.approx([wave.trough for wave in tenth], abs=0.002)


def test_a_wave_at_many_sites_is_listed_once_where_it_is_largest():
    data = np.vstack([gain * slow_wave_signal(troughs=TROUGHS, seed=seed) for seed, gain in enumerate((1, 2, 1.2))])
    waves = large(rows_of(data))
    assert [(wave.site, wave.extent) for wave in waves] == [("E1", 3)] * len(TROUGHS)


def test_none_is_found_in_bad_signal_or_a_gap_and_no_phase_is_claimed_just_after():
    data = with_spindles(slow_wave_signal(troughs=TROUGHS), 100, [102.5])
    data[0, 9990:10010] = np.nan
    pipeline = Pipeline(eeg_info(100.0), Settings(gate=False), slow_waves=True)
    rows = pipeline.push(data[:, :14750]) + pipeline.push(Block(data[:, 15250:], gap=500))
    np.testing.assert_allclose([wave.trough for wave in large(rows)], np.setdiff1d(TROUGHS, [100, 148, 154]), atol=0.1)
    (event,) = [event for event in only(Event, rows) if abs(event.peak - 102.5) < 0.5]
    assert (event.slow_wave_phase, event.coupled) == (None, None)


@pytest.mark.parametrize("detector", ["unified", "rhythm", "mylonas-offline"])
def test_planted_coupling_is_recovered(detector):
    planted = np.resize([-40, 0, 50, 180, None], len(TROUGHS))  # the last lies between two waves
    peaks = [
        trough + (3 if phase is None else (phase + 180) / 360 / 0.9)
        for trough, phase in zip(TROUGHS, planted, strict=True)
    ]
    data = with_spindles(slow_wave_signal(troughs=TROUGHS, cycles=2), 100, peaks)
    rows, on_wave = rows_of(data, band="fast", detector=detector), planted != None  # noqa: E711
    for kind in (Spindle, Event):
        found = [min(only(kind, rows), key=lambda row, peak=peak: abs(row.peak - peak)) for peak in peaks]
        errors = wrapped(np.array([row.slow_wave_phase for row in found])[on_wave] - planted[on_wave].astype(float))
        assert np.abs(errors).mean() < 20 and abs(errors.mean()) < 12
        coupled = np.array([row.coupled for row in found])
        assert coupled[on_wave].tolist() == [phase != 180 for phase in planted[on_wave]]
        assert coupled[~on_wave].mean() <= 0.2


def test_any_block_size_gives_the_same_rows():
    data = with_spindles(slow_wave_signal(250.0, 80, TROUGHS), 250, TROUGHS + 0.5)
    rows = rows_of(data, 250.0)
    assert len(only(SlowWave, rows)) > 6 and all(rows_of(data, 250.0, size) == rows for size in (7, 333))


def test_a_pipeline_gives_them_only_when_asked():
    assert not only(SlowWave, Pipeline(eeg_info(100.0), Settings(gate=False)).push(slow_wave_signal(troughs=TROUGHS)))


def test_a_run_lists_them_and_its_baseline_spares_the_next_the_warm_up(cli):
    cli("replay", save_fif("a_raw.fif", slow_wave_signal(troughs=TROUGHS), 100), "--no-gate", "--out", "a")
    assert (column("a/slow_waves.tsv", "strength") > 4).sum() == len(TROUGHS)
    short = save_fif("b_raw.fif", with_spindles(slow_wave_signal(duration=15, troughs=[8]), 100, [8.55]), 100)
    cli("replay", short, "--no-gate", "--baseline", "a", "--out", "b")
    assert np.abs(column("b/slow_waves.tsv", "trough") - 8).min() < 0.1
    assert [row["coupled"] for row in table("b/events.tsv")] == ["True"]


@pytest.mark.parametrize(
    ("corner", "stated", "words"), [(0.05, True, None), (0.5, True, "at 0.5 Hz"), (1.0, False, "seems")]
)
def test_a_high_pass_that_shifts_the_phase_is_told_of(corner, stated, words):
    data = signal.sosfilt(signal.butter(2, corner, "highpass", fs=100, output="sos"), slow_wave_signal())
    raw = mne.io.RawArray(data, eeg_info(100.0))
    with raw.info._unlock():
        raw.info["highpass"] = corner * stated
    notes = [note for note in detect(raw, gate=False).notes if "high-pass" in note]
    assert (words in notes[0]) if words else not notes


def test_the_conditioning_filters_do_not_shift_the_phase():
    data = with_spindles(slow_wave_signal(), 100, TROUGHS)
    events = only(Event, rows_of(data, band="fast"))
    true = zero_phase(data[0], 100, (0.5, 2), [event.envelope_peak for event in events])
    assert np.median(np.abs(wrapped([event.slow_wave_phase for event in events] - true))) < 5


@needs_data
@pytest.mark.long
def test_on_real_sleep_the_phase_is_that_of_hindsight():
    result = slow_waves.against_zero_phase(DATA)
    assert result["spindles"] > 500 and result["error"] < 10
