"""The reference: against MNE's, by each way of naming it, and with a mastoid that goes bad."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.sleep import faults
from spindlecast import Event, InputError, Pipeline, Protocol, Settings, SlowWave, Trigger, Withheld, detect
from spindlecast.sensors.reference import choose_reference
from tests.support import NREM, eeg_info, only, run_json, save_fif, sleep_signal, slow_wave_signal, table, zero_phase

NAMES = ["Fz", "C3", "C4", "Cz", "M1", "M2"]
TROUGHS = np.arange(45, 195, 4.0)
UP_STATES = Protocol(trigger_on="slow_wave", target="C3")


def against_the_vertex(seconds=200):
    """The true signal at C3, and what an amplifier stores. Slow waves are largest at Cz, so C3 shows them inverted."""
    waves = slow_wave_signal(100, seconds, TROUGHS[seconds - 5 > TROUGHS])
    sleep = waves + sleep_signal(100, seconds, np.arange(43, seconds - 5, 8), slope=NREM)
    noise = 3e-6 * np.random.default_rng(1).standard_normal((len(NAMES), 100 * seconds))
    scalp = np.c_[[0.9, 0.7, 0.7, 1, 0, 0]] * sleep + noise
    return scalp[1], scalp - scalp[3]


def searched_signal(data, names, **settings):
    """What the detectors are given, by site."""
    pipeline, chunks = Pipeline(eeg_info(100, names), Settings(gate=False, **settings)), []
    pipeline.tap = chunks.append
    pipeline.push(data)
    assert all(chunk.good.all() for chunk in chunks)
    return dict(zip(pipeline.sites, np.vstack([chunk.sites[0][0] for chunk in chunks]).T, strict=True))


def by_mne(data, reference):
    raw = mne.io.RawArray(data, eeg_info(100, NAMES))
    if isinstance(reference, dict):
        anodes, cathodes = map(list, zip(*reference.values(), strict=True))
        return mne.set_bipolar_reference(raw, anodes, cathodes, list(reference), drop_refs=False)
    return raw.copy().set_eeg_reference(reference)


@pytest.mark.parametrize(
    ("setting", "mnes", "sites"),
    [
        ("auto", ["M1", "M2"], ["Fz", "C3", "C4", "Cz"]),
        ("MASTOIDS", ["M1", "M2"], ["Fz", "C3", "C4", "Cz"]),
        ("average", "average", NAMES),
        ("m2", ["M2"], ["Fz", "C3", "C4", "Cz", "M1"]),
        ("C3,C4", ["C3", "C4"], ["Fz", "Cz", "M1", "M2"]),
        ("Fz-M2, C3:M2, Fz-Cz", {"Fz-M2": ("Fz", "M2"), "C3:M2": ("C3", "M2"), "Fz-Cz": ("Fz", "Cz")}, None),
    ],
)
def test_the_searched_signal_is_what_mne_derives(setting, mnes, sites):
    data = against_the_vertex(12)[1]
    sites = sites or list(mnes)
    ours = searched_signal(data, NAMES, reference=setting)
    theirs = searched_signal(
        by_mne(data, mnes).get_data(sites), [f"ch{n}" for n in range(len(sites))], reference="none"
    )
    assert list(ours) == sites
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=1e-3)


def test_contralateral_crosses_the_head_and_invert_turns_it_over():
    data = against_the_vertex(12)[1]
    fz, c3, c4, _, m1, m2 = data
    ours = searched_signal(data, NAMES, reference="contralateral", invert=True)
    theirs = searched_signal(np.array([(m1 + m2) / 2 - fz, m2 - c3, m1 - c4]), ["a", "b", "c"])
    np.testing.assert_allclose([ours[name] for name in ("Fz", "C3", "C4")], list(theirs.values()), atol=1e-3)


@pytest.mark.parametrize(
    ("names", "electrodes", "derived"),
    [
        ("C3 C4 A1 A2 EOG", "A1 A2", "C3 C4 A1 A2"),
        ("C3 TP9 TP10 M1 M2", "M1 M2", "C3 TP9 TP10 M1 M2"),
        ("C3 M1 TP9 TP10", "TP9 TP10", "C3 TP9 TP10"),
        ("EEG_C3-REF EEG_A1-REF EEG_A2-REF", "EEG_A1-REF EEG_A2-REF", "EEG_C3-REF EEG_A1-REF EEG_A2-REF"),
        ("C3-Cz O1-Cz M1-Cz M2-Cz", "M1-Cz M2-Cz", "C3-Cz O1-Cz M1-Cz M2-Cz"),
        ("E1 E2 E3 LM RM", "LM RM", "E1 E2 E3 LM RM"),
        ("Fz C3-M2 m2", "m2", "Fz m2"),
        ("C3-M2 C4-M1 M1 M2", "", ""),
        ("Fz Cz A2-A1", "", ""),
        ("Fz-Cz Cz-Pz M1-Cz", "", ""),
        ("C3-LE A1-LE A2-LE", "", ""),
        ("A1 A2 A3 A4", "", ""),
        ("Fz Cz Pz", "", ""),
    ],
)
def test_by_default_mastoids_are_known_by_name_and_derivations_are_left_alone(names, electrodes, derived):
    reference = choose_reference(eeg_info(100, names.split()), Settings(), [], has_contacts=False)
    assert (list(reference.electrodes), list(reference.derivations)) == (electrodes.split(), derived.split())


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("mastoids", "needs a mastoid"),
        ("contralateral", "needs both mastoids"),
        ("M1", "neither a channel"),
        ("Fz-M2", "neither a channel"),
        ("Fz-Cz,Pz", "either derivations"),
        ("average,Cz", "give one of"),
        ("", "give one of"),
    ],
)
def test_a_reference_that_cannot_be_had_is_refused(setting, words):
    with pytest.raises(InputError, match=words):
        Pipeline(eeg_info(100, ["Fz", "Cz", "Pz"]), Settings(reference=setting))


def up_states(data, truth, **settings):
    pipeline = Pipeline(eeg_info(100, NAMES), Settings(gate=False, **settings), protocol=UP_STATES, slow_waves=True)
    rows = pipeline.push(data)
    moments = np.array([trigger.stimulate_at for trigger in only(Trigger, rows)])
    return moments, np.abs(zero_phase(truth, 100, (0.5, 2), moments)) < 90, rows, pipeline


def test_stored_against_cz_the_triggers_reach_the_up_state_and_that_is_said():
    truth, data = against_the_vertex()
    moments, are_up, _, pipeline = up_states(data, truth)
    assert len(moments) > 30 and are_up.mean() > 0.95
    assert [(found.kind, found.level, found.channels) for found in pipeline.findings] == [
        ("reference", "note", ("M1", "M2"))
    ]
    assert pipeline.judged["eeg"]["Cz"] > 160
    for settings in ({"reference": "none"}, {"rules": "0.2"}):
        assert up_states(data, truth, **settings)[1].mean() < 0.3


DAMAGE = {
    "flat": lambda row: 0 * row + 1e-3,
    "lost": lambda row: np.nan * row,
    "noisy": lambda row: row + np.random.default_rng(0).normal(0, 1e-4, len(row)),
    "swaying": lambda row: row + faults.sweat(len(row), 100, 6e-4),
}


@pytest.mark.parametrize("reference", ["auto", "contralateral"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_one_mastoid_that_goes_bad_spoils_nothing(damage, reference):
    truth, data = against_the_vertex()
    clean = up_states(data, truth, reference=reference)
    data[5, 8000:] = DAMAGE[damage](data[5, 8000:])
    moments, are_up, rows, pipeline = up_states(data, truth, reference=reference)
    assert len(moments) >= 0.9 * len(clean[0]) and are_up.mean() > 0.9
    assert len(only(Event, rows)) == pytest.approx(len(only(Event, clean[2])), abs=1)
    (bad,) = [found for found in pipeline.findings if found.kind == "reference_bad"]
    assert bad.channels == ("M2",) and bad.since == pytest.approx(80, abs=20)


def test_without_any_mastoid_spindles_go_on_and_no_phase_is_aimed_at():
    truth, data = against_the_vertex()
    data[4:, 8000:14000] = np.nan
    moments, are_up, rows, _ = up_states(data, truth)
    assert not any((moments > 81) & (moments < 140)) and sum(moments > 150) > 8 and are_up.mean() > 0.9
    assert not [wave for wave in only(SlowWave, rows) if 82 < wave.trough < 140]
    aimed = Pipeline(eeg_info(100, NAMES), Settings(gate=False), protocol=Protocol(phase=0)).push(
        data * np.c_[[4, 4, 4, 1, 1, 1]]
    )
    assert len([event for event in only(Event, aimed) if 88 < event.peak < 140]) >= 4
    assert {row.reason for row in only(Withheld, aimed) if 88 < row.time < 140} == {"no_reference"}
    assert not [trigger for trigger in only(Trigger, aimed) if 81 < trigger.time < 140]


def test_an_amplifier_that_sends_only_zeros_is_not_judged():
    pipeline = Pipeline(eeg_info(100, NAMES), Settings(gate=False))
    pipeline.push(np.zeros((len(NAMES), 6000)))
    assert pipeline.seconds["bad_signal"] > 59


@given(st.integers(0, 1000))
def test_any_blocks_give_the_same_with_a_mastoid_that_comes_and_goes(seed):
    rng = np.random.default_rng(seed)
    data = 2e-5 * rng.standard_normal((len(NAMES), 1500))
    data[rng.integers(4, 6), slice(*np.sort(rng.integers(0, 1500, 2)))] = rng.choice([np.nan, 0.0])
    signals = []
    for cuts in ([], np.sort(rng.integers(0, 1500, 20))):
        pipeline, chunks = Pipeline(eeg_info(100, NAMES), Settings(stager="gate")), []
        pipeline.tap = chunks.append
        for block in np.split(data, cuts, axis=1):
            pipeline.push(block)
        signals.append(np.vstack([np.c_[chunk.sensors, chunk.good] for chunk in chunks]))
    np.testing.assert_array_equal(*signals)


def test_derivations_of_a_config_file_reach_tables_description_and_report(cli, tmp_path):
    save_fif("nap_raw.fif", against_the_vertex(90)[1], 100, NAMES)
    (tmp_path / "lab.toml").write_text('reference = ["Fz-M2", "C3-M2"]\ngate = false\n')
    cli("replay", "nap_raw.fif", "--config", "lab.toml", "--out", "run")
    run = run_json("run")
    assert not [note for note in run["notes"] if note.startswith("Left out") and "M2" in note]
    assert run["reference"]["derivations"] == {"Fz-M2": ["Fz", "M2"], "C3-M2": ["C3", "M2"]}
    assert {row["site"] for row in table("run/spindles.tsv")} == set(run["sites"]) == {"Fz-M2", "C3-M2"}
    cli("replay", "nap_raw.fif", "--channels", "Fz-M2,C3-M2", "--no-gate", "--out", "named")
    assert table("named/spindles.tsv") == table("run/spindles.tsv")
    cli("report", "run")
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "The EEG was derived as Fz-M2, C3-M2." in page and "It needs the signal" not in page


def test_a_baseline_of_another_reference_is_not_used(tmp_path):
    raw = mne.io.RawArray(against_the_vertex(60)[1], eeg_info(100, NAMES))
    for reference, warms_up in (("none", True), ("mastoids", False)):
        detect(raw, gate=False, reference=reference).baselines.save(path := tmp_path / f"{reference}.json")
        found = detect(raw, gate=False, baseline=path)
        assert (found.seconds["warming_up"] > 20) == warms_up == any("warms up anew" in note for note in found.notes)


@pytest.mark.long
def test_through_a_head_slow_waves_are_read_at_the_electrodes_and_spindles_are_the_same(nap):
    raw = nap.raw.copy().rename_channels({"P9": "M1", "P10": "M2"}).set_eeg_reference(["Cz"])
    options = {"head": "template", "hypnogram": nap.hypnogram}
    plain = detect(raw, reference="none", **options)
    found = detect(raw, protocol=Protocol(trigger_on="slow_wave", target="Fz"), **options)
    assert len(found.events) > 10 and found.events.peak.tolist() == pytest.approx(plain.events.peak.tolist(), abs=0.02)
    assert set(found.slow_waves.site) <= set(raw.ch_names) and found.slow_waves.label.str.endswith(("-lh", "-rh")).all()
    truth = raw.get_data("Fz")[0] - raw.get_data(["M1", "M2"]).mean(0)
    phases = zero_phase(truth, 250, (0.5, 2), found.triggers.stimulate_at)
    assert set(found.triggers.site) == {"Fz"} and len(phases) > 4 and np.mean(np.abs(phases) < 90) > 0.85
    aimed = detect(raw, protocol=Protocol(trigger_on="slow_wave", target="superiorfrontal*"), **options)
    assert len(aimed.triggers) and aimed.triggers.site.str.startswith("superiorfrontal").all()
