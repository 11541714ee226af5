"""The public recordings, put together as naps, and noise that is made from them. docs/development.md lists them."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat

from spindlecast import Hypnogram, Protocol, detect

PATIENT_HZ = 128
NIGHT = "ucd018"


@dataclass(frozen=True, eq=False)
class Recording:
    sleeper: str
    raw: mne.io.BaseRaw
    stages: Hypnogram


def volunteers(data):
    return sorted(path.name.split("_")[0] for path in (data / "nrem30").glob("*_N2.edf"))


def patients(data):
    return sorted(path.name.split("_")[0] for path in (data / "ucd").glob("*_stagedeep.mat"))


def _end_to_end(sleeper, info, pieces):
    """pieces: pairs of a stage and its samples."""
    lengths = [samples.shape[1] / info["sfreq"] for _, samples in pieces]
    spans = zip(np.cumsum(lengths) - lengths, lengths, (stage for stage, _ in pieces), strict=True)
    return Recording(sleeper, mne.io.RawArray(np.hstack([samples for _, samples in pieces]), info), Hypnogram(spans))


@cache
def nap(data, sleeper, stages):
    """A volunteer's 30 channels, in these stages one after the other."""
    raws = {stage: mne.io.read_raw(data / "nrem30" / f"{sleeper}_{stage}.edf") for stage in set(stages)}
    return _end_to_end(sleeper, raws[stages[0]].info, [(stage, raws[stage].get_data()) for stage in stages])


def _epochs(data, sleeper, kind):
    name = f"{sleeper}_stage{kind}"
    return 1e-4 * loadmat(data / "ucd" / f"{name}.mat")[name]  # no unit is given; this makes a plausible EEG in volts


@cache
def patient_nap(data, sleeper):
    """One channel: 3 minutes of wake, up to 15 of N3, and up to 20 of other wake."""
    wake, deep = _epochs(data, sleeper, "wake"), _epochs(data, sleeper, "deep")
    pieces = [("W", wake[:6]), ("N3", deep[:30]), ("W", wake[6:46])]
    info = mne.create_info(["C3"], PATIENT_HZ, "eeg")
    return _end_to_end(sleeper, info, [(stage, epochs.reshape(1, -1)) for stage, epochs in pieces])


def deep_sleep(data, sleeper):
    """One channel: up to 20 minutes of a patient's N3."""
    return mne.io.RawArray(
        _epochs(data, sleeper, "deep")[:40].reshape(1, -1), mne.create_info(["C3"], PATIENT_HZ, "eeg")
    )


@cache
def night(data):
    """A patient's whole night, whose epochs are stored in three files by stage."""
    stored = {kind: iter(_epochs(data, NIGHT, kind)) for kind in ("wake", "mix", "deep")}
    meaning = [("W", "wake"), ("R", "mix"), ("N1", "mix"), ("N2", "mix"), ("N3", "deep"), ("N3", "deep")]
    scored = [meaning[code] for code in np.loadtxt(data / "ucd" / "ucddb018_stage.txt", dtype=int)]
    pieces = [(stage, next(stored[kind])[None]) for stage, kind in scored]
    return _end_to_end(NIGHT, mne.create_info(["C3"], PATIENT_HZ, "eeg"), pieces)


@cache
def sleep_cycle(data):
    """84 unbroken minutes of one channel."""
    changes = pd.read_csv(data / "prerau" / "segment_stages.csv")
    volts = 1e-6 * np.loadtxt(data / "prerau" / "segment_data.csv")[None]
    raw = mne.io.RawArray(volts, mne.create_info(["C3"], 100, "eeg"))
    names = changes.Stage.map({5: "W", 4: "R", 3: "N1", 2: "N2", 1: "N3"}).fillna("?")
    spans = zip(changes.Time, np.diff(changes.Time, append=raw.duration), names, strict=True)
    return Recording("prerau", raw, Hypnogram(span for span in spans if span[1] > 0))


def at_mastoids(data, sleeper, stage, names, seconds):
    """(n_names, n_samples) of a volunteer at 250 Hz, begun again where the file ends."""
    raw = nap(data, sleeper, (stage,)).raw
    samples = raw.get_data(names) - raw.get_data(["TP9", "TP10"]).mean(0)
    return np.tile(samples, 1 + seconds * 250 // raw.n_times)[:, : seconds * 250]


def noise(data, sleeper, n_pieces=3):
    """A volunteer's N2 with each frequency turned by a random angle, the same in all channels.

    That keeps the spectrum and the covariance between channels, and leaves no burst but those of chance.
    """
    raw = nap(data, sleeper, ("N2",)).raw
    spectrum, rng = np.fft.rfft(raw.get_data()), np.random.default_rng(list(sleeper.encode()))
    turns = np.exp(1j * rng.uniform(-np.pi, np.pi, (n_pieces, 1, spectrum.shape[1])))
    return mne.io.RawArray(np.hstack(np.fft.irfft(spectrum * turns)), raw.info)


def as_sleep(raw, **options):
    """Search all of it, as if it had been scored N2."""
    return detect(raw, hypnogram=Hypnogram([(0, raw.duration, "N2")]), **{"protocol": Protocol()} | options)
