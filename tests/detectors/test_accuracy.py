import mne
import pytest

from benchmarks.accuracy import causal_against_offline, measure, right_by_strength
from benchmarks.sleep import gate, places, recordings, spindles
from tests.support import DATA, needs_data

DREAMS = DATA / "dreams"

pytestmark = pytest.mark.long


@needs_data
def test_the_papers_rule_on_real_sleep_eeg():
    assert measure(DREAMS, "mylonas, fast")["F1"] >= 0.65 and causal_against_offline(DREAMS) >= 0.90


@needs_data
def test_the_default_settings_against_experts():
    scored, gated, sigma = (measure(DREAMS, case) for case in ("default", "sleep gate", "sigma"))
    assert scored["F1"] >= 0.75 and scored["trigger F1"] >= 0.68 and scored["delay"] <= 0.51
    assert sigma["F1"] >= 0.76 and sigma["trigger F1"] >= 0.679 and sigma["delay"] <= 0.51
    assert gated["trigger F1"] >= scored["trigger F1"] - 0.05
    assert all(measure(DREAMS, f"--phase {phase} --latency 0.02")["phase error"] <= 17 for phase in (0, 180))


@needs_data
def test_rhythm_against_experts():
    scored, gated = measure(DREAMS, "rhythm, sigma"), measure(DREAMS, "rhythm, sigma, sleep gate")
    assert scored["F1"] >= 0.72 and scored["trigger F1"] >= 0.65 and scored["delay"] <= 0.52
    assert gated["in wake"] <= 0.3 and gated["trigger F1"] >= scored["trigger F1"] - 0.05


@needs_data
def test_stronger_spindles_are_more_often_those_of_the_experts():
    right = right_by_strength(DREAMS).to_numpy()
    assert right[-1] >= 0.85 and right[-1] > right[0] + 0.25


@needs_data
def test_real_spindles_are_listed_once_and_under_their_own_band():
    for raw in (
        recordings.nap(DATA, "S01", ("N2", "N3")).raw,
        mne.io.read_raw(DATA / "sleep" / "SampleSetUnscored.set"),
    ):
        found = recordings.as_sleep(raw, head="none")
        assert len(found.spindles) > 200 and spindles.listed_twice(found.spindles) == 0
        for table in (found.spindles, found.events):
            assert table.frequency.between(9, 16).all() and ((table.frequency < 12) == (table.band == "slow")).all()
            assert set(table.band) == {"slow", "fast"}


@needs_data
def test_real_spindles_are_placed_beneath_their_strongest_electrodes():
    beneath = places.beneath(DATA)
    assert beneath.back["P"] >= 0.82 and beneath.front["F"] >= 0.9


@needs_data
def test_real_onsets_and_triggers_mostly_name_the_place_of_their_event():
    assert (places.one_story(DATA).near >= 0.55).all()


@needs_data
@pytest.mark.parametrize("montage", spindles.MONTAGES)
def test_noise_like_sleep_is_quiet_with_any_number_of_sites(montage):
    rates = spindles.noise_rates(DATA, **spindles.MONTAGES[montage])
    assert rates["events"] <= 1.0 and rates["triggers"] <= 0.5


@needs_data
def test_the_gate_opens_for_every_sleeper_and_stays_shut_in_wake():
    groups = gate.summary(gate.measure(gate.recordings(DATA), head="none"))
    naps, asleep, patients, night = (groups.loc[name] for name in ("naps", "begun asleep", "patients", "night"))
    assert naps.N2 >= 0.9 and naps["worst N2"] >= 0.6 and patients.N3 >= 0.85 and night.N2 >= 0.6 and night.R <= 0.12
    assert naps.W <= 0.02 and patients.W <= 0.05 and (groups["wake triggers"] <= 0.1).all()
    assert asleep.N2 >= 0.6 and asleep.N3 >= 0.9 and asleep.W <= 0.02
    assert min(naps["N2 light"], naps["N3 deep"], patients["N3 deep"]) >= 0.75
