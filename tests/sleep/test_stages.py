"""The stages that every run scores, and what they decide."""

import re
import threading
from itertools import cycle
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spindlecast import Block, Control, Epoch, InputError, Pipeline, Protocol, Settings, Stager, State, Trigger, detect
from spindlecast.engine.pipeline import scorer_of
from spindlecast.stream.stager_thread import StagerThread
from tests.sleep.parts import SFREQ, Scripted, deep_sleep, wake
from tests.support import ROOT, eeg_info, only, run_json, save_fif, sleep_signal, table

NAP = np.hstack([wake(60), deep_sleep(120), wake(60, 1)])


def as_raw(data):
    return mne.io.RawArray(data, eeg_info(SFREQ))


@pytest.mark.parametrize("options", [{}, {"hypnogram": "auto"}, {"hypnogram": ["N2"] * 8}, {"gate": False}], ids=str)
def test_every_whole_epoch_is_scored_whoever_decides_the_search(options):
    stages = detect(as_raw(NAP), **options).stages
    assert stages.stage.drop(2).tolist() == ["W"] * 2 + ["N3"] * 3 + ["W"] * 2 and set(stages.scorer) == {"yasa"}
    assert stages.onset.tolist() == list(range(0, 240, 30)) and set(stages.duration) == {30}
    assert stages.confidence.between(0.2, 1).all() and (stages.detected_at - stages.onset).between(30, 32).all()
    assert len(detect(as_raw(NAP[:, :-1]), **options).stages) == 7 and detect(as_raw(NAP[:, :900])).stages.empty


def test_a_simulated_nap_is_scored_as_what_it_is(nap):
    assert detect(nap.raw, head="none").stages.stage.tolist()[1:] == ["N2"] * 3


def armed_pipeline(sfreq):
    protocol = Protocol(arm=True, trigger_on="slow_wave", stable_sleep=5, arousal_pause=3, seed=0)
    orders = [Control(100.03, "stage", "W"), Control(101.234, "stage", "N2")]
    return Pipeline(eeg_info(sfreq), Settings(band="fast"), protocol=protocol, controls=orders, epochs=True)


@settings(max_examples=5)
@example(5, [2])
@given(st.sampled_from([1, 5]), st.lists(st.integers(2, 40) | st.integers(0, 9000), min_size=1, max_size=5).filter(any))
@pytest.mark.long
def test_stages_and_decisions_are_the_same_in_any_block_size_and_rest_on_the_past(factor, sizes):
    data = np.hstack([deep_sleep(115), wake(40)]).repeat(factor, 1)
    whole, cut, messages, start = armed_pipeline(factor * SFREQ), armed_pipeline(factor * SFREQ), [], 0
    expected = whole.push(data)
    for size in cycle(sizes):
        messages += cut.push(data[:, start : min(start + factor * size, data.shape[1] - factor * SFREQ)])
        if (start := start + factor * size) >= data.shape[1] - factor * SFREQ:
            break
    assert messages == [message for message in expected if message.time < 154] and cut.notes == whole.notes
    assert next(row.time for row in only(State, messages) if row.state == "stage_not_searched") < 100.035
    assert len(only(Epoch, messages)) == 5 and len(only(Trigger, messages)) > 10 and "wake" in cut.notes[-1]


def test_a_program_gets_no_epoch_that_it_did_not_ask_for():
    pipeline = Pipeline(eeg_info(SFREQ))
    assert not only(Epoch, pipeline.push(NAP) + pipeline.finish()) and pipeline.epoch.onset == 210


def test_lost_and_flat_time_is_unscored_and_the_epochs_stay_on_their_grid():
    pipeline = Pipeline(eeg_info(SFREQ), epochs=True)
    messages = pipeline.push(deep_sleep(65)) + pipeline.push(Block(deep_sleep(65, 1), gap=110 * SFREQ))
    epochs = only(Epoch, messages + pipeline.push(np.zeros((1, 30 * SFREQ))) + pipeline.finish())
    assert [(epoch.onset, epoch.duration, epoch.stage == "?") for epoch in epochs] == [
        (0, 30, False), (30, 30, False), (60, 30, True), (90, 60, True), (150, 30, True), (180, 30, False),
        (210, 30, False), (240, 30, True),
    ]  # fmt: skip
    assert {(epoch.confidence, epoch.scorer) for epoch in epochs if epoch.stage == "?"} == {(None, None)}


@pytest.mark.parametrize(("stages", "searched"), [("N3", (152, 240)), ("N2", (32, 152)), ("N2,N3", (32, 240))])
def test_the_stages_to_search_are_obeyed_without_a_hypnogram(stages, searched):
    found = detect(as_raw(deep_sleep(240)), stages=stages, stager=Scripted(*["N2"] * 4, "N3"))
    times = np.arange(32.5, 240)
    states = found.states.state.to_numpy()[found.states.time.searchsorted(times) - 1]
    inside = (times > searched[0]) & (times < searched[1])
    assert set(states[inside]) <= {"warming_up", "detecting"} and set(states[~inside]) <= {"stage_not_searched"}


def test_a_clear_epoch_holds_the_gate_open_through_quiet_sleep_but_not_through_wake():
    def judged(data, stage):
        return detect(as_raw(data), stager=Scripted(stage)).seconds["gate_closed"]

    hz = np.fft.rfftfreq(150 * SFREQ, 1 / SFREQ)
    quiet = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(0, 3e-6, (1, 15_000))) * (hz.clip(1) / 22) ** -0.8)
    assert judged(quiet, "N1") > 140 and judged(quiet, "N2") < 33 and judged(wake(150), "N2") > 140


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [("mag", {}, "needs EEG"), ("seeg", {}, "human scalp"), ("eeg", {"band": "mouse"}, "human scalp")],
)
def test_where_the_classifier_does_not_apply_the_gate_names_the_stages_and_that_is_said(kind, options, cause):
    data = NAP * (1e-8 if kind == "mag" else 1)
    pipeline = Pipeline(mne.create_info(["A"], SFREQ, kind), Settings(**options), channels=["A"], epochs=True)
    epochs = only(Epoch, pipeline.push(data))
    assert [epoch.stage for epoch in epochs[1:5:3]] == ["W", "N3"] and {epoch.scorer for epoch in epochs} == {"gate"}
    assert sum(cause in note and "gate names the stages" in note for note in pipeline.notes) == 1


def test_a_stager_gets_eog_and_emg_while_they_are_good_and_eeg_against_the_mastoids():
    rng = np.random.default_rng(0)
    common, others = rng.normal(0, 3e-5, (1, 6200)), rng.normal(0, 1e-5, (4, 6200))
    data = np.vstack([deep_sleep(62) + common, common + 0.05 * others[:2], others[2:]])
    data[4, 3000:] = 0
    info = mne.create_info(["Cz", "M1", "M2", "LOC", "Chin EMG"], SFREQ, ["eeg"] * 3 + ["eog", "emg"])
    Pipeline(info, channels=["Cz"], stager=(listener := Scripted())).push(data)
    assert [tuple(signals) for signals in listener.signals] == [("eeg", "eog", "emg"), ("eeg", "eog")]
    expected = 1e6 * mne.filter.filter_data(deep_sleep(62)[0], SFREQ, 0.4, 30)[3000:6000]
    assert np.std((listener.signals[1]["eeg"] - expected)[400:-400]) < 0.05 * expected.std()


class Faulty(Stager):
    def __init__(self, answer):
        self.answer = answer

    def score(self, onset, signals):
        return {"N3": 1.0} if onset < 30 else self.answer()


@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: {"deep": 1}, lambda: {"N2": np.nan}, lambda: {}, lambda: "N2", lambda: None]
)
def test_a_stager_that_fails_is_said_once_and_the_run_goes_on(answer):
    found = detect(as_raw(deep_sleep(125)), stager=Faulty(answer))
    assert found.stages.scorer.tolist() == ["Faulty", "gate", "gate", "gate"] and found.seconds["detecting"] > 80
    assert sum("The stager Faulty has failed" in note for note in found.notes) == 1


def test_a_live_run_does_not_wait_for_a_stager_that_hangs():
    released = threading.Event()
    protocol = Protocol(trigger_on="slow_wave")
    pipeline = Pipeline(eeg_info(SFREQ), protocol=protocol, epochs=True, stager=Faulty(lambda: released.wait() and {}))
    scorer_of(pipeline).load_aside(StagerThread())
    try:
        messages = pipeline.push(deep_sleep(125))
    finally:
        released.set()
    assert [epoch.scorer for epoch in only(Epoch, messages)] == ["Faulty", "gate", "gate", "gate"]
    assert only(Trigger, messages)[-1].time > 120 and sum("so late" in note for note in pipeline.notes) == 1


def test_a_replay_writes_the_stages_and_auto_overrules_the_runs_hypnogram(cli):
    Path("stages.txt").write_text("W\n" * 8)
    said = cli("replay", save_fif("nap_raw.fif", NAP, SFREQ), "--out", "plain").out
    assert "scored by a model (YASA's classifier with the sleep gate): W 2.5, N3 1.5." in said
    assert run_json("plain")["stages"] == {"seconds": {"W": 150, "N3": 90}, "scorers": {"yasa": 8}}
    Path("lab.toml").write_text('hypnogram = "stages.txt"')
    cli("replay", "nap_raw.fif", "--config", "lab.toml", "--hypnogram", " Auto", "--out", "auto")
    for name in ("stages", "states", "triggers"):
        assert table(f"auto/{name}.tsv") == table(f"plain/{name}.tsv")
    assert list(table("auto/stages.tsv")[0])[:4] == ["onset", "duration", "stage", "confidence"]
    assert "Leave one out" in cli("replay", "nap_raw.fif", "--hypnogram", "auto", "--no-gate", expect=2).err

    cli("replay", "nap_raw.fif", "--hypnogram", "plain/stages.tsv", "--out", "again")
    assert run_json("again")["time"]["not_judged"]["stage_not_searched"] == 150
    Path("auto").rename("folder")
    Path("stages.txt").rename("auto")  # a file of that name was read before the word had a meaning
    cli("replay", "nap_raw.fif", "--hypnogram", "auto", "--out", "file")
    assert run_json("file")["time"]["judged"] == 0


def test_a_labs_own_stager_is_named_by_its_module(cli):
    save_fif("nap_raw.fif", sleep_signal(duration=35))
    cli("replay", "nap_raw.fif", "--stager", "tests.sleep.parts:Scripted", "--out", "run")
    assert [(row["stage"], row["scorer"]) for row in table("run/stages.tsv")] == [("N3", "Scripted")]
    for name, words in {
        "luna": "use yasa, gate, or MODULE:CLASS",
        "no_such_module:Mine": "PYTHONPATH",
        "os:getcwd": "Derive it from spindlecast.Stager",
        "spindlecast:Stager": "Give it a method score",
    }.items():
        assert words in " ".join(cli("replay", "nap_raw.fif", "--stager", name, "--out", "no", expect=2).err.split())
    with pytest.raises(InputError, match="instance"):
        detect(as_raw(NAP), stager=Scripted)


@pytest.mark.long
def test_reports_and_cohorts_give_densities_by_stage_and_say_that_a_model_scored_them(cli, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    data = sleep_signal(SFREQ, 300, [*range(3, 150, 5), *range(155, 298, 15)], slope=2.6)
    save_fif("nap_raw.fif", data, SFREQ)
    options = "--band", "fast", "--stager", "tests.sleep.test_stages:LightThenDeep"
    cli("replay", "nap_raw.fif", *options, "--out", "run")
    cli("report", "run")
    Path("stages.txt").write_text("N2\n" * 10)
    save_fif("scored_raw.fif", data, SFREQ)
    Path("naps.csv").write_text("file,hypnogram\nnap_raw.fif,auto\nscored_raw.fif,stages.txt\n")
    cli("cohort", "naps.csv", *options, "--workers", 0, "--out", "study")

    *modelled, scored = table("study/density_by_stage.tsv")
    for rows in (table("run/report/summary.tsv")[1:], modelled):
        assert {row["stage"]: round(float(row["density"])) for row in rows} == {"N2": 12, "N3": 4}
    assert [row["staged_by"] for row in (*modelled, scored)] == ["model", "model", "hypnogram"]
    cli("replay", "nap_raw.fif", "--band", "fast", "--hypnogram", "run/stages.tsv", "--out", "again")
    cli("report", "again")
    for page in ("run/report.html", "study/report.html", "again/report.html"):
        assert re.search("[Aa] model scored the", Path(page).read_text(encoding="utf-8"))


class LightThenDeep(Scripted):
    def __init__(self):
        super().__init__(*["N2"] * 5, "N3")
