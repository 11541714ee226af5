"""How well damaged DREAMS excerpts agree with the clean ones: python -m benchmarks.faults DREAMS_FOLDER

Each fault is put in at seeded random times. F1 is between the spindles of the two runs, at an intersection over union
of 0.2, over the whole excerpt: a spindle that a fault has wiped out counts as missed.
"""

import sys
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from benchmarks.accuracy import EXCERPTS, excerpts, f1
from spindlecast import detect
from spindlecast.analysis.scoring import match, merge

N_FAULTS, HOLE_S = 20, 1.0


def _at_random(shape):
    """shape: takes the seconds since a fault began, and the µV that are there."""

    def damage(microvolts, sfreq):
        since = np.arange(round(3 * sfreq)) / sfreq
        for start in np.random.default_rng(0).integers(len(microvolts) - len(since), size=N_FAULTS):
            clean = microvolts[start : start + len(since)]
            clean[:] = shape(since, clean)
        return microvolts, sfreq

    return damage


def _added(wave):
    return lambda microvolts, sfreq: (microvolts + wave(np.arange(len(microvolts)) / sfreq), sfreq)


def _resampled(microvolts, sfreq):
    return signal.resample_poly(microvolts, *Fraction(256, round(sfreq)).as_integer_ratio()), 256


FAULTS = {
    "10 mV of offset, with drift": _added(lambda t: 1e4 + t + 500 * np.sin(t / 20)),
    "100 µV of 50 Hz": _added(lambda t: 100 * np.sin(2 * np.pi * 50 * t + 1)),
    "100 µV of 60 Hz": _added(lambda t: 100 * np.sin(2 * np.pi * 60 * t + 1)),
    "holes of NaN": _at_random(lambda t, clean: np.where(t < HOLE_S, np.nan, clean)),
    "holes of zeros": _at_random(lambda t, clean: clean * (t >= HOLE_S)),
    "pops of 800 µV that decay": _at_random(lambda t, clean: clean + 800 * np.exp(-t / 0.3)),
    "pops of 800 µV for 50 ms": _at_random(lambda t, clean: clean + 800 * (t < 0.05)),
    "resampled to 256 Hz": _resampled,
}


def spindles(microvolts, sfreq, hypnogram):
    raw = mne.io.RawArray(microvolts[None] * 1e-6, mne.create_info(["Cz"], sfreq, "eeg"))
    spans = detect(raw, band="sigma", hypnogram=hypnogram).spindles[["onset", "duration"]].to_numpy().cumsum(1)
    return merge(spans[:, [0, 1, 0]])


def agreement(excerpt, scored):
    """For each fault, the F1 against the clean run."""
    clean, sfreq, stages = (
        excerpt.raw.get_data()[0] * 1e6,
        excerpt.raw.info["sfreq"],
        excerpt.stages if scored else None,
    )
    expected = spindles(clean, sfreq, stages)
    found = {name: spindles(*damage(clean.copy(), sfreq), stages) for name, damage in FAULTS.items()}
    # At 50 Hz, a hum of 60 Hz is a rhythm of 10 Hz, which no amplifier lets through and nothing can tell from alpha.
    skipped = "100 µV of 60 Hz" if sfreq == 50 else None
    return {
        name: f1((len(match(spans, expected)), len(spans), len(expected)))
        for name, spans in found.items()
        if name != skipped
    }


if __name__ == "__main__":
    mne.set_log_level("error")
    for scored in (True, False):
        results = [agreement(excerpt, scored) for excerpt in excerpts(Path(sys.argv[1]))]
        print("With the hypnogram," if scored else "With the sleep gate,", "excerpts", *EXCERPTS)
        for name in FAULTS:
            print(f"  {name:28}", *(f"{result.get(name, np.nan):.3f}" for result in results))
