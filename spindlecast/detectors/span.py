"""A spindle's own start, end, frequency and amplitude, read from the signal of its site.

A detector's power is smoothed and late, and stays above a threshold the longer the stronger a spindle is. Once the
spindle has passed, a symmetric window gives an envelope without either fault.
"""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel, njit
from spindlecast.detectors.sines import ENVELOPE_S, STEP_HZ, amplitude_at, envelope_top, peak_frequency, wavelet

WINDOW_S = 0.4  # of the envelope
NEAR_S = 0.25  # the envelope's top is sought this far to each side of the detector's peak
# The edges lie where the envelope falls to this share of its top; for a weak spindle, which would otherwise go on
# into the background, to the background's median size, but to no more than the second share.
EDGE, HIGHEST_EDGE = 0.2, 0.5
DIP = 0.4  # of its top; an envelope that rises again from below this belongs to the background


class Span(NamedTuple):
    start: int  # samples
    stop: int
    top: int  # of the envelope
    frequency: float  # Hz
    amplitude: float  # peak to peak, in the signal's unit


def find_span(signal: Array, peak: int, sfreq: float, low: float, high: float, power: float) -> Span:
    """Measure the rhythm between `low` and `high` Hz that peaks near the sample `peak` of a signal (n_samples,).

    power: at that peak, over its median.
    """
    grid = np.arange(low, min(high, sfreq / 2), STEP_HZ) / sfreq
    return Span._make(measure_span(np.ascontiguousarray(signal, np.float64), peak, (peak, peak), sfreq, grid, power))


@njit(nogil=False)
def measure_span(
    signal: Array, peak: int, peaks: tuple[int, int], sfreq: float, grid: Array, power: float
) -> tuple[int, int, int, float, float]:
    """The fields of a `Span`. grid: the frequencies to try, in cycles a sample.

    peaks: the first and the last of a rhythm that waxes more than once. Start and stop take them in.
    """
    near, half_window = round(NEAR_S * sfreq), round(WINDOW_S * sfreq / 2)
    cycles = peak_frequency(signal[max(peak - 2 * near, 0) : peak + 2 * near + 1], grid)

    slope = np.zeros(len(signal) + 2 * half_window)  # so that no slow wave leaks into the envelope
    for t in range(1, len(signal)):
        slope[half_window + t] = signal[t] - signal[t - 1]
    waves = wavelet(2 * half_window + 1, cycles)
    top, size = _top(slope, waves, peak, near)
    background = size / max(power, 1.0) ** 0.5
    start, stop = _edges(slope, waves, top, size, background)
    start, stop = min(start, peak - 1), max(stop, peak + 1)
    spare = round(ENVELOPE_S * sfreq / 2)  # which the tapers all but ignore
    first = max(start - spare, 0)
    cycles = peak_frequency(signal[first : stop + spare], grid)
    amplitude, middle = envelope_top(signal[first : stop + spare], cycles, sfreq)

    for other in peaks:
        if other < start or other >= stop:
            top, size = _top(slope, waves, other, near)
            earliest, latest = _edges(slope, waves, top, size, background)
            start, stop = min(start, earliest), max(stop, latest)
    return start, stop, first + middle, cycles * sfreq, amplitude


@kernel(nogil=False)
def _top(padded: Array, waves: Array, peak: int, near: int) -> tuple[int, float]:
    """The sample of the highest envelope near a peak, and its size. padded: by half the wavelet to each side."""
    top, size = peak, -1.0
    for sample in range(max(peak - near, 0), min(peak + near, len(padded) - waves.shape[1]) + 1):
        amplitude = amplitude_at(padded[sample:], waves)
        if amplitude > size:
            top, size = sample, amplitude
    return top, size


@kernel(nogil=False)
def _edges(padded: Array, waves: Array, top: int, size: float, background: float) -> tuple[int, int]:
    """Those about a top of the envelope, which has this size."""
    level = min(max(background, EDGE * size), HIGHEST_EDGE * size)
    start = _last_above(padded, waves, top, -1, level, DIP * size)
    return start, _last_above(padded, waves, top, 1, level, DIP * size) + 1


@kernel(nogil=False)
def _last_above(padded: Array, waves: Array, top: int, step: int, level: float, low: float) -> int:
    """Follow the envelope from its top until it falls to the level, or rises again from below `low`."""
    sample, before = top, np.inf
    while 0 <= sample + step <= len(padded) - waves.shape[1]:
        amplitude = amplitude_at(padded[sample + step :], waves)
        if amplitude <= level or before < min(amplitude, low):
            break
        sample, before = sample + step, amplitude
    return sample
