"""What is found in the clean recordings, and what becomes of each fault that is laid over the volunteers' sleep."""

import mne
import numpy as np
import pandas as pd

from benchmarks.sleep import faults
from benchmarks.sleep.recordings import as_sleep, nap, night, patient_nap, patients, sleep_cycle, volunteers
from spindlecast import Protocol, detect
from tests.support import zero_phase

SFREQ, NAMES = 250, ["F3", "F4", "C3", "C4"]
UP_STATES = Protocol(trigger_on="slow_wave", target="C3*", per_run=10_000)


def clean_recordings(data):
    for number, sfreq in ((1, 100), (2, 200), (3, 50), (5, 200), (7, 200)):
        volts = 1e-6 * np.loadtxt(data / "dreams" / f"excerpt{number}.txt", skiprows=1)[None]
        yield f"excerpt{number}", mne.io.RawArray(volts, mne.create_info(["C3-A1"], sfreq, "eeg"))
    for path in (data / "sleep" / "SampleSetUnscored.set", *sorted((data / "wake").glob("*.edf"))):
        yield path.stem, mne.io.read_raw(path)
    others = [nap(data, sleeper, ("W", "N1", "N2", "N3", "W")) for sleeper in volunteers(data)]
    others += [patient_nap(data, sleeper) for sleeper in patients(data)]
    yield from ((recording.sleeper, recording.raw) for recording in (*others, sleep_cycle(data)))
    yield "night", night(data).raw


def in_clean_recordings(data, without=()):
    recordings = ((name, raw) for name, raw in clean_recordings(data) if name not in without)
    kinds = {name: [found.kind for found in detect(raw, head="none").findings] for name, raw in recordings}
    return pd.Series({name: ", ".join(found) for name, found in kinds.items()})


def derived(data, sleeper, *stages):
    """Four electrodes against both mastoids, and the time at which the first stage ends."""
    recording = nap(data, sleeper, stages)
    samples = recording.raw.get_data(NAMES) - recording.raw.get_data(["TP9", "TP10"]).mean(0)
    return samples, nap(data, sleeper, stages[:1]).raw.duration


def raw_of(samples, *more):
    names = [f"{name}-M" for name in NAMES]
    return mne.io.RawArray(samples, mne.create_info([*names, *more], SFREQ, "eeg"))


def has(found, kind):
    return kind in [finding.kind for finding in found.findings]


def near(times, others, reach=0.5):
    return (np.abs(np.subtract.outer(np.asarray(times), np.asarray(others))) < reach).any(1)


def error_of(found, truth, since=0.0):
    moments = found.triggers.stimulate_at[found.triggers.time > since]
    return np.abs(zero_phase(truth, SFREQ, (0.5, 2), moments))


def references(data, sleeper):
    """Stored against Cz; and then with one mastoid that comes loose after a minute."""
    raw, truth = nap(data, sleeper, ("N2", "N3")).raw, derived(data, sleeper, "N2", "N3")[0][2]
    names = [*NAMES, "O1", "O2", "TP9", "TP10"]
    stored = raw.get_data(names) - raw.get_data("Cz")
    loose = stored.copy()
    loose[-1, 60 * SFREQ :] += faults.sweat(raw.n_times, SFREQ, 3e-4)[60 * SFREQ :]
    loose[-1, 60 * SFREQ :] += np.random.default_rng(0).normal(0, 4e-5, raw.n_times - 60 * SFREQ)
    row, info = {}, mne.create_info(names, SFREQ, "eeg")
    for name, samples, reference in (("as stored", stored, "none"), ("mastoids", stored, None), ("one", loose, None)):
        found = as_sleep(mne.io.RawArray(samples, info), protocol=UP_STATES, reference=reference)
        row[f"up, {name}"] = np.mean(error_of(found, truth) < 90)
    through_head = as_sleep(raw, protocol=UP_STATES)
    return row | {"up, through a head": np.mean(error_of(through_head, truth) < 90)}


def polarity(data, sleeper):
    found = detect(raw_of(-derived(data, sleeper, "N2", "N3")[0]))
    return {"said": has(found, "polarity")}


def spikes(data, sleeper):
    """150 µV at one side, about 8 a minute."""
    samples = derived(data, sleeper, "N2", "N3", "N2")[0]
    moments = np.arange(40, samples.shape[1] / SFREQ - 10, 7.3)
    spiking = samples + np.outer([0.5, 0, 1, 0.2], faults.train(samples.shape[1], SFREQ, moments, faults.SPIKE, 15e-5))
    row = {}
    for name, protocol, lag in (("spindle", Protocol(), 0.35), ("slow wave", UP_STATES, 0.6)):
        clean = as_sleep(raw_of(samples), protocol=protocol).triggers.time
        for rules in ("0.2", "0.3"):
            found = as_sleep(raw_of(spiking), protocol=protocol, rules=rules)
            new = found.triggers.time[~near(found.triggers.time, clean, 1.0)]
            row[f"{name} triggers a spike, {rules}"] = near(new, moments + lag, lag).sum() / len(moments)
    return row | {"said": has(found, "spikes")}


def heartbeat(data, sleeper):
    """50 µV in all channels. The ECG shows each beat a little later."""
    samples = derived(data, sleeper, "N2", "N3", "N2")[0]
    beating = samples + faults.heartbeat(samples.shape[1], SFREQ, 5e-5)
    ecg = faults.heartbeat(samples.shape[1], SFREQ, 1e-3, delay=0.008)
    clean, alone, mended = map(as_sleep, (raw_of(samples), raw_of(beating), raw_of(np.vstack([beating, ecg]), "ECG")))
    kept = {name: near(clean.events.peak, found.events.peak).mean() for name, found in (("", alone), (" ECG", mended))}
    return {f"kept{name}": share for name, share in kept.items()} | {"said without ECG": has(alone, "heartbeat")}


def gain(data, sleeper):
    """A step after 150 s. Events count from 70 s after it."""
    samples, row = derived(data, sleeper, "N2", "N2", "N2", "N2")[0][:, : 480 * SFREQ], {}
    true = (as_sleep(raw_of(samples)).events.peak > 220).sum()
    for factor in (0.2, 2, 5):
        found = as_sleep(raw_of(samples * np.where(np.arange(samples.shape[1]) > 150 * SFREQ, factor, 1)))
        row |= {f"x{factor}": (found.events.peak > 220).sum() / true, f"x{factor} said": has(found, "gain")}
    return row


def sweat(data, sleeper):
    """100 µV from the second minute on."""
    samples = derived(data, sleeper, "N3", "N3")[0]
    rise = np.clip(np.arange(samples.shape[1]) / SFREQ / 10 - 9, 0, 1)
    sweating = samples + rise * faults.sweat(samples.shape[1], SFREQ, 1e-4)
    clean, found = (as_sleep(raw_of(values), protocol=UP_STATES) for values in (samples, sweating))
    counts = [len(error_of(run, samples[2], 90)) for run in (clean, found)]
    return {"triggers, clean": counts[0], "in sweat": counts[1], "said": has(found, "sweat")}


def low_pass(data, sleeper):
    """The share of wake and of N2 in which the gate is open. No header tells of the filter, unless that is said."""
    (samples, woke_until), row = derived(data, sleeper, "W", "N2"), {}
    seconds = np.arange(0.5, samples.shape[1] / SFREQ)
    filters = {"none": samples, "18 Hz, order 2": faults.low_passed(samples, SFREQ, 18, 2)}
    filters |= {"stated": filters["18 Hz, order 2"], "15 Hz, order 4": faults.low_passed(samples, SFREQ, 15, 4)}
    filters["FIR 20 Hz"] = mne.filter.filter_data(samples, SFREQ, None, 20)
    for name, values in filters.items():
        raw = raw_of(values)
        with raw.info._unlock():
            raw.info["lowpass"] = 18.0 if name == "stated" else SFREQ / 2
        found = detect(raw, protocol=Protocol())
        states = found.states.state.to_numpy()[np.searchsorted(found.states.time, seconds, "right") - 1]
        is_open = np.isin(states, ["detecting", "warming_up"])
        row |= {
            f"{name}: W": is_open[seconds < woke_until].mean(),
            f"{name}: N2": is_open[seconds > woke_until + 15].mean(),
        }
        row |= {
            f"{name}: triggers in W": (found.triggers.time < woke_until).sum(),
            f"{name}: said": has(found, "low_pass"),
        }
    return row


def by_fault(data):
    tables = []
    for fault in (references, polarity, spikes, heartbeat, gain, sweat, low_pass):
        rows = pd.DataFrame({sleeper: fault(data, sleeper) for sleeper in volunteers(data)}).astype(float)
        tables.append(rows.assign(mean=rows.mean(axis=1)).rename(lambda name, of=fault: f"{of.__name__}: {name}"))
    return pd.concat(tables).round(2).to_string()
