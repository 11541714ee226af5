"""How soon slow-wave stimuli stop when a volunteer wakes from N3, and how a run fares that starts in sleep."""

import mne
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.sleep.recordings import at_mastoids, deep_sleep, patient_nap, patients, volunteers
from spindlecast import Control, Pipeline, Protocol, Trigger, detect

NAMES, SFREQ = ["Fz", "Cz", "Pz"], 250
WAKE_S, WAKING_S, END_S = 70, 250, 490
CLICKS = Protocol(arm=True, trigger_on="slow_wave", target="Fz", latency=0.05, arousal_pause=0)


def blinks(rng, n_samples):
    """Simulated: pulses of 0.4 s and 120 µV at Fz, about 20 a minute, which fade towards the back."""
    starts = np.cumsum(rng.uniform(1, 5, n_samples // SFREQ)) * SFREQ
    course = np.convolve(np.isin(np.arange(n_samples), starts.round()), np.hanning(round(0.4 * SFREQ)), "same")
    return np.outer([120e-6, 60e-6, 30e-6], course)


def sweat(rng, n_samples):
    """Simulated: 70 µV RMS at 0.1-0.4 Hz."""
    drift = signal.sosfilt(signal.butter(2, (0.1, 0.4), "bandpass", fs=SFREQ, output="sos"), rng.normal(size=n_samples))
    return 70e-6 * drift / drift.std()


ADDED = {"quiet wake": lambda rng, n_samples: 0, "blinks": blinks, "sweat": sweat}


def stimuli(data, sleeper, added, by_operator):
    """Their times in wake, N3 and wake again."""
    lengths = {"W": WAKE_S, "N3": WAKING_S - WAKE_S}
    parts = [at_mastoids(data, sleeper, stage, NAMES, seconds) for stage, seconds in lengths.items()]
    after = at_mastoids(data, sleeper, "W", NAMES, END_S - WAKING_S)
    controls = [Control(WAKE_S + 10, "stage", "N2")] * by_operator
    pipeline = Pipeline(mne.create_info(NAMES, SFREQ, "eeg"), protocol=CLICKS, controls=controls)
    messages = pipeline.push(np.hstack([*parts, after + ADDED[added](np.random.default_rng(0), after.shape[1])]))
    return np.array([message.stimulate_at for message in messages if isinstance(message, Trigger)])


def after_waking(data, every=1):
    """Over every so many volunteers: the fewest stimuli in N3, and the seconds from the waking to the very last."""
    rows = {}
    for added in ADDED:
        for by_operator in (False, True):
            runs = [stimuli(data, sleeper, added, by_operator) for sleeper in volunteers(data)[::every]]
            rows[added, "operator" if by_operator else "gate"] = {
                "fewest in N3": min(np.sum(times < WAKING_S) for times in runs),
                "latest": max(times.max(initial=0) for times in runs) - WAKING_S,
            }
    return pd.DataFrame(rows).T


def started_asleep(data, every=1):
    """Each patient's stimuli in the same 15 minutes of N3, with and without 3 minutes of wake before."""
    protocol, rows = CLICKS.model_copy(update={"target": ()}), {}
    for sleeper in patients(data)[::every]:
        whole = patient_nap(data, sleeper).raw.copy().crop(0, 180 + 900)
        asleep = detect(deep_sleep(data, sleeper).crop(0, 900), protocol=protocol)
        rows[sleeper] = {
            "started awake": len(detect(whole, protocol=protocol).triggers),
            "started asleep": len(asleep.triggers),
            "sleep saved as wake": bool(asleep.baselines.wake),
        }
    return pd.DataFrame(rows).T
