"""The frequency and amplitude of a rhythm in a short stretch of signal. Frequencies are in cycles a sample."""

import math

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, njit

STEP_HZ = 0.2  # of the spectrum in which a peak is sought
ENVELOPE_S = 0.3  # long enough to keep slow waves out, short enough to follow a spindle's waxing
AT_ONCE = 16  # frequencies


@njit(nogil=False)
def turning(length: int, angle: float, start: float) -> Array:
    """The cosine and sine (2, length) of an angle that grows by so much at each sample."""
    waves, cos, sin = np.empty((2, length)), math.cos(angle), math.sin(angle)
    real, imaginary = math.cos(start), math.sin(start)
    for k in range(length):
        waves[0, k], waves[1, k] = real, imaginary
        real, imaginary = real * cos - imaginary * sin, imaginary * cos + real * sin
    return waves


@njit(nogil=False)
def _hann(length: int) -> Array:
    """A Hann taper (length,) without the zeros at its ends. Its sum is half its length."""
    taper = turning(length, 2 * np.pi / length, np.pi / length)[0]
    for k in range(length):
        taper[k] = (1 - taper[k]) / 2
    return taper


@njit(nogil=False)
def wavelet(length: int, cycles: float) -> Array:
    """A tapered cosine and sine (2, length), for `amplitude_at`."""
    waves, taper = turning(length, 2 * np.pi * cycles, 0.0), _hann(length)
    for k in range(length):
        waves[0, k] *= taper[k] * 4 / length
        waves[1, k] *= taper[k] * 4 / length
    return waves


@helper(fastmath=True)
def amplitude_at(signal: Array, waves: Array) -> float:
    """That of a wavelet's sine, at the start of a signal."""
    real = imaginary = 0.0
    for k in range(waves.shape[1]):
        real += waves[0, k] * signal[k]
        imaginary += waves[1, k] * signal[k]
    return math.sqrt(real * real + imaginary * imaginary)


@njit(nogil=False)
def peak_frequency(signal: Array, grid: Array) -> float:
    """The highest local maximum of the spectrum on an even grid; without one, the grid's higher end in power.

    The plain maximum would not do: the 1/f background may well be higher at the grid's lowest frequency.
    """
    taper, spectrum, best = _hann(len(signal)), np.empty(len(grid)), 0
    for k in range(len(grid)):
        spectrum[k] = 2 * math.cos(2 * np.pi * grid[k])
    for bins in lanes.groups_of(len(grid), AT_ONCE):  # Goertzel's recurrence
        twice_cos = spectrum[bins]
        newer = older = lanes.full(bins, 0.0)
        for t in range(len(signal)):
            newer, older = signal[t] * taper[t] - older + twice_cos * newer, newer
        spectrum[bins] = lanes.sqrt(lanes.maximum(newer * newer + older * older - twice_cos * newer * older, 0))
    for k in range(1, len(grid) - 1):
        if spectrum[k - 1] < spectrum[k] >= spectrum[k + 1] and (best == 0 or spectrum[k] > spectrum[best]):
            best = k
    if not best:
        return grid[0] if spectrum[0] > spectrum[-1] else grid[-1]
    below, top, above = spectrum[best - 1], spectrum[best], spectrum[best + 1]
    return grid[best] + (grid[1] - grid[0]) * (above - below) / (2 * (2 * top - below - above))


@njit(nogil=False)
def envelope_top(signal: Array, cycles: float, sfreq: float) -> tuple[float, int]:
    """Twice the largest amplitude that a sine of this frequency has over `ENVELOPE_S`, and the sample at its middle."""
    length = int(ENVELOPE_S * sfreq)
    waves, largest, middle = wavelet(length, cycles), 0.0, len(signal) // 2
    for first in range(0, len(signal) - length + 1, max(length // 8, 1)):
        amplitude = amplitude_at(signal[first:], waves)
        if amplitude > largest:
            largest, middle = amplitude, first + length // 2
    return 2 * largest, middle
