"""The frequency and amplitude of a rhythm in a short stretch of signal. Frequencies are in cycles a sample."""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import njit

STEP_HZ = 0.2  # of the spectrum in which a peak is sought
ENVELOPE_S = 0.3  # long enough to keep slow waves out, short enough to follow a spindle's waxing


@njit()
def amplitude_at(signal: Array, first: int, taper: Array, cycles: float) -> float:
    """The amplitude of a sine of this frequency in the tapered stretch from `first` on (Goertzel's recurrence)."""
    twice_cos, newer, older, weight = 2 * np.cos(2 * np.pi * cycles), 0.0, 0.0, 0.0
    for k in range(len(taper)):
        newer, older = signal[first + k] * taper[k] - older + twice_cos * newer, newer
        weight += taper[k]
    return 2 * np.sqrt(max(newer * newer + older * older - twice_cos * newer * older, 0.0)) / weight


@njit()
def hann(length: int) -> Array:
    """A Hann taper (length,) without the zeros at its ends."""
    taper = np.empty(length)
    for k in range(length):
        taper[k] = np.sin(np.pi * (k + 0.5) / length) ** 2
    return taper


@njit()
def peak_frequency(signal: Array, grid: Array) -> float:
    """The highest local maximum of the spectrum on an even grid; without one, the grid's higher end in power.

    The plain maximum would not do: the 1/f background may well be higher at the grid's lowest frequency.
    """
    taper, spectrum, best = hann(len(signal)), np.empty(len(grid)), 0
    for k in range(len(grid)):
        spectrum[k] = amplitude_at(signal, 0, taper, grid[k])
    for k in range(1, len(grid) - 1):
        if spectrum[k - 1] < spectrum[k] >= spectrum[k + 1] and (best == 0 or spectrum[k] > spectrum[best]):
            best = k
    if not best:
        return grid[0] if spectrum[0] > spectrum[-1] else grid[-1]
    below, top, above = spectrum[best - 1], spectrum[best], spectrum[best + 1]
    return grid[best] + (grid[1] - grid[0]) * (above - below) / (2 * (2 * top - below - above))


@njit()
def envelope_top(signal: Array, cycles: float, sfreq: float) -> tuple[float, int]:
    """Twice the largest amplitude that a sine of this frequency has over `ENVELOPE_S`, and the sample at its middle."""
    length = int(ENVELOPE_S * sfreq)
    taper, largest, middle = hann(length), 0.0, len(signal) // 2
    for first in range(0, len(signal) - length + 1, max(length // 8, 1)):
        amplitude = amplitude_at(signal, first, taper, cycles)
        if amplitude > largest:
            largest, middle = amplitude, first + length // 2
    return 2 * largest, middle
