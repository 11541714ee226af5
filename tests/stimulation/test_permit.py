"""What stops a stimulus although the stage is searched."""

import mne
import numpy as np
import pytest
from scipy import signal

from benchmarks.sleep import stages, wakings
from spindlecast import Control, Hypnogram, Pipeline, Protocol, Settings, Stager, Trigger, Withheld
from tests.sleep.parts import SFREQ, Scripted, deep_sleep, wake
from tests.support import DATA, eeg_info, needs_data, only, with_spindles

WAVES = {"arm": True, "trigger_on": "slow_wave", "arousal_pause": 0, "per_minute": 60, "seed": 0}
SLEEP = deep_sleep(150)
TIMES = np.arange(SLEEP.shape[1]) / SFREQ
ALL_N2 = Hypnogram([(0, 1000, "N2")])
OPERATOR = [Control(0.0, "stage", "N2")]


def run(data, protocol=None, info=None, hypnogram=None, controls=(), stager=None, **settings):
    """The times of the triggers, the withheld ones, and the pipeline."""
    pipeline = Pipeline(
        info or eeg_info(SFREQ), Settings(band="fast", **settings), channels=["Cz"], hypnogram=hypnogram,
        protocol=Protocol(**WAVES | (protocol or {})), controls=controls, stager=stager,
    )  # fmt: skip
    rows = pipeline.push(data)
    return np.array([row.time for row in only(Trigger, rows)]), only(Withheld, rows), pipeline


def between(times, start, end):
    return int(np.sum((times > start) & (times < end)))


def noise(low, high, microvolts, start, end):
    sections = signal.butter(2, (low, high), "bandpass", fs=SFREQ, output="sos")
    values = signal.sosfilt(sections, np.random.default_rng(1).normal(size=len(TIMES)))
    return 1e-6 * microvolts * values / values.std() * np.clip(np.minimum(TIMES - start, end - TIMES) * 4, 0, 1)


def eyes(shape):
    """The sleep, with two EOG channels that move from 80 to 100 s."""
    rest = np.random.default_rng(2).normal(0, 4e-6, (2, len(TIMES)))
    course = np.exp(-0.5 * ((TIMES % 2 - 1) / 0.08) ** 2) if shape == "blinks" else np.sin(2 * np.pi * 0.7 * TIMES)
    return np.vstack(
        [SLEEP, rest + np.outer((1, 1 if shape == "blinks" else -1), 2e-4 * course * (abs(TIMES - 90) < 10))]
    )


@pytest.mark.parametrize(
    ("reason", "data"),
    [
        ("muscle", SLEEP + noise(20, 45, 6, 80, 100)),
        ("alpha", SLEEP + 25e-6 * np.sin(2 * np.pi * 9.5 * TIMES) * (abs(TIMES - 90) < 10)),
        ("sweat", SLEEP + 1e-3 * np.sin(2 * np.pi * 0.15 * TIMES) * (abs(TIMES - 90) < 10)),
        ("eye_movement", eyes("blinks")),
        ("eye_movement", eyes("turns")),
    ],
    ids=["muscle", "alpha", "sweat", "blinks", "turns"],
)
@pytest.mark.long
def test_a_sign_stops_the_stimuli_within_seconds_and_they_come_back(reason, data):
    info = mne.create_info(["Cz", "LOC", "ROC"][: len(data)], SFREQ, ["eeg", "eog", "eog"][: len(data)])
    times, _, _ = run(data, info=info, controls=OPERATOR, stager=Scripted())
    assert between(times, 40, 80) >= 10 and between(times, 84, 100) == 0 and between(times, 132, 150) >= 4
    assert reason in run(data[:, : 90 * SFREQ], info=info, controls=OPERATOR)[2].sleeper.signs
    assert between(run(data, info=info, controls=OPERATOR, gate=False)[0], 84, 100) >= (reason != "sweat")


WAKING = np.hstack([deep_sleep(100), wake(100)])
WAKING[0, 100 * SFREQ :] += 1e-4 * np.sin(2 * np.pi * TIMES[: 100 * SFREQ]) * (TIMES[: 100 * SFREQ] % 8 < 1)


@pytest.mark.parametrize(
    ("source", "options"),
    [("operator", {"controls": OPERATOR}), ("hypnogram", {"hypnogram": ALL_N2, "trust_hypnogram": False})],
)
def test_wake_overrules_a_named_stage_for_stimuli_but_not_for_the_search_and_that_is_said(source, options):
    times, withheld, pipeline = run(WAKING, **options)
    assert between(times, 40, 100) >= 15 and times[-1] < 115 and withheld[-1].reason == "awake"
    assert pipeline.state.state == "detecting" and f"shows wake, although the {source} says N2" in pipeline.advice
    assert pipeline.notes.count(pipeline.advice) == 1 == sum("shows wake" in note for note in pipeline.notes)
    rows = pipeline.push(deep_sleep(90, 1))
    assert only(Trigger, rows) and pipeline.advice is None


@pytest.mark.parametrize(
    "options",
    [{"hypnogram": ALL_N2}, {"gate": False}, {"controls": OPERATOR, "rules": "0.2"}, {"stages": "W,N2,N3"}],
    ids=["a replay's hypnogram", "no gate", "earlier rules", "wake is wanted"],
)
def test_when_wake_stops_nothing(options):
    times, _, pipeline = run(WAKING, **options)
    assert between(times, 115, 200) >= 5 and not any("shows wake" in note for note in pipeline.notes)


def test_the_gate_alone_does_not_permit_what_the_stager_calls_wake_or_rem():
    times, withheld, _ = run(deep_sleep(210), stager=Scripted("N3", "N3", "W", "N3", "R", "N3"))
    assert between(times, 92, 122) == between(times, 152, 182) == 0
    assert min(between(times, start, start + 30) for start in (62, 122, 182)) >= 7
    assert {row.reason for row in withheld if row.time > 92} - {"blanked", "refractory"} == {"awake", "wrong_stage"}


def test_a_waking_shows_within_seconds_before_the_stager_has_seen_it():
    quiet = np.random.default_rng(0).normal(0, 1e-6, (1, 12 * SFREQ))
    state = run(np.hstack([deep_sleep(95), quiet]), controls=OPERATOR, stager=Scripted())[2].sleeper
    assert state.is_awake and not state.signs


def test_an_epoch_in_doubt_permits_spindles_but_not_slow_waves():
    class InDoubt(Stager):
        def score(self, onset, signals):
            return {"N2": 0.3, "N1": 0.35, "R": 0.35}

    data = with_spindles(SLEEP, SFREQ, np.arange(50, 145, 10))
    times, withheld, _ = run(data, stager=InDoubt())
    assert len(times) == 0 and {row.reason for row in withheld} == {"unstable_sleep"}
    assert len(run(data, {"trigger_on": "spindle"}, stager=InDoubt())[0]) >= 9


def test_nothing_is_stimulated_while_the_eeg_that_would_show_wake_is_lost():
    info, eeg = mne.create_info(["MEG", "Cz"], SFREQ, ["mag", "eeg"]), np.where(TIMES < 100, SLEEP, np.nan)
    pipeline = Pipeline(info, channels=["MEG"], protocol=Protocol(**WAVES), controls=OPERATOR)
    rows = pipeline.push(np.vstack([1e-8 * SLEEP, eeg]))
    times = np.array([row.time for row in only(Trigger, rows)])
    assert [row.reason for row in only(Withheld, rows) if 100 < row.time < 103] == ["not_judged"]
    assert between(times, 40, 100) > 10 and between(times, 100.2, 103) == 0
    assert pipeline.epoch.onset == 90 and pipeline.epoch.scorer == "gate"  # MEG stands in for it, but not for a stager


@pytest.mark.parametrize("hypnogram", [None, ALL_N2])
def test_stable_sleep_is_waited_for_at_first_and_after_an_arousal(hypnogram):
    data = np.hstack([SLEEP + noise(20, 45, 12, 90, 93), deep_sleep(30, 1)])
    times, withheld, pipeline = run(data, {"stable_sleep": 60}, hypnogram=hypnogram)
    assert 60 <= times[0] < 72 and between(times, 91, 155) == 0 and between(times, 155, 172)
    assert "unstable_sleep" in {row.reason for row in withheld} and 70 < pipeline.sleeper.stable_for < 85
    assert run(data, hypnogram=hypnogram)[0][0] < 45


@pytest.mark.parametrize("hypnogram", [None, ALL_N2])
def test_an_arousal_inside_a_long_blank_starts_the_pause(hypnogram):
    protocol = {"blank": 5, "refractory": 5, "arousal_pause": 30}
    clean = run(SLEEP, protocol, hypnogram=hypnogram)[0]
    cue = clean[clean > 70][0]
    times = run(SLEEP + noise(20, 45, 12, cue + 1, cue + 4), protocol, hypnogram=hypnogram)[0]
    assert between(clean, cue, cue + 30) >= 3 and between(times, cue, cue + 34) == 0 and times[-1] > cue + 34


def test_a_click_in_the_signal_is_no_arousal():
    pipeline, data, rows = (
        Pipeline(eeg_info(SFREQ), protocol=Protocol(**WAVES | {"arousal_pause": 30})),
        SLEEP.copy(),
        [],
    )
    for start in range(0, data.shape[1] - SFREQ, 5):
        rows += (new := pipeline.push(data[:, start : start + 5]))
        for trigger in only(Trigger, new):
            data[0, round((trigger.stimulate_at + 0.1) * SFREQ)] += 6e-5
    assert len(only(Trigger, rows)) > 20 and {row.reason for row in only(Withheld, rows)} <= {"blanked", "refractory"}


def test_an_armed_run_decides_on_slow_waves_as_a_disarmed_one():
    data = deep_sleep(150) * 0.3 + noise(0.5, 2, 40, 0, 150)
    armed, disarmed = (run(data, {"arm": arm}, hypnogram=ALL_N2)[0] for arm in (True, False))
    assert armed.tolist() == disarmed.tolist() != run(data, hypnogram=ALL_N2, rules="0.2")[0].tolist()


@needs_data
@pytest.mark.long
def test_real_sleep_is_staged_and_wake_and_rem_are_spared():
    found = stages.summary(stages.by_second(stages.recordings(DATA, ("nights", "naps")), protocol=stages.WAVES))
    nights = found.loc["nights"]
    assert nights.kappa >= 0.75 and found.kappa["naps"] >= 0.6
    assert nights["open in N2"] >= 0.8 and nights["open in N3"] >= 0.95
    assert nights["open in W"] <= 0.03 and nights["open in R"] <= 0.1
    assert nights["far triggers"] <= 0.5 and nights["triggers in N3"] >= 480


@needs_data
@pytest.mark.long
def test_no_volunteer_is_stimulated_later_than_15_s_after_waking():
    found = wakings.after_waking(DATA, every=2)
    assert found.latest.max() <= 15 and found["fewest in N3"].min() >= 10


@needs_data
@pytest.mark.long
def test_a_run_that_starts_in_real_sleep_stimulates_and_saves_no_wake():
    found = wakings.started_asleep(DATA, every=2)
    assert (found["started asleep"] > 0.8 * found["started awake"]).all() and not found["sleep saved as wake"].any()
