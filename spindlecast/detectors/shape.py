"""An event's chirp, synchrony and leading site, from two seconds of its strongest sites."""

from functools import cache

import numpy as np

from spindlecast.base.block import Array
from spindlecast.preprocessing.signals import band_gain

N_WINDOWS, SWEEP_S, WINDOW_S = 13, 0.4, 0.12  # Gaussian windows: to each side of the centre; their standard deviation
STEP_HZ, RATE_HZ = 0.2, 40.0
EACH_WINDOW, BESIDE = np.arange(N_WINDOWS), np.array([[-1], [0], [1]])


def in_band(samples: Array, sfreq: float, low: float, high: float) -> tuple[Array, float]:
    """The analytic signal of (n_samples, n_sites), a hertz wider than the band, at a lower rate; and that rate.

    Its outer tenths are tapered. The middle sample stays the middle one.
    """
    there, back, step = _transforms(len(samples), sfreq, low, high)
    spectrum = there @ samples
    return back @ (spectrum[: back.shape[1]] + 1j * spectrum[back.shape[1] :]), sfreq / step


@cache
def _transforms(length: int, sfreq: float, low: float, high: float) -> tuple[Array, Array, int]:
    """To the few frequencies of the band, as cosines and sines, and back."""
    steps, hz, step = np.arange(length), np.fft.rfftfreq(length, 1 / sfreq), max(int(sfreq / RATE_HZ), 1)
    gain, ramp = 2 * band_gain(low - 1, high + 1)(hz), (np.minimum(steps, steps[::-1]) / (0.1 * length)).clip(max=1)
    waves = np.exp(2j * np.pi * np.outer(steps / sfreq, hz[gain > 0]))
    there = np.vstack([waves.real.T, -waves.imag.T]) * ramp
    back = (waves * gain[gain > 0] / length)[length // 2 % step :: step]
    return (there - there.mean(1, keepdims=True)).astype(np.float32), back, step


@cache
def _bank(n_samples: int, sfreq: float, low: float, high: float) -> tuple[Array, Array, Array, Array]:
    times, hz = (np.arange(n_samples) - n_samples // 2) / sfreq, np.arange(low - 1.5, high + 1.5, STEP_HZ)
    windows = np.exp(-0.5 * ((times - np.linspace(-SWEEP_S, SWEEP_S, N_WINDOWS)[:, None]) / WINDOW_S) ** 2)
    return times, hz, windows, np.exp(-2j * np.pi * np.outer(times, hz))


def chirp(wave: Array, sfreq: float, low: float, high: float) -> float:
    """Hz/s: the slope through the spectral peaks of 13 windows along an analytic signal, weighted by their power.

    Each peak is set at the time of its window's energy. At the window's centre, the slope would come out too flat.
    """
    times, hz, windows, waves = _bank(len(wave), sfreq, low, high)
    spectra, energy = np.abs(windows * wave @ waves), np.square(windows) * (np.square(np.abs(wave)) + 1e-60)
    top = spectra[:, 1:-1].argmax(1) + 1
    below, at, above = np.log(spectra[EACH_WINDOW, top + BESIDE] + 1e-30)
    shift = (above - below) / np.maximum(2 * (2 * at - below - above), 1e-9)
    peaks, weights = hz[top] + STEP_HZ * np.minimum(np.maximum(shift, -1), 1), energy.sum(1)
    when = energy @ times / weights
    when -= weights @ when / weights.sum()
    return float(weights @ (when * peaks) / (weights @ when**2))


def synchrony(waves: Array) -> float:
    """The mean phase locking of the other sites to the first, from 0 to 1. A site's sign does not matter to it."""
    turns = waves / (np.abs(waves) + 1e-30)
    return float(np.abs(turns[:, 0].conj() @ turns[:, 1:]).sum() / turns[:, 1:].size)


def leader(waves: Array) -> int:
    """The site whose envelope has its centre of energy first. Only what is above half its peak counts."""
    energy = np.abs(waves) ** 2
    above = np.maximum(energy - energy.max(0) / 4, 0) + 1e-60
    return int((np.arange(len(waves)) @ above / above.sum(0)).argmin())
