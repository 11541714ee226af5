"""Signals and readers that many tests share."""

import csv
import json
import os
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal

from spindlecast import Pipeline, Settings
from spindlecast.inverse.anatomy.coregistration import Coregistration
from spindlecast.inverse.anatomy.forward import template_model
from spindlecast.inverse.anatomy.template import head_to_mri
from spindlecast.inverse.recipe import Recipe
from spindlecast.preprocessing.conveyor import Alarm, alarm_station

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SPINDLECAST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "spindlecast"]
NREM = 2.6
ONSETS = (36.0, 42.0, 48.0, 54.0)

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public recordings are absent; see docs/development.md")


def sleep_signal(sfreq=200.0, duration=60.0, onsets=ONSETS, frequency=13.5, n_channels=1, seed=0, slope=1.0):
    """Volts: a background below 24 Hz that is the same at every rate, and spindles of 1.2 s and 40 µV.

    The background's power falls as 1/f^slope. The sleep gate takes 1 for wake, and NREM for sleep.
    """
    rng, times = np.random.default_rng(seed), np.arange(round(duration * sfreq)) / sfreq
    data = np.zeros((n_channels, len(times)))
    for hz in np.exp(rng.uniform(np.log(0.5), np.log(24), 200)):
        size = 0.7 * (max(hz, 3) / 13) ** ((1 - slope) / 2)
        data += size * np.sin(2 * np.pi * (hz * times + rng.random((n_channels, 1))))
    for onset in onsets:
        since = np.clip(times - onset, 0, 1.2)
        data += 20 * np.sin(np.pi * since / 1.2) * np.sin(2 * np.pi * frequency * since)
    return data * 1e-6


def eeg_info(sfreq=200.0, names=("Cz",)):
    return mne.create_info(list(names), sfreq, "eeg")


def search(data, sfreq=200.0, hypnogram=None, **settings):
    info = eeg_info(sfreq, [f"E{number}" for number in range(len(data))])
    pipeline = Pipeline(info, Settings(**{"band": "fast", "gate": False} | settings), hypnogram=hypnogram)
    return pipeline.push(data) + pipeline.finish(), pipeline


def template_forward(info):
    return template_model(info, Coregistration(head_to_mri()), Recipe(), print).operator


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def save_fif(path, data, sfreq=200.0, names=("Cz",)):
    mne.io.RawArray(data, eeg_info(sfreq, names)).save(path, fmt="double")
    return path


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def column(path, name):
    return np.array([float(row[name]) for row in table(path)])


def run_json(folder):
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))


def decisions(run, live):
    """A run's triggers. On a busy machine the live run or its broker may be too slow for one, as no replay is."""
    failed = {row["id"] for row in table(Path(live, "triggers.tsv")) if row["status"] in ("failed", "stale")}
    assert len(failed) <= 1
    return [row | {"status": None} if row["id"] in failed else row for row in table(Path(run, "triggers.tsv"))]


def slow_wave_signal(sfreq=100.0, duration=200.0, troughs=(), hz=0.9, cycles=1, seed=0):
    """Volts, (1, n_samples): a background like NREM, and waves of 240 µV that begin with these troughs."""
    rng, times = np.random.default_rng(seed), np.arange(round(duration * sfreq)) / sfreq
    frequencies = np.fft.rfftfreq(len(times), 1 / sfreq)
    spectrum = np.fft.rfft(rng.standard_normal(len(times))) * (1 + (frequencies / 2) ** 2) ** (-NREM / 4)
    data = np.fft.irfft(spectrum, len(times))
    data *= 15 / data.std()
    for trough in troughs:
        turns = (times - trough) * hz + 0.25
        data -= 120 * np.sin(2 * np.pi * turns) * (turns >= 0) * (turns <= cycles)
    return data[None] * 1e-6


def with_spindles(data, sfreq, peaks, hz=13.5):
    """Spindles of 50 µV, whose envelopes peak at these times."""
    since = np.arange(data.shape[1]) / sfreq - np.array(peaks)[:, None]
    return data + 25e-6 * (np.exp(-((since / 0.35) ** 2)) * np.cos(2 * np.pi * hz * since)).sum(0)


def zero_phase(data, sfreq, band, times, order=2):
    """The true phase in degrees at these times."""
    sections = signal.butter(order, band, "band", fs=sfreq, output="sos")
    phase = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(sections, data))))
    return wrapped(np.degrees(np.interp(np.asarray(times) * sfreq, np.arange(len(phase)), phase)))


def wrapped(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


def laying_out(measures, stack):
    """A station that copies each piece of measures (n_wavelets, N_MEASURES, n_samples, n_sites) into their buffers."""

    def lay_out(piece, stop):
        stack[:, :, :stop] = measures[:, :, piece.first : piece.first + stop]

    return alarm_station(Alarm(), lay_out)
