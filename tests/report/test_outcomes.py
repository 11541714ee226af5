"""Responses are planted after the stimuli of a timer, whose moments do not depend on the signal."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spindlecast.analysis.outcomes import MEASURES, Aftermath, outcomes, trial_measures
from spindlecast.preprocessing.signals import Signals
from tests.support import save_fif, slow_wave_signal, with_spindles

SECONDS = 1200
RECIPE = """
gate = false
[protocol]
arm = true
trigger_on = "timer"
interval = 7
jitter = 1
seed = 1
sham = 0.5
conditions = [{name = "waves", cues = "a"}, {name = "$\\\\x$ <b>", cues = "b"}]
"""
OTHER = "$\\x$ <b>"


def replayed(cli, name, data):
    Path("lab.toml").write_text(RECIPE)
    cli("replay", save_fif(f"{name}_raw.fif", data, 100), "--config", "lab.toml", "--out", name)
    return pd.read_csv(f"{name}/triggers.tsv", sep="\t")


def found(table):
    rows = table[table.differs.eq(True)]
    return {(row.condition, row.against, row.measure): np.sign(row.difference) for row in rows.itertuples()}


@pytest.mark.long
def test_report_and_cohort_find_planted_differences_and_none_without_them(cli):
    sent = replayed(cli, "plain", slow_wave_signal(duration=SECONDS)).query("status == 'sent'")
    waves, spindles = (sent.stimulate_at[sent.condition == name] for name in ("waves", OTHER))
    data = 0.6 * slow_wave_signal(duration=SECONDS) + 0.4 * slow_wave_signal(duration=SECONDS, troughs=waves + 0.55)
    replayed(cli, "planted", with_spindles(data, 100, spindles + 1.3))
    for name in ("plain", "planted"):
        cli("report", name)
    plain, planted = (pd.read_csv(f"{name}/report/outcomes.tsv", sep="\t") for name in ("plain", "planted"))
    assert not found(plain) and plain.p.count() >= 15
    of_waves = {"response": -1, "slow_waves": 1, "slow_wave_power": 1}
    of_spindles = {"sigma_power": 1, "spindle_probability": 1}
    expected = {("waves", against, name): sign for name, sign in of_waves.items() for against in ("sham", OTHER)}
    expected |= {(OTHER, "sham", name): 1 for name in of_spindles} | {
        ("waves", OTHER, name): -1 for name in of_spindles
    }
    assert {key: sign for key, sign in found(planted).items() if key[2] in of_waves | of_spindles} == expected
    response = planted.query("condition == 'waves' and against == 'sham' and measure == 'response'").iloc[0]
    assert response.low < -42 < response.high < response.low + 15

    pages = [
        re.sub(r"\s+", " ", Path(f"{name}/report.html").read_text(encoding="utf-8")) for name in ("plain", "planted")
    ]
    assert "differ in" not in pages[0] and pages[0].count("no difference beyond chance") == 3
    assert pages[1].count("differ in") == 3 and OTHER not in pages[1] and "$\\x$ &lt;b&gt;" in pages[1]
    assert set(pd.read_csv("planted/report/responses.tsv", sep="\t").condition) == {"waves", OTHER}

    cli("cohort", "plain_raw.fif", "planted_raw.fif", "--config", "lab.toml", "--out", "all", "--workers", 1)
    cohort = pd.read_csv("all/outcomes.tsv", sep="\t")
    pd.testing.assert_frame_equal(cohort[list(plain)], pd.concat([plain, planted], ignore_index=True))
    assert cohort.recording.nunique() == 2 and set(cohort.stimuli) == {"replayed"}


def by_chance(seed, n_trials=60, shams=0.5):
    rng = np.random.default_rng(seed)
    trials = pd.DataFrame({name: rng.lognormal(size=n_trials) for name in MEASURES})
    return trials.assign(
        spindle_probability=1.0 * (rng.random(n_trials) < 0.2),
        arousal_probability=1.0 * (rng.random(n_trials) < 0.03),
        condition=rng.choice(["a", "b"], n_trials),
        status=np.where(rng.random(n_trials) < shams, "sham", "sent"),
        true_phase=rng.normal(170, 20, n_trials),
    )


@pytest.mark.long
def test_by_chance_a_nap_shows_a_difference_at_most_once_in_twenty():
    assert np.mean([bool(found(outcomes(by_chance(seed), "µV", {}))) for seed in range(300)]) <= 0.05


def test_the_figures_are_welchs_and_conditions_without_shams_are_compared_as_they_were_given():
    from scipy import stats

    trials = by_chance(0, shams=0)
    assert set(outcomes(trials, "µV", {"a": "up", "b": "down"}).against) == {"sham"}
    table = outcomes(trials, "µV", {}).set_index(["condition", "against", "measure"])
    test = stats.ttest_ind(*(trials.response[trials.condition == name] for name in "ab"), equal_var=False)
    row = table.loc["a", "b", "response"]
    assert (row.low, row.high) == pytest.approx(test.confidence_interval()) and test.pvalue <= row.p
    assert row.basis == "as they were given" and np.isnan(table.p["a", "sham", "response"])
    assert table["mean"]["a", "sham", "phase"] == pytest.approx(170, abs=10)


def test_each_trial_is_measured_in_its_own_window():
    times = np.arange(6000) / 100
    sites = Signals.from_array(
        (10 * np.sin(2 * np.pi * 13 * times) + 100 * np.cos(2 * np.pi * times))[None], 100, ["Cz"]
    )
    spindles = pd.DataFrame({"site": ["Cz", "Cz", "Pz"], "onset": [19.9, 32.9, 21]})
    waves = pd.DataFrame({"trough": [20.5, 22.5, 23.1], "peak": [21, 23.5, 24], "amplitude": [100, 200, 900]})
    after = Aftermath(sites, (0, 3), spindles, waves, np.array([19.0, 39.9]), 10)
    rows = trial_measures(pd.DataFrame({"site": "Cz", "moment": [20.0, 30.0]}), after)[list(MEASURES)]
    assert list(rows.iloc[0]) == pytest.approx([-81, 2, 150, 200, 37, 17, 0, 0], rel=0.03)
    assert list(rows.spindle_probability) == list(rows.arousal_probability) == [0, 1] and np.isnan(
        rows.slow_wave_slope[1]
    )


def test_up_and_down_states_are_not_taken_for_a_response(cli):
    data = slow_wave_signal(duration=600, troughs=np.arange(35.0, 595, 7), cycles=3)
    for name, sham in (("none", 0), ("half", 0.5)):
        conditions = '[{name = "up", phase = 0}, {name = "down", phase = 180}]'
        Path("lab.toml").write_text(f"[protocol]\nsham = {sham}\nseed = 1\nconditions = {conditions}")
        options = "--config", "lab.toml", "--trigger-on", "slow_wave", "--no-gate", "--arm", "--out", name
        cli("replay", save_fif(f"{name}_raw.fif", data, 100), *options)
        cli("report", name)
        table = pd.read_csv(f"{name}/report/outcomes.tsv", sep="\t")
        assert not found(table) and ("down" in set(table.against)) == bool(sham)
        assert ("differ in timing or target" in Path(f"{name}/report.html").read_text(encoding="utf-8")) == (not sham)
