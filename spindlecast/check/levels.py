"""The size, mains and noise of each channel in a stretch of signal."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.preprocessing.conditioning import MAINS_HZ
from spindlecast.sensors.units import working_unit

SIZE_HZ, NOISE_HZ, MAINS_WIDTH_HZ = (1.0, 35.0), (20.0, 35.0), 1.5


class Levels(NamedTuple):
    """RMS in the channel's working unit, as the median over seconds. NaN where its rate cannot hold them."""

    size: float
    mains: float
    noise: float


def measure(info: mne.Info, data: Array) -> dict[str, Levels]:
    """data: (n_channels, n_samples) in MNE's units, NaN where lost."""
    bands = [SIZE_HZ, NOISE_HZ, *((hz - MAINS_WIDTH_HZ, hz + MAINS_WIDTH_HZ) for hz in MAINS_HZ)]
    levels = {}
    for name, kind, row in zip(info["ch_names"], info.get_channel_types(), data, strict=True):
        size, noise, at_50, at_60 = _rms(row * working_unit(kind).scale, info["sfreq"], bands)
        levels[name] = Levels(size, float(np.fmax(at_50, at_60)), noise)
    return levels


def _rms(values: Array, sfreq: float, bands: Sequence[tuple[float, float]]) -> list[float]:
    length = round(sfreq)
    seconds = values[: len(values) // length * length].reshape(-1, length)
    seconds = seconds[(np.abs(seconds) < 1e30).all(1)]
    if not len(seconds):
        return [np.nan] * len(bands)
    hz, density = signal.periodogram(seconds, sfreq, "hann", detrend="linear")
    inside = [(hz > low - 0.1) & (hz < high + 0.1) for low, high in bands]
    return [float(np.sqrt(np.median(density[:, part].sum(1)) * hz[1])) if part.any() else np.nan for part in inside]
