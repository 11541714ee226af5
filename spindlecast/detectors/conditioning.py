"""Causal filtering and decimation, and the check of each channel for lost and flat signal."""

import numpy as np
from numba import njit
from scipy import signal

from spindlecast.block import Array

HIGH_PASS_HZ, LOW_PASS_HZ = 0.3, 35.0
LOW_PASS_ORDER = 6  # at least 85 dB down on all that could fold into a spindle band
MAINS_HZ, MAINS_Q = (50.0, 60.0), 5.0  # what the low-pass leaves of a strong hum would count as broadband power
WORKING_HZ = 200.0
FLAT_S = 0.2
LARGEST = 1e9  # µV or fT; anything above is no measurement, and its square could overflow float32


class Conditioner:
    """Filters to 0.3-35 Hz and keeps every `factor`-th sample, which leaves a rate of 200-400 Hz or the input's own.

    A channel that is NaN, infinite or flat has its filters emptied. It starts again from its next sound sample, so
    neither the fault nor an offset rings, and it counts as good again `settle` seconds later.
    """

    def __init__(self, sfreq: float, picks: Array, scales: Array, settle: float, rate: float = WORKING_HZ) -> None:
        self.factor = max(1, int(sfreq / rate + 0.01))
        self.sfreq, self.n_channels = sfreq / self.factor, len(picks)
        self._input_sfreq = sfreq
        self._low = np.empty((0, 6))
        if sfreq * 0.45 > LOW_PASS_HZ:
            self._low = signal.butter(LOW_PASS_ORDER, LOW_PASS_HZ, fs=sfreq, output="sos")
        self._high = signal.butter(2, HIGH_PASS_HZ, "highpass", fs=self.sfreq, output="sos")
        notches = [
            np.concatenate(signal.iirnotch(hz, MAINS_Q, self.sfreq)) for hz in MAINS_HZ if hz < 0.48 * self.sfreq
        ]
        self._high = np.vstack([self._high, *notches])
        self._picks, self._scales = np.asarray(picks, np.int64), np.asarray(scales, np.float64)
        self._flat, self._settle = round(FLAT_S * sfreq), round(settle * sfreq)
        self._filters = np.zeros((len(self._low) + len(self._high), 2, len(picks)))
        self._levels = np.full((2, len(picks)), np.nan)
        self._counts = np.zeros((2, len(picks)), np.int64)
        self._seen = 0

    def push(self, data: Array) -> tuple[Array, Array]:
        """Take (n_channels, n_samples); give the signal and whether it is good, both (n_kept, n_picks)."""
        first = -self._seen % self.factor
        self._seen += data.shape[1]
        shape = (len(range(first, data.shape[1], self.factor)), len(self._picks))
        out, good = np.empty(shape, np.float32), np.empty(shape, np.bool_)
        _condition(
            np.array(data, np.float64, order="C"), self._picks, self._scales, self._low, self._high, first,
            self.factor, self._flat, self._settle, self._filters, self._levels, self._counts, out, good,
        )  # fmt: skip
        return out, good

    def response(self, frequencies: Array) -> Array:
        """The complex gain at these frequencies in Hz."""
        gain = signal.sosfreqz(self._high, frequencies, fs=self.sfreq)[1]
        if len(self._low):
            gain = gain * signal.sosfreqz(self._low, frequencies, fs=self._input_sfreq)[1]
        return gain

    def delay(self, frequency: float) -> float:
        """Seconds by which a burst of this frequency is late."""
        below, above = self.response(np.array([frequency - 0.01, frequency + 0.01]))
        return float(np.angle(below / above) / (2 * np.pi * 0.02))


@njit(cache=True, inline="always")
def biquad(section: Array, state: Array, row: Array) -> None:
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    first, second = state[0], state[1]
    for c in range(len(row)):
        x = row[c]
        y = b0 * x + first[c]
        first[c] = b1 * x - a1 * y + second[c]
        second[c] = b2 * x - a2 * y
        row[c] = y


@njit(cache=True, nogil=True)
def _condition(
    data: Array, picks: Array, scales: Array, low: Array, high: Array, keep: int, factor: int, flat: int, settle: int,
    filters: Array, levels: Array, counts: Array, out: Array, good: Array,
) -> None:  # fmt: skip
    previous, offset, repeats, wait = levels[0], levels[1], counts[0], counts[1]
    row = np.empty(len(picks))
    kept = 0
    for t in range(data.shape[1]):
        for c in range(len(picks)):
            x = data[picks[c], t] * scales[c]
            repeats[c] = repeats[c] + 1 if x == previous[c] else 0
            previous[c] = x
            if abs(x) < LARGEST and repeats[c] < flat:  # false for NaN
                if np.isnan(offset[c]):
                    offset[c] = x
                row[c] = x - offset[c]
                wait[c] = max(wait[c] - 1, 0)
            else:
                row[c], offset[c], wait[c] = 0.0, np.nan, settle
                for section in range(len(filters)):
                    filters[section, 0, c] = filters[section, 1, c] = 0.0
        for section in range(len(low)):
            biquad(low[section], filters[section], row)
        if t == keep:
            for section in range(len(high)):
                biquad(high[section], filters[len(low) + section], row)
            for c in range(len(picks)):
                out[kept, c], good[kept, c] = row[c], wait[c] == 0
            keep, kept = keep + factor, kept + 1
