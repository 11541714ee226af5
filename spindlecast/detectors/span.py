"""An event's own start, end, frequency and amplitude, read from the signal of its strongest site.

A detector's power is smoothed and late, and stays above a threshold the longer the stronger a spindle is. Once the
spindle has passed, a symmetric window gives an envelope without either fault.
"""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.detectors.sines import ENVELOPE_S, STEP_HZ, envelope_top, hann, peak_frequency

WINDOW_S = 0.4  # of the envelope
NEAR_S = 0.25  # the envelope's top is sought this far to each side of the detector's peak
# The edges lie where the envelope falls to this share of its top; for a weak spindle, which would otherwise go on
# into the background, to the background's median size, but to no more than the second share.
EDGE, HIGHEST_EDGE = 0.2, 0.5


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
    signal = np.ascontiguousarray(signal, np.float64)
    grid = np.arange(low, min(high, sfreq / 2), STEP_HZ) / sfreq
    near, half_window = round(NEAR_S * sfreq), round(WINDOW_S * sfreq / 2)
    cycles = peak_frequency(signal[peak - 2 * near : peak + 2 * near + 1], grid)

    slope = np.diff(signal, prepend=signal[0])  # so that no slow wave leaks into the envelope
    turned_back = slope * np.exp(-2j * np.pi * cycles * np.arange(len(signal)))
    envelope = np.abs(np.convolve(turned_back, hann(2 * half_window + 1), "same"))
    top = peak - near + int(envelope[peak - near : peak + near + 1].argmax())
    edge = envelope[top] * np.clip(max(power, 1.0) ** -0.5, EDGE, HIGHEST_EDGE)
    outside = np.flatnonzero(envelope <= edge)
    start = min(int(outside[outside < top].max(initial=-1)) + 1, peak - 1)
    stop = max(int(outside[outside > top].min(initial=len(signal))), peak + 1)

    spare = round(ENVELOPE_S * sfreq / 2)  # which the tapers all but ignore
    whole = signal[max(start - spare, 0) : stop + spare]
    cycles = peak_frequency(whole, grid)
    amplitude, middle = envelope_top(whole, cycles, sfreq)
    return Span(start, stop, max(start - spare, 0) + middle, cycles * sfreq, amplitude)
