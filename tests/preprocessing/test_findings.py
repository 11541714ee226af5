"""Each fault of the signal: what is found, what is mended, and what is withheld."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from benchmarks.sleep import faults, findings
from benchmarks.sleep.findings import near
from benchmarks.sleep.recordings import volunteers
from spindlecast import Block, Event, Finding, Pipeline, Protocol, Settings, SlowWave, Spindle, Trigger, detect
from spindlecast.base.findings import KINDS, Findings
from spindlecast.engine.pipeline import worked_ahead
from spindlecast.preprocessing.heartbeat import heartbeat_in
from tests.support import DATA, NREM, ROOT, eeg_info, needs_data, only, run_json, save_fif, slow_wave_signal, table
from tests.support import with_spindles as spindling

SFREQ = 100
NAMES = ["Fz", "Cz", "Pz"]


def sleep(seconds, n_channels=1, troughs=(), size=0.6):
    """NREM with a spindle every 6 s from 40 s on, and those times."""
    peaks = np.arange(40, seconds - 3, 6.0)
    rows = [slow_wave_signal(SFREQ, seconds, troughs, seed=seed)[0] for seed in range(n_channels)]
    return np.array(rows) + size * spindling(np.zeros((1, SFREQ * seconds)), SFREQ, peaks), peaks


def run(data, names=NAMES, protocol=None, **settings):
    settings = Settings(**{"gate": False, "stager": "gate"} | settings)
    pipeline = Pipeline(eeg_info(SFREQ, names[: len(data)]), settings, protocol=protocol, slow_waves=True)
    return pipeline.push(data) + pipeline.finish(), {found.kind: found for found in pipeline.findings}


def peaks_of(rows):
    return np.array([event.peak for event in only(Event, rows)])


def test_a_finding_is_kept_current_and_is_news_only_if_there_is_more_to_do():
    said, first = Findings(), Finding("flat", "Fz is flat.", "Mend it.", ("Fz",), since=5)
    ended, wider = replace(first, cause="It was.", since=9, until=20), replace(first, channels=("Fz", "Cz"), since=30)
    for told in ("A note.", first, ended, replace(first, since=25), wider, replace(wider, until=40)):
        said.add(told)
    said.add(replace(wider, cause="Again.", since=200))
    assert said.notes == ["A note.", "Again. Mend it."] and [(found.since, found.until) for found in said] == [
        (5, None)
    ]
    assert [getattr(told, "cause", told) for told in said.news] == ["A note.", "Fz is flat.", "Fz is flat.", "Again."]


def test_the_manual_has_a_row_for_each_kind_and_the_code_makes_no_other():
    page = (ROOT / "docs" / "signal.md").read_text(encoding="utf-8")
    heads = "".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert [kind for kind in KINDS if f"`{kind}`" not in heads] == []
    code = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "spindlecast").rglob("*.py"))
    assert set(re.findall(r'(?:Finding|Concerned|self\._keep)\(\s*"(\w+)"', code)) == set(KINDS)


def test_clean_sleep_has_no_finding_and_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr(Settings, "measures_spans", True)  # the older rules then differ only in mending nothing
    data = np.vstack([sleep(300, 2)[0], faults.heartbeat(300 * SFREQ, SFREQ, 1e-3)])
    rows, found = run(data[:2])
    assert not found and rows == run(data[:2], rules="0.2")[0]
    raw = mne.io.RawArray(data, eeg_info(SFREQ, ["Fz", "Cz", "ECG"]))
    with_ecg = detect(raw, gate=False, stager="gate")
    assert not with_ecg.findings and with_ecg.events.peak.tolist() == peaks_of(rows).tolist()


@pytest.mark.parametrize("ecg", ["volts", "unscaled", "none", "off"])
def test_a_heartbeat_is_taken_out_by_the_ecg_or_else_said(ecg):
    clean = sleep(200, 2, size=0.42)[0]
    peaks = peaks_of(run(clean)[0])
    beat, lead = faults.heartbeat(200 * SFREQ, SFREQ, 8e-5), faults.heartbeat(200 * SFREQ, SFREQ, 1e-3, delay=0.01)
    leads = {"volts": [lead], "unscaled": [np.round(-1e5 * lead)], "none": [], "off": [clean[0]]}[ecg]
    data = np.vstack([clean + [[1], [-0.7]] * beat, *leads])
    found = detect(mne.io.RawArray(data, eeg_info(SFREQ, ["Fz", "Cz", "EKG"][: len(data)])), gate=False, stager="gate")
    (finding,), share = found.findings, near(peaks[peaks > 90], found.events.peak).mean()
    assert finding.kind == "heartbeat" and finding.since < 70 and finding.text in found.notes
    if ecg in ("volts", "unscaled"):
        assert finding.level == "note" and share > 0.85
    else:
        assert finding.level == "warning" and "67 times a minute" in finding.cause and share < 0.7


def test_the_ecgs_filter_follows_a_step_in_the_gain_of_the_eeg_alone():
    data = sleep(330, 2)[0] + faults.heartbeat(330 * SFREQ, SFREQ, 2e-4)
    data[:, 150 * SFREQ :] *= 0.3
    data = np.vstack([data, faults.heartbeat(330 * SFREQ, SFREQ, 1e-3)])
    found = detect(mne.io.RawArray(data, eeg_info(SFREQ, ["Fz", "Cz", "ECG"])), gate=False, stager="gate")
    assert {finding.kind: finding.level for finding in found.findings} == {"heartbeat": "note", "gain": "warning"}


@pytest.mark.parametrize("factors", [(0.2, 0.2, 0.2), (2, 2, 2), (6, 6, 6), (1, 0.2, 1)])
def test_a_step_in_gain_is_undone_within_about_a_minute(factors):
    data, peaks = sleep(330, 3)
    clean = [row for row in only(Spindle, run(data)[0]) if row.peak > 250 and row.site == "Cz"]
    data[:, 150 * SFREQ :] *= np.c_[list(factors)]
    rows, found = run(data)
    late = [row for row in only(Spindle, rows) if row.peak > 250 and row.site == "Cz"]
    assert len(late) == len(clean) > 10 and near(peaks_of(rows)[peaks_of(rows) > 250], peaks).all()
    assert np.median([row.amplitude for row in late]) == pytest.approx(
        np.median([r.amplitude for r in clean]), rel=0.15
    )
    assert found["gain"].channels == tuple(name for name, factor in zip(NAMES, factors, strict=True) if factor != 1)
    assert found["gain"].since == pytest.approx(150, abs=25)


def test_a_gain_that_comes_back_ends_the_finding():
    data = sleep(420)[0]
    data[:, 130 * SFREQ : 290 * SFREQ] *= 0.25
    found = run(data)[1]["gain"]
    assert found.count == 2 and found.until == pytest.approx(350, abs=20)


def test_spikes_are_counted_and_draw_neither_trigger_nor_row():
    data, peaks = sleep(300, troughs=np.arange(41.5, 295, 6.0))
    moments = peaks + 3.6
    data += faults.train(data.shape[1], SFREQ, moments, (*faults.SPIKE[:2], (-0.6, 0.3, 0.15), (0.5, 0.8, 0.2)), 3e-4)
    drawn = {}
    for rules in ("0.2", "0.3"):
        for protocol in (Protocol(refractory=1), Protocol(trigger_on="slow_wave", refractory=1)):
            rows, found = run(data, protocol=protocol, rules=rules, band="sigma")
            times = [trigger.time for trigger in only(Trigger, rows)]
            drawn[rules, protocol.trigger_on] = near(times, moments + 0.6, 0.6).sum(), len(times)
    assert drawn["0.2", "slow_wave"][0] > 5
    assert all(drawn["0.3", on][0] == 0 and drawn["0.3", on][1] > 20 for on in ("spindle", "slow_wave"))
    assert found["spikes"].count == pytest.approx(len(moments), rel=0.15) and found["spikes"].since < 50
    assert not near([wave.trough for wave in only(SlowWave, rows) if wave.trough > 110], moments + 0.2).any()
    assert near(peaks, peaks_of(rows)).mean() > 0.9


@pytest.mark.parametrize("detector", ["unified", "rhythm"])
def test_long_spindles_are_said_or_kept(detector):
    data, onsets = slow_wave_signal(SFREQ, 400), np.arange(40, 380, 25.0)
    since = np.arange(400 * SFREQ) / SFREQ - onsets[:, None]
    data += 2e-5 * (np.clip(np.minimum(since, 8.5 - since) / 0.3, 0, 1) * np.sin(2 * np.pi * 13 * since)).sum(0)
    rows, found = run(data, detector=detector, band="fast")
    assert (
        not only(Spindle, rows)
        and found["long_spindles"].count == len(onsets)
        and "--longest" in found["long_spindles"].remedy
    )
    rows, found = run(data, detector=detector, band="fast", longest=10)
    length = pytest.approx(8.5, abs=0.2) if detector == "unified" else pytest.approx(8.9, abs=0.5)
    assert not found and [row.duration for row in only(Spindle, rows)] == [length] * len(onsets)
    if detector == "unified":
        assert [event.end - event.start for event in only(Event, rows)] == pytest.approx([8.4] * len(onsets), abs=0.4)


def test_sweat_at_the_target_withholds_slow_wave_triggers_also_under_a_hypnogram():
    data = sleep(330, troughs=np.arange(41.5, 325, 3.0))[0]
    data[0, 100 * SFREQ : 220 * SFREQ] += faults.sweat(120 * SFREQ, SFREQ, 2e-4) * np.hanning(120 * SFREQ) ** 0.2
    raw = mne.io.RawArray(data, eeg_info(SFREQ, ["C3-M2"]))
    found = detect(raw, hypnogram=["N3"] * 11, protocol=Protocol(trigger_on="slow_wave"), stager="gate")
    times = found.triggers.time
    assert times.between(105, 215).sum() <= 2 and (times < 100).sum() > 15 and (times > 250).sum() > 15
    assert "sweat" in set(found.withheld.reason) and "sweat" in [finding.kind for finding in found.findings]


def test_slow_waves_that_are_upside_down_are_said_and_invert_mends_that():
    data = sleep(240)[0] + faults.train(240 * SFREQ, SFREQ, np.arange(5, 235, 3.1), ((-1, 0, 0.12),), 1e-4)
    assert "polarity" not in run(data)[1]
    assert "--invert" in run(-data)[1]["polarity"].remedy
    rows, found = run(-data, invert=True)
    assert list(found) == ["reference"] and rows == run(data)[0]


def test_symmetric_slow_waves_show_their_polarity_by_the_spindles_on_their_peaks():
    times = np.arange(240 * SFREQ) / SFREQ
    wave = np.sin(2 * np.pi * 0.8 * times)
    spindles = np.sin(2 * np.pi * 13.5 * times) * wave.clip(0) * (times % 5 < 1.25)
    data = slow_wave_signal(SFREQ, 240, ()) + 1e-6 * (50 * wave + 15 * spindles)
    assert "polarity" not in run(data)[1] and "polarity" in run(-data)[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_heartbeat_is_measured_near_its_true_size_in_a_noisy_eeg(seed):
    noise = slow_wave_signal(250, 30, (), seed=seed)[0]
    rate, size = heartbeat_in(1e6 * (noise + faults.heartbeat(len(noise), 250, 5e-5))[:, None], 250)
    assert rate == pytest.approx(67, abs=2) and size == pytest.approx(50, rel=0.2)


@pytest.mark.parametrize(("corner", "order", "is_stated"), [(18, 2, True), (15, 4, False), (20, 6, False)])
def test_wake_stays_out_and_sleep_is_searched_behind_a_low_pass(corner, order, is_stated):
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(150 * 200, 1 / 200)
    wake, nrem = (
        np.fft.irfft(np.fft.rfft(rng.standard_normal(150 * 200)) * (1 + (hz / 2) ** 2) ** (-slope / 4))
        for slope in (1.45, NREM)
    )
    data = np.r_[8e-6 * wake / wake.std(), 3e-5 * nrem / nrem.std()][None]
    raw = mne.io.RawArray(faults.low_passed(data, 200, corner, order), eeg_info(200))
    with raw.info._unlock():
        raw.info["lowpass"] = corner if is_stated else 100.0

    def open_shares(found):
        states = found.states.state.to_numpy()[np.searchsorted(found.states.time, np.arange(0.5, 300), "right") - 1]
        is_open = np.isin(states, ["detecting", "warming_up"])
        return is_open[:150].mean(), is_open[170:].mean()

    found = detect(raw, stager="gate")
    assert open_shares(found)[0] < 0.1 and open_shares(found)[1] > 0.9 and found.findings[0].kind == "low_pass"
    assert open_shares(detect(raw, stager="gate", rules="0.2"))[0] > 0.5


def test_a_low_pass_above_the_gates_bands_is_no_finding():
    data = sleep(130)[0]
    assert (
        not run(mne.filter.filter_data(data, SFREQ, None, 30))[1] and not run(faults.low_passed(data, SFREQ, 35, 4))[1]
    )


def with_every_fault():
    """Cz keeps going bad, Pz is flat for a while, and the gain falls."""
    data = sleep(330, 3)[0]
    data[:, 200 * SFREQ :] *= 0.2
    for second in range(20, 320, 10):
        data[1, second * SFREQ : second * SFREQ + 5] = np.nan
    data[2, 30 * SFREQ : 70 * SFREQ] = 0
    return data


def test_blocks_gaps_and_working_ahead_change_no_finding():
    data, results = with_every_fault(), []
    for size, ahead in ((33_000, False), (37, False), (500, True)):
        pipeline = Pipeline(eeg_info(SFREQ, NAMES), Settings(stager="gate"), protocol=Protocol(seed=0))
        blocks = [Block(data[:, :1000]), Block(data[:, 1000:1001], gap=60_000)]
        blocks += [Block(data[:, start : start + size]) for start in range(1001, data.shape[1], size)]
        rows = [row for block in (worked_ahead(pipeline, blocks) if ahead else blocks) for row in pipeline.push(block)]
        results.append((rows, pipeline.findings, pipeline.notes))
    assert results[0] == results[1] == results[2]
    flat = next(found for found in results[0][1] if found.kind == "flat")
    assert (flat.since, flat.until) == pytest.approx((630, 685), abs=10)


def test_check_terminal_description_and_report_show_the_same_findings(cli):
    save_fif("nap_raw.fif", with_every_fault(), SFREQ, NAMES)
    said = cli("replay", "nap_raw.fif", "--speed", 1000, "--out", "run")
    described = run_json("run")
    found = {finding["kind"]: finding for finding in described["findings"]}
    assert set(found) == {"unsteady", "flat", "gain"} and (count := found["unsteady"]["count"]) in range(27, 31)
    assert (
        f"Cz ({count} times)" in found["unsteady"]["cause"]
        and (said.out + said.err).count("Cz") - said.out.count("  Cz") < 10
    )
    assert said.err.count("again and again") == 1 and f"Unsteady channel: Cz ({count})" in said.out
    checked = cli("check", "nap_raw.fif").out
    cli("report", "run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    for finding in found.values():
        text = f"{finding['cause']} {finding['remedy']}"
        assert (
            described["notes"].count(text) == 1 and text in checked and finding["cause"].replace("'", "&#x27;") in page
        )
    assert "With caution" in page and "No major fault" not in page
    assert {row["kind"] for row in table("run/report/findings.tsv")} == set(found)
    brief = cli("check", "nap_raw.fif", "--duration", 15).out
    assert "too little good signal to tell sweat, a heartbeat, a change of gain" in brief and "gain of" not in brief


def test_a_long_artefact_is_marked_for_stimuli_and_shams_and_counts_for_no_density(cli, tmp_path):
    data = sleep(300)[0]
    (tmp_path / "tacs.toml").write_text(
        "gate = false\n[protocol]\narm = true\nblank = 3\nrefractory = 15\nsham = 0.4\nseed = 1\n"
    )
    cli("replay", save_fif("clean_raw.fif", data, SFREQ), "--config", "tacs.toml", "--out", "clean")
    triggers = table("clean/triggers.tsv")
    sent = np.array([float(row["stimulate_at"]) for row in triggers if row["status"] == "sent"])
    save_fif("nap_raw.fif", data + 3 * spindling(0 * data, SFREQ, sent + 2.2, hz=11), SFREQ)
    said = cli("replay", "nap_raw.fif", "--config", "tacs.toml", "--out", "run").out
    assert [row | {"stage": None} for row in table("run/triggers.tsv")] == [row | {"stage": None} for row in triggers]
    assert len(sent) > 5 and len(triggers) > len(sent) + 3

    events, moments = table("run/events.tsv"), np.array([float(row["stimulate_at"]) for row in triggers])
    is_marked, peaks = (
        np.array([row["in_artefact"] == "True" for row in events]),
        [float(row["peak"]) for row in events],
    )
    assert is_marked.tolist() == near(peaks, moments + 1.2, 1.8).tolist() and is_marked.sum() == len(moments) + len(
        sent
    )
    assert {row["in_artefact"] for row in table("run/spindles.tsv")} == {"True", "False"}
    assert "slow: 0 events (0.0 a minute), and" in said
    cli("report", "run")
    density = {row["band"]: row for row in table("run/report/density.tsv") if row["stage"] == "all"}
    assert (float(density["slow"]["events"]), float(density["fast"]["events"])) == (0, np.sum(~is_marked))
    assert 60 * float(density["fast"]["minutes"]) == pytest.approx(
        run_json("run")["time"]["judged"] - 3 * len(moments), abs=3
    )
    during = [row for row in table("run/report/responses.tsv") if 0 < float(row["time"]) < 3]
    assert during and {row["mean"] for row in during} == {"n/a"}


@needs_data
@pytest.mark.long
def test_real_recordings_get_no_finding_that_they_do_not_deserve():
    """Each of those that are allowed has been seen in the signal itself; docs/figures.md tells of them."""
    allowed = {"excerpt2": "heartbeat", "excerpt5": "high_pass", "excerpt7": "high_pass"}
    allowed |= {"Subject00_1": "high_pass bridged"}
    for name, kinds in findings.in_clean_recordings(DATA, without=("night", "ucd009", "ucd018", "ucd024")).items():
        of_its_set = "heartbeat polarity" if name.startswith("ucd") else "reference high_pass" * (len(name) == 3)
        assert set(kinds.split(", ")) - {""} <= {*allowed.get(name, "").split(), *of_its_set.split()}, name


@needs_data
@pytest.mark.long
def test_faults_in_the_real_sleep_of_two_volunteers():
    for sleeper in volunteers(DATA)[1::4]:
        up = findings.references(DATA, sleeper)
        assert up["up, as stored"] < 0.7 < 0.9 < min(up["up, mastoids"], up["up, one"], up["up, through a head"]), (
            sleeper
        )
        spikes = findings.spikes(DATA, sleeper)
        assert spikes["said"] and max(spikes[f"{on} triggers a spike, 0.3"] for on in ("spindle", "slow wave")) <= 0.03
        heartbeat = findings.heartbeat(DATA, sleeper)
        assert heartbeat["kept ECG"] > 0.85 and heartbeat["said without ECG"], sleeper
        assert findings.polarity(DATA, sleeper)["said"], sleeper


@needs_data
@pytest.mark.long
@pytest.mark.parametrize(("corner", "order"), [(18, 2), (15, 2), (15, 4)])
def test_the_real_wake_that_is_most_like_sleep_stays_out_behind_an_unstated_low_pass(corner, order):
    samples, woke_until = findings.derived(DATA, "S08", "W", "N2")
    found = detect(findings.raw_of(faults.low_passed(samples, 250, corner, order)), protocol=Protocol())
    seconds = np.arange(0.5, samples.shape[1] / 250)
    states = found.states.state.to_numpy()[np.searchsorted(found.states.time, seconds, "right") - 1]
    is_open = np.isin(states, ["detecting", "warming_up"])
    assert is_open[seconds < woke_until].mean() < 0.05 < 0.75 < is_open[seconds > woke_until + 15].mean()
    assert found.triggers.time.min() > woke_until
    assert (found.stages.stage[found.stages.onset < woke_until - 30] == "W").mean() > 0.6
