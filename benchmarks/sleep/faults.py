"""Faults of the signal, to be laid over real or simulated sleep. All sizes are in volts."""

import numpy as np
from scipy import signal

# Each part of a wave: its height, when it comes and its width in seconds.
SPIKE = ((-1.0, 0.0, 0.015), (0.4, 0.055, 0.025), (-0.35, 0.2, 0.08))
BEAT = ((1.0, 0.0, 0.012), (-0.3, 0.032, 0.011), (0.25, 0.25, 0.05))


def train(n_samples, sfreq, moments, parts, size):
    """One wave of this size from peak to peak at each moment."""
    lags = np.arange(-round(0.3 * sfreq), round(0.6 * sfreq))
    values = np.zeros(n_samples + len(lags))
    for moment in moments:
        samples = round(moment * sfreq) + lags
        values[samples] += _wave(samples / sfreq - moment, parts)
    return values[:n_samples] * size / np.ptp(_wave(np.arange(-0.3, 0.6, 1e-3), parts))


def _wave(times, parts):
    return sum(height * np.exp(-(((times - when) / width) ** 2) / 2) for height, when, width in parts)


def heartbeat(n_samples, sfreq, size, interval=0.9, delay=0.0):
    """Its pace follows the breath."""
    numbers = np.arange(n_samples / sfreq / interval - 2)
    return train(n_samples, sfreq, 0.5 + delay + interval * numbers + 0.03 * np.sin(1.3 * numbers), BEAT, size)


def sweat(n_samples, sfreq, size, seed=0):
    """0.1-0.4 Hz, of this RMS."""
    sections = signal.butter(3, (0.1, 0.4), "bandpass", fs=sfreq, output="sos")
    sway = signal.sosfilt(sections, np.random.default_rng(seed).standard_normal(n_samples + round(60 * sfreq)))
    return size * sway[-n_samples:] / sway[-n_samples:].std()


def low_passed(samples, sfreq, corner, order):
    """As an amplifier's filter would, and then rounded as in a file."""
    filtered = signal.sosfilt(signal.butter(order, corner, fs=sfreq, output="sos"), samples)
    return 3e-8 * np.round(filtered / 3e-8)
