"""A finished spindle's peak, width, frequency and amplitude, read from the rings of `Bursts`."""

import numpy as np
from numba import njit

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.bursts import Bursts
from spindlecast.settings import Band

MARGIN_HZ, STEP_HZ = 2.0, 0.2  # the frequency may lie outside the band: a strong neighbour leaks in
ENVELOPE_S = 0.3  # long enough to keep slow waves out, short enough to follow a spindle's waxing


class Measures:
    """Holds ended spindles until their power has halved, then measures them.

    lag: the samples by which power lags the signal.
    """

    def __init__(self, bursts: Bursts, band: Band, sfreq: float, lag: int) -> None:
        self._bursts, self._sfreq, self._lag = bursts, sfreq, lag
        self._grid = np.arange(band.low - MARGIN_HZ, min(band.high + MARGIN_HZ, sfreq / 2), STEP_HZ) / sfreq
        self._waiting = np.empty((0, 4), np.int64)

    def push(self, ended: Array) -> list[tuple[list[int], list[float]]]:
        """Add (peak, newest sample used) to the rows that are now ready, and give (fwhm, frequency, amplitude)."""
        if not len(ended) and not len(self._waiting):
            return []
        spindles = np.concatenate([self._waiting, ended])
        samples, values = np.empty((len(spindles), 2), np.int64), np.empty((len(spindles), 3))
        bursts = self._bursts
        _measure(
            spindles, bursts.signal, bursts.ratio, bursts.seen, self._sfreq, self._lag, self._grid, samples, values
        )
        ready = samples[:, 1] < bursts.seen
        self._waiting = spindles[~ready]
        return list(zip(np.hstack([spindles, samples])[ready].tolist(), values[ready].tolist(), strict=True))


@njit(cache=True)
def _amplitude_at(signal: Array, first: int, taper: Array, cycles: float) -> float:
    """The amplitude of a sine of `cycles` a sample in the tapered stretch from `first` on (Goertzel's recurrence)."""
    twice_cos, newer, older, weight = 2 * np.cos(2 * np.pi * cycles), 0.0, 0.0, 0.0
    for k in range(len(taper)):
        newer, older = signal[first + k] * taper[k] - older + twice_cos * newer, newer
        weight += taper[k]
    return 2 * np.sqrt(max(newer * newer + older * older - twice_cos * newer * older, 0.0)) / weight


@njit(cache=True)
def _hann(length: int) -> Array:
    taper = np.empty(length)
    for k in range(length):
        taper[k] = np.sin(np.pi * (k + 0.5) / length) ** 2
    return taper


@njit(cache=True, nogil=True)
def _measure(
    spindles: Array, signals: Array, ratios: Array, seen: int, sfreq: float, lag: int, grid: Array, samples: Array,
    values: Array,
) -> None:  # fmt: skip
    size, reach, span = len(ratios), int(rule.FWHM_REACH_S * sfreq), int(ENVELOPE_S * sfreq)
    for row in range(len(spindles)):
        site, start, stop = spindles[row, 0], spindles[row, 1], spindles[row, 2]
        peak = start
        for t in range(start, stop):
            if ratios[t % size, site] > ratios[peak % size, site]:
                peak = t
        half, left, right = ratios[peak % size, site] / 2, peak, peak
        while right < min(peak + reach, seen) and ratios[right % size, site] >= half:
            right += 1
        while left > peak - reach and ratios[(left - 1) % size, site] >= half:
            left -= 1
        samples[row, 0], samples[row, 1] = peak, max(stop, right)
        if right == seen:
            continue

        signal = np.empty(stop - start)
        for k in range(len(signal)):
            signal[k] = signals[(start - lag + k) % size, site]
        taper, spectrum, best = _hann(len(signal)), np.empty(len(grid)), 0
        for k in range(len(grid)):
            spectrum[k] = _amplitude_at(signal, 0, taper, grid[k])
        # The highest local maximum: the 1/f background may well be higher at the lower end of the grid.
        for k in range(1, len(grid) - 1):
            if spectrum[k - 1] < spectrum[k] >= spectrum[k + 1] and (best == 0 or spectrum[k] > spectrum[best]):
                best = k
        cycles = grid[0] if spectrum[0] > spectrum[-1] else grid[-1]
        if best:
            below, top, above = spectrum[best - 1], spectrum[best], spectrum[best + 1]
            cycles = grid[best] + (grid[1] - grid[0]) * (above - below) / (2 * (2 * top - below - above))

        taper, envelope = _hann(span), 0.0
        for first in range(0, len(signal) - span + 1, span // 8):
            envelope = max(envelope, _amplitude_at(signal, first, taper, cycles))
        values[row, 0], values[row, 1], values[row, 2] = (right - left) / sfreq, cycles * sfreq, 2 * envelope
