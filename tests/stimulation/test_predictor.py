"""What the phase predictor learns, what it must not learn, and what it knows of its own error."""

import numpy as np
import pytest

from spindlecast import Baselines, Pipeline, Protocol, Settings, Trigger, Withheld
from tests.support import eeg_info, only, slow_wave_signal, with_spindles, wrapped, zero_phase

SFREQ, PEAKS = 200.0, np.arange(32.0, 198, 4)


def run(data, baselines=None, **protocol):
    protocol = Protocol(**{"phase": 0, "latency": 0.02, "seed": 0} | protocol)
    pipeline = Pipeline(eeg_info(SFREQ), Settings(band="fast", gate=False), protocol=protocol, baselines=baselines)
    return pipeline.push(data), pipeline


def spindles(peaks=PEAKS, duration=200, seed=0):
    return with_spindles(slow_wave_signal(SFREQ, duration, seed=seed), SFREQ, peaks)


def errors(triggers, data):
    return wrapped(zero_phase(data[0], SFREQ, (11, 16), [row.stimulate_at for row in triggers], order=3))


def test_the_sine_serves_until_enough_is_learnt_and_the_error_is_then_known():
    triggers = only(Trigger, run(data := spindles())[0])
    known = [row.expected_error is not None for row in triggers]
    assert not known[0] and all(known[3:]) and np.abs(errors(triggers, data)).mean() < 15


def test_the_amplifiers_delay_is_made_good():
    triggers = only(Trigger, run(data := spindles(), amplifier_delay=0.012)[0])
    assert errors(triggers, data).mean() == pytest.approx(-0.012 * 13.5 * 360, abs=8)
    assert min(row.stimulate_at - row.time for row in triggers) >= 0.02 - 1e-6


def test_a_phase_in_doubt_is_withheld():
    usual = only(Trigger, run(data := spindles())[0])
    limit = float(np.median([row.expected_error for row in usual[3:]]))
    rows = run(data, max_phase_error=limit)[0]
    assert [row.time for row in only(Trigger, rows)] == [
        row.time for row in usual if (row.expected_error or 90) <= limit
    ]
    assert {row.reason for row in only(Withheld, rows)} == {"phase_in_doubt"}


def test_it_is_saved_with_the_baseline_and_serves_only_the_same_latency(tmp_path):
    run(spindles())[1].baselines().save(tmp_path / "baseline.json")
    saved, short = Baselines.load(tmp_path / "baseline.json"), spindles([5, 9, 13], 16, seed=1)
    triggers = only(Trigger, run(short, saved)[0])
    assert (
        len(triggers) == 3
        and all(row.expected_error for row in triggers)
        and np.abs(errors(triggers, short)).max() < 30
    )
    assert [row.expected_error for row in only(Trigger, run(short, saved, latency=0.04)[0])] == [None] * 3


@pytest.mark.parametrize("armed", [True, False])
def test_it_learns_nothing_from_a_stimulus_artefact(armed):
    """A disarmed run gives no stimulus, and so takes the same burst for the sleeper's own."""

    def learnt(size):
        data = slow_wave_signal(SFREQ, 100)
        protocol = Protocol(arm=armed, phase=0, blank=0.6, sensitivity=0, seed=0)
        pipeline = Pipeline(eeg_info(SFREQ), Settings(band="fast", gate=False), protocol=protocol)
        for second, block in enumerate(np.split(data, 100, axis=1)):
            if second % 8 == 7 and second < 30:  # before the warm-up is over, so that only these tests trigger
                pipeline.control("test")
                block[0, 20:140] += size * np.hanning(120) * np.sin(2 * np.pi * 14 * np.arange(120) / SFREQ)
            pipeline.push(block)
        return pipeline.baselines().predictors[0].sums()

    clean, dirty = learnt(0), learnt(40e-6)
    assert (np.linalg.norm(dirty - clean) < 0.01 * np.linalg.norm(clean)) == armed
