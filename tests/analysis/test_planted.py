"""Each measure against a truth that was planted."""

import mne
import numpy as np
import pandas as pd
import pytest

from benchmarks import planted
from benchmarks.planted import SFREQ, as_raw, burst, plant
from spindlecast import Hypnogram, InputError, Protocol, analysis, detect
from spindlecast.analysis import Signals
from spindlecast.analysis.coincidence import mvdr_coherence
from spindlecast.analysis.responses import responses


def test_chirp_and_length():
    error, slope, live, length = planted.chirp_and_length().values()
    assert max(error, live) < 0.2 and slope == pytest.approx(1, abs=0.1) and length < 0.06


def test_synchronisation():
    np.testing.assert_allclose(list(planted.synchronisation(12).values()), [0.05, 0.11, 0.2, 1.1], atol=0.04)


def test_origin_and_speed():
    figures = list(planted.waves(20).values())
    assert max(figures[::3]) < 25 and max(figures[1::3]) < 0.06 and min(figures[2::3]) > 0.7


def test_the_leading_region_is_found_and_none_where_there_is_none():
    rank, q, named = planted.leading_region().values()
    assert rank == 1 and q < 0.01 and named > 0.9
    single, any_region, binomial = planted.nothing_leads(60).values()
    assert 0.02 < single < 0.07 and any_region <= 0.1 and binomial > 0.1


def test_megs_lead_and_the_kinds_of_spindle():
    low, high, kinds = planted.meg_first().values()
    assert (low, high) == pytest.approx((0.15, 0.15), abs=0.03) and kinds > 0.95


def test_clusters_and_reliability():
    right, over_null = planted.clusters().values()
    assert right > 0.95 and over_null > 1.1
    median, _, held = planted.reliability(100).values()
    assert median == pytest.approx(0.8, abs=0.03) and held > 0.88


@pytest.mark.parametrize("subjects", [3, 4])
def test_the_interval_of_the_icc_holds_with_few_subjects(subjects):
    assert list(planted.reliability(300, subjects).values())[2] == pytest.approx(0.95, abs=0.03)


def test_nothing_is_found_where_nothing_is_planted():
    waves, farthest, synchronised, clustered = planted.nulls(100).values()
    assert waves <= 0.1 and farthest < 115 and synchronised <= 0.1 and clustered <= 0.15
    assert next(iter(planted.no_meg_lead(8).values())) >= 0.85


def test_each_modalitys_density_counts_its_own_time():
    data, _ = plant(8, 60, lambda _, t: burst(t), first=40)
    raw = mne.io.RawArray(
        data * np.repeat([1e-6, 1e-14], 4)[:, None], mne.create_info(8, SFREQ, ["eeg"] * 4 + ["mag"] * 4)
    )
    raw[4:, 21_500:] = np.nan
    found = detect(raw, band="fast", gate=False, head="none", modality=["eeg", "meg"])
    table = analysis.event_density(found.events, found.states, raw.duration)
    assert table.density.tolist() == pytest.approx([10, 10], abs=0.5) and table.minutes[1] < 0.55 * table.minutes[0]
    older = found.states.drop(columns="idle_modalities")  # as version 0.1 wrote them
    seconds = dict(zip(table.modality, 60 * table.minutes, strict=True))
    pd.testing.assert_frame_equal(analysis.event_density(found.events, older, raw.duration, judged=seconds), table)


@pytest.mark.parametrize(
    ("detector", "band"), [("piantoni", "9-16"), ("dehghani", "7-15"), ("matching-pursuit", "sigma")]
)
def test_each_papers_detector_finds_the_spindles_in_its_own_band_and_is_refused_live(detector, band, cli):
    data, centres = plant(3, 12, lambda _, t: burst(t) * [[1], [1], [0.9]])
    data[:, 2000:2100] = np.nan
    found = detect(as_raw(data), detector=detector, gate=False)
    assert set(found.spindles.band) == {band} and found.spindles.frequency.median() == pytest.approx(13.5, abs=0.1)
    near = np.abs(found.events.peak.to_numpy() - centres[:, None]) < 0.25
    assert near.any(1).sum() >= 11 and len(found.events) <= 13
    assert (
        f"{detector} needs the whole recording" in cli("run", "--stream", "amp", "--detector", detector, expect=2).err
    )


def test_the_pursuit_gives_each_atoms_numbers_and_passes_over_pairs():
    data, centres = plant(1, 8, lambda k, t: (1 + k / 8) * 2 * burst(t) + (k == 3) * 2.5 * burst(t - 1.2, 12))
    atoms = analysis.largest_isolated(Signals.from_array(data, SFREQ), 7)
    np.testing.assert_allclose(atoms.time, np.delete(centres, 3), atol=0.06)
    np.testing.assert_allclose(atoms.amplitude, 100 * (1 + np.delete(np.arange(8), 3) / 8), rtol=0.15)
    assert set(atoms.frequency) == {13.5} and set(atoms.width) <= {0.7, 1.0}


def test_coherence_and_synchrony_tell_one_rhythm_from_many():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((100, 12))
    assert mvdr_coherence(noise, 100) < 0.3 and mvdr_coherence(noise[:, :1] + 0.1 * noise, 100) > 0.9
    locked, loose = (
        detect(
            as_raw(plant(3, 5, lambda _, t, hz=hz: burst(t, hz) * [[1], [-1], [1]], first=40)[0]),
            band="sigma",
            gate=False,
        )
        for hz in (13.5, np.array([[12.4], [13.5], [14.6]]))
    )
    assert locked.events.synchrony.min() > 0.95 and loose.events.synchrony.max() < 0.5


def test_coincidence_of_unrelated_peaks_is_that_of_chance_also_with_time_that_was_not_judged():
    rng = np.random.default_rng(0)
    meg, eeg = (np.sort(rng.uniform(2000, 3000, 300)) for _ in range(2))
    table = analysis.coincidence(meg, eeg, np.arange(30_001) >= 20_000).set_index("lag").loc[0.5]
    assert table.meg_given_eeg == pytest.approx(table.meg_given_eeg_shuffled, abs=0.06)


def events_at(peaks, **more):
    return pd.DataFrame(
        {"peak": peaks, "onset": np.subtract(peaks, 0.5), "duration": 1.0, "extent": 2, "gyrus": None} | more
    )


def test_density_by_stage_counts_judged_minutes_and_architecture_adds_up():
    stages = Hypnogram.from_epochs(["W", "N2", "N2", "W", "N3", "R", "W"], 60)
    states = pd.DataFrame({"time": [0, 90, 180, 240, 300], "state": ["gap", "detecting"] * 2 + ["gap"]})
    table = analysis.event_density(events_at([100, 110, 170, 250], modality="eeg", band="fast"), states, 420, stages)
    assert dict(zip(table.stage, table.density.round(6), strict=True)) == {"all": 1.6, "N2": 2, "N3": 1}
    values = analysis.architecture(stages).set_index("measure").value
    assert values[["total sleep", "sleep latency", "wake after sleep onset", "REM latency"]].tolist() == [4, 1, 1, 4]


def test_agreement_unique_events_and_their_power_at_the_sensors():
    data, centres = plant(4, 20, lambda k, t: burst(t) * (k != 1) / 3)
    sources, sensors = events_at(centres, label=list("ab") * 10), events_at([*(centres[4:] + 0.6), 8.0])
    assert analysis.agreement(sources, sensors).iloc[0][["shared", "precision", "recall"]].tolist() == [
        16,
        0.8,
        16 / 17,
    ]
    alone = analysis.unique_events(sources, sensors)
    assert analysis.where_they_lie(alone).share.tolist() == [0.5, 0.5]
    assert analysis.sigma_power(Signals.from_array(data, SFREQ), alone, sources, (12, 15)).raised.tolist() == [
        1,
        0,
        1,
        1,
    ]


def test_co_occurrence_and_otsu():
    table = analysis.co_occurrence(pd.DataFrame({"onset": [0, 0.5, 0.75, 5], "duration": 1.0}))
    assert table.seconds.tolist() == [1.75, 0.75, 0.25]
    plain, spindly = (
        analysis.otsu(Signals.from_array(plant(2, 30, lambda _, t, s=s: s * burst(t))[0], SFREQ)) for s in (0, 0.4)
    )
    assert plain.query("best").threshold.iloc[0] <= 1.5 and 4 < spindly.query("best").threshold.iloc[0] < 15


def test_the_audit_knows_hits_delay_and_phase_and_prefers_the_stimulators_word():
    data, centres = plant(1, 12, lambda _, t: burst(t), first=40)
    triggers = detect(as_raw(data), band="fast", gate=False, protocol=Protocol(arm=True, phase=90)).triggers
    triggers = triggers[np.abs(triggers.time.to_numpy() - centres[:, None]).min(0) < 1].reset_index(drop=True)
    triggers.loc[0, ["time", "stimulate_at"]] += 2.5
    late = pd.DataFrame(
        {"id": triggers.id[1:2], "status": "fired", "fired_at": triggers.stimulate_at[1:2] + 0.5 / 13.5}
    )
    audit = analysis.audit_triggers(triggers, Signals.from_raw(as_raw(data)), late)
    true = 360 * 13.5 * (triggers.stimulate_at - centres)
    assert not audit.in_spindle[0] and audit.in_spindle[1:].all() and abs(audit.phase_error[1]) > 120
    assert ((audit.true_phase - true + 180) % 360 - 180)[2:].abs().median() < 12
    assert 0.05 < analysis.audit_summary(audit).delay[0] < 0.5


def test_mixed_models_find_the_planted_differences_and_no_others():
    rng = np.random.default_rng(1)
    rows = [
        (subject, name, level + size + rng.normal(0, 0.4))
        for subject, level in enumerate(rng.normal(10, 3, 12))
        for name, size in {"both": 0, "eeg": 0, "meg": -2}.items()
        for _ in range(2)
    ]
    table = pd.DataFrame(rows, columns=["subject", "modality", "density"])
    contrasts = analysis.modality_model(table)
    assert (contrasts.q < 0.05).tolist() == [False, True, True]
    np.testing.assert_allclose(contrasts.effect, [0, 2, 2], atol=0.3)
    assert analysis.region_model(table.rename(columns={"modality": "region"})).effect[2] == pytest.approx(-2, abs=0.3)
    with pytest.raises(InputError, match="3 subjects"):
        analysis.modality_model(table[table.subject < 2])


def test_a_response_to_stimuli_is_found_and_none_after_shams():
    data, peaks = plant(1, 120, lambda k, t: burst(t) * (k % 2))
    trials = pd.DataFrame({"site": "0", "stimulate_at": peaks - 1, "fired_at": np.nan, "status": ["sham", "sent"] * 60})
    table = responses(trials, Signals.from_array(data, SFREQ)).set_index(["status", "measure"]).sort_index()
    sent, sham, signal = table.loc["sent", "sigma"], table.loc["sham", "sigma"], table.loc["sham", "signal"]
    top = sent["mean"].argmax()
    assert sent["time"].iloc[top] == pytest.approx(1, abs=0.1) and sent["low"].iloc[top] > sham["high"].max()
    assert ((signal["low"] < 0) & (signal["high"] > 0)).mean() == pytest.approx(0.95, abs=0.04)
