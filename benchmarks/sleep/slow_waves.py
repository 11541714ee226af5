"""Slow waves: the phase of triggers, the phase at spindles against YASA's, and the polarity of regions."""

import mne
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.accuracy import excerpts
from benchmarks.sleep.recordings import PATIENT_HZ, as_sleep, deep_sleep, nap, patients, volunteers
from spindlecast import Protocol, detect

UP_STATE = Protocol(trigger_on="slow_wave", latency=0.05)
ABOVE = {"superiorfrontal*": "Fz", "rostralmiddlefrontal*-lh": "F3", "precentral*-rh": "C4", "superiorparietal*": "Pz"}


def true_phase(samples, sfreq, times):
    """In degrees, of the zero-phase 0.5-2 Hz signal."""
    band = signal.butter(2, (0.5, 2), "band", fs=sfreq, output="sos")
    phase = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(band, samples))))
    return wrapped(np.degrees(np.interp(np.asarray(times) * sfreq, np.arange(len(phase)), phase)))


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def mean_phase(degrees):
    return np.angle(np.exp(1j * np.radians(degrees)).mean(), deg=True)


def triggers(data, protocol=UP_STATE):
    """For each patient, on 20 minutes of N3."""
    rows = {}
    for patient in patients(data):
        raw = deep_sleep(data, patient)
        found = as_sleep(raw, protocol=protocol).triggers
        errors = np.abs(true_phase(raw.get_data()[0], PATIENT_HZ, found.stimulate_at))
        rows[patient] = 60 * len(found) / raw.duration, errors.mean(), (errors < 90).mean(), found.expected_error.mean()
    table = pd.DataFrame.from_dict(rows, "index", columns=["a minute", "error", "upper half", "expected error"])
    return pd.concat([table, table.mean().to_frame("mean").T])


def single_channels(data):
    """Each with its hypnogram: the DREAMS excerpts that are sampled at 100 Hz or more, and Fz and Cz of another lab."""
    yield from (
        (excerpt.raw, excerpt.stages) for excerpt in excerpts(data / "dreams") if excerpt.raw.info["sfreq"] > 80
    )
    for name in ("Fz", "Cz"):
        raw = mne.io.read_raw(data / "sleep" / "SampleSetUnscored.set", preload=True).pick([name])
        yield raw, ["N2"] * 30


def against_zero_phase(data):
    """The phase at each spindle's peak, as it was told during the run, against that with all hindsight."""
    errors, coupled = [], []
    for raw, stages in single_channels(data):
        spindles = detect(raw, hypnogram=stages).spindles.dropna(subset="slow_wave_phase")
        errors += list(
            wrapped(spindles.slow_wave_phase - true_phase(raw.get_data()[0], raw.info["sfreq"], spindles.envelope_peak))
        )
        coupled += list(spindles.coupled)
    errors = np.abs(errors)
    return pd.Series({"spindles": len(errors), "error": errors.mean(), "error if coupled": errors[coupled].mean()})


def against_yasa(data):
    """At the spindles whose peak lies within 0.25 s of the sigma peak of one of YASA's slow waves."""
    import yasa

    rows = {}
    for band in ((0.5, 2.0), (0.3, 1.5)):  # ours, and YASA's default
        pairs = []
        for raw, stages in single_channels(data):
            ours = detect(raw, hypnogram=stages).spindles.dropna(subset="slow_wave_phase")
            sizes = {
                "amp_neg": (15, 300),
                "amp_pos": (5, 300),
                "amp_ptp": (40, 500),
            }  # its defaults find few in patients
            waves = yasa.sw_detect(raw, freq_sw=band, coupling=True, verbose="critical", **sizes).summary()
            waves = waves.dropna(subset="SigmaPeak").sort_values("SigmaPeak")
            ours = ours.sort_values("envelope_peak")
            same = pd.merge_asof(
                ours, waves, left_on="envelope_peak", right_on="SigmaPeak", direction="nearest", tolerance=0.25
            )
            pairs.append(same.dropna(subset="SigmaPeak"))
        same = pd.concat(pairs)
        theirs = np.degrees(same.PhaseAtSigmaPeak)
        errors = wrapped(same.slow_wave_phase - theirs)
        rows[f"{band[0]}-{band[1]} Hz"] = {
            "spindles": len(same),
            "mean error": errors.abs().mean(),
            "median error": errors.abs().median(),
            "bias": mean_phase(errors),
            "our mean phase": mean_phase(same.slow_wave_phase),
            "YASA's": mean_phase(theirs),
            "ms between the peaks": 1e3 * (same.envelope_peak - same.SigmaPeak).abs().median(),
        }
    return pd.DataFrame(rows).T


def polarity(data):
    """Triggers on a region's up state, against the phase of the electrode above it."""
    rows = {}
    for target, electrode in ABOVE.items():
        phases = []
        for sleeper in volunteers(data):
            raw = nap(data, sleeper, ("N3",)).raw
            found = as_sleep(raw, protocol=Protocol(trigger_on="slow_wave", target=target)).triggers
            phases += list(true_phase(raw.get_data(electrode)[0], raw.info["sfreq"], found.stimulate_at))
        rows[target] = electrode, len(phases), (np.abs(phases) < 90).mean(), mean_phase(phases)
    return pd.DataFrame.from_dict(rows, "index", columns=["electrode", "triggers", "upper half", "mean phase"])
