"""The sleep gate's rule that learns the sleeper. tests/detectors/test_accuracy.py has it on real sleep."""

import json
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest

from spindlecast import Baselines, Event, Pipeline, Protocol, Settings, State
from tests.sleep.parts import Scripted
from tests.support import eeg_info, only, run_json, save_fif, table

SFREQ = 100
# Slopes of the background's power, and its size. This sleeper's light sleep is too flat for any general threshold.
WAKE, LIGHT, DEEP = (0.6, 1.0), (1.35, 1.0), (2.8, 1.0)
FAINT, QUIET = (
    (1.24, 1.0),
    (1.35, 1.0),
)  # the first just passes for sleep after that wake; the second does not by itself


def eeg(stage, seconds, seed=0):
    """Volts; Gaussian noise whose power falls as 1/f^slope, and is the same at 22 Hz in every stage."""
    (slope, size), hz = stage, np.fft.rfftfreq(seconds * SFREQ, 1 / SFREQ)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(0, 3e-6 * size, seconds * SFREQ))
    return np.fft.irfft(spectrum * (np.maximum(hz, 1) / 22) ** (-slope / 2))[None]


def with_waves(data, hz, microvolts, length, every):
    since = np.minimum(np.arange(data.shape[1]) / SFREQ % every, length)
    return data + 1e-6 * microvolts * np.sin(np.pi * since / length) * np.sin(2 * np.pi * hz * since)


def open_share(pieces, baselines=None, stager=None, **settings):
    """In the last piece, after its first 15 s."""
    pipeline = Pipeline(eeg_info(SFREQ), Settings(**settings), baselines=baselines, stager=stager)
    pipeline.push(np.hstack([*pieces[:-1], pieces[-1][:, : 15 * SFREQ]]))
    seconds = np.split(pieces[-1][:, 15 * SFREQ :], pieces[-1].shape[1] // SFREQ - 15, axis=1)
    return np.mean([(pipeline.push(second), pipeline.gate.is_open)[1] for second in seconds])


def test_light_sleep_is_told_by_the_sleepers_own_wake():
    wake, sleep = eeg(WAKE, 90), eeg(LIGHT, 120, 1)
    assert open_share([wake, sleep]) > 0.9
    assert open_share([sleep]) == open_share([wake, sleep], gate_rule="fixed") == 0
    assert open_share([wake, sleep, eeg(WAKE, 120, 2)]) == 0


def test_more_gain_is_no_sleep_and_a_restless_first_minute_does_not_hide_it():
    assert open_share([eeg(WAKE, 90), eeg((WAKE[0], 3.0), 200, 1)]) == 0
    assert open_share([eeg((WAKE[0], 2.5), 62), eeg(WAKE, 130, 1), eeg(LIGHT, 120, 2)]) > 0.9


def test_deep_sleep_opens_it_whatever_was_taken_for_wake():
    assert open_share([eeg((WAKE[0], 15.0), 200), eeg(DEEP, 120, 1)]) > 0.9


@pytest.mark.parametrize(("hz", "microvolts", "length"), [(13, 20, 1.2), (2, 120, 0.6)], ids=["spindles", "K"])
def test_the_signs_of_n2_tip_a_drowsy_eeg_and_never_a_waking_one(hz, microvolts, length):
    drowsy = eeg((1.62, 1.0), 200)
    assert open_share([drowsy]) < 0.2 and open_share([with_waves(drowsy, hz, microvolts, length, 15)]) > 0.6
    assert open_share([with_waves(eeg(WAKE, 400), hz, microvolts, length, 15)]) == 0


def test_a_doubtful_n2_holds_the_gate_open_only_for_some_minutes_after_a_spindle():
    class Doubtful(Scripted):
        def score(self, onset, signals):
            return {"N2": 0.85, "N1": 0.15}

    spindle = with_waves(eeg(QUIET, 20, 1), 13, 25, 1.0, 20)
    assert open_share([eeg(QUIET, 30), eeg(QUIET, 60, 2)], stager=Doubtful()) == 0
    assert open_share([eeg(QUIET, 30), spindle, eeg(QUIET, 60, 2)], stager=Doubtful()) > 0.9
    assert open_share([eeg(QUIET, 30), spindle, eeg(QUIET, 210, 3), eeg(QUIET, 60, 2)], stager=Doubtful()) == 0


def test_after_an_epoch_of_rem_a_faint_likeness_to_sleep_does_not_open_it_and_deep_sleep_does():
    faint = [eeg(WAKE, 70), eeg(FAINT, 80, 1), eeg(FAINT, 120, 2)]
    assert open_share(faint, stager=Scripted("W", "W", "N1")) > 0.8
    assert open_share(faint, stager=Scripted("W", "W", "R")) < 0.1
    assert open_share([eeg(WAKE, 70), eeg(DEEP, 80, 1), eeg(DEEP, 60, 2)], stager=Scripted("W", "W", "R")) > 0.9


def test_a_narrow_line_in_the_beta_range_does_not_keep_it_shut():
    sleep = eeg((2.2, 1.0), 120) + 8e-6 * np.sin(2 * np.pi * 22 * np.arange(120 * SFREQ) / SFREQ)
    assert open_share([sleep]) > 0.9 and open_share([sleep], gate_rule="fixed") == 0


def test_it_sees_an_awakening_between_stimuli():
    pipeline = Pipeline(eeg_info(SFREQ), protocol=Protocol(arm=True, per_minute=60))
    pipeline.push(eeg(DEEP, 60))
    for part in np.split(eeg(WAKE, 20, 1), 10, axis=1):
        pipeline.control("test")
        pipeline.push(part)
    assert pipeline.state.state == "gate_closed"


def test_a_long_blanking_does_not_close_it():
    pipeline = Pipeline(eeg_info(SFREQ), protocol=Protocol(arm=True, blank=12))
    pipeline.push(eeg(DEEP, 60))
    pipeline.control("test")
    assert not [row for row in only(State, pipeline.push(eeg(DEEP, 30, 1))) if row.state == "gate_closed"]


def test_a_saved_wake_serves_a_nap_that_begins_asleep(tmp_path):
    first = Pipeline(eeg_info(SFREQ))
    first.push(np.hstack([eeg(WAKE, 90), eeg(LIGHT, 60, 1)]))
    first.baselines().save(tmp_path / "baseline.json")
    assert open_share([eeg((1.5, 1.0), 55, 2)], Baselines.load(tmp_path)) > 0.9
    assert open_share([eeg((1.5, 1.0), 55, 2)]) == 0


def whole_nap():
    sleep = np.hstack([eeg(LIGHT, 70, 1), eeg(DEEP, 60, 2)])
    return np.hstack([eeg(WAKE, 70), with_waves(sleep, 13, 30, 1.2, 7), eeg(WAKE, 20, 3)])


def test_states_and_events_tell_light_from_deep_sleep(cli):
    said = cli("replay", save_fif("nap_raw.fif", whole_nap(), SFREQ), "--out", "run").out
    states, events = table("run/states.tsv"), table("run/events.tsv")
    for time, depth in ((60, "n/a"), (120, "light"), (190, "deep"), (219, "n/a")):
        assert [row["depth"] for row in states if float(row["time"]) < time][-1] == depth
    assert {row["depth"] for row in events if float(row["peak"]) < 140} == {"light"}
    assert {row["depth"] for row in events if float(row["peak"]) > 160} == {"deep"}
    assert "Minutes in each stage" in said and "light NREM" not in said


@pytest.mark.parametrize("arm", [False, True])
@pytest.mark.parametrize("sizes", [[1, 7], [49], [333, 5000, 0]])
@pytest.mark.long
def test_any_block_size_gives_the_same_messages(sizes, arm):
    data = whole_nap()
    whole, cut = (Pipeline(eeg_info(SFREQ), protocol=Protocol(arm=arm, seed=0)) for _ in range(2))
    expected, messages, start = whole.push(data), [], 0
    for size in cycle(sizes):
        messages += cut.push(data[:, start : start + size])
        if (start := start + size) >= data.shape[1]:
            break
    assert messages == expected and cut.baselines() == whole.baselines()
    assert len(only(Event, expected)) > 10 and len(only(State, expected)) > 4


def test_the_operator_is_told_once_of_spindles_behind_a_closed_gate(cli):
    data = with_waves(eeg(WAKE, 420), 13, 20, 1.2, 15)
    said = cli("replay", save_fif("nap_raw.fif", data, SFREQ), "--out", "run").err
    assert said.count("stayed closed for the 5 min") == 1 and "--hypnogram" in said
    assert sum("stayed closed" in note for note in run_json("run")["notes"]) == 1
    assert set(json.loads(Path("run/baseline.json").read_text())["wake"]) == {"Cz"}

    pipeline = Pipeline(eeg_info(SFREQ))
    for piece, advised in ((eeg(WAKE, 420), False), (data, True), (eeg(DEEP, 30), False)):
        pipeline.push(piece)
        assert bool(pipeline.advice) == advised
