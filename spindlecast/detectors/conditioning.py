"""Causal filtering and decimation, and the check of each channel for faults and artefacts."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from scipy import signal

from spindlecast.block import Array
from spindlecast.sensors.units import working_unit

HIGH_PASS_HZ, LOW_PASS_HZ = 0.3, 35.0
LOW_PASS_ORDER = 6  # at least 85 dB down on all that could fold into a spindle band
MAINS_HZ, MAINS_Q = (50.0, 60.0), 5.0  # what the low-pass leaves of a strong hum would count as broadband power
WORKING_HZ = 200.0
FLAT_S, CLIPPED_S = 0.2, 0.03  # one value for this long; or for this long, if it is the channel's highest or lowest
LARGEST = 1e9  # µV or fT; anything above is no measurement, and its square could overflow float32

# Pops and muscle show above 23 Hz, through a filter that is deaf to spindles of up to 18 Hz. Its power is averaged for
# so long that a heartbeat, which comes again and again, cannot stand out from its own median.
ROUGH_HZ, ROUGH_S, DEAF_HZ = 23.0, 0.25, 18.0
# An artefact passes both so many times the channel's median, and so many of its type's `Unit.least`: 5 and 400 µV.
ROUGH_RISE, ROUGH_FLOOR, LARGE_RISE, LARGE_FLOOR = 5.0, 10.0, 12.0, 800.0
LEARN_HZ, FIRST_STEPS, PACE = 10.0, 20, 0.004  # the medians follow at a factor of ten a minute
PREVIOUS, OFFSET, REPEATS, LOWEST, HIGHEST, WAIT, ROUGH, USUAL_ROUGH, USUAL_SIZE, STEPS, MOST_ROUGH, MOST = range(12)


class Conditioner:
    """Filters to 0.3-35 Hz and keeps every `factor`-th sample, which leaves a rate of 200-400 Hz or the input's own.

    A channel that is NaN, infinite, flat, clipped or far too large has its filters emptied. It starts again from its
    next sound sample, so neither the fault nor an offset rings. During a pop or muscle it gives zeros. Either way it
    counts as good again `settle` seconds later.

    types: of the picked channels. highest: the top of the searched bands; None to let artefacts through.
    """

    def __init__(
        self, sfreq: float, picks: Array, types: Sequence[str], settle: float, highest: float | None,
        rate: float = WORKING_HZ,
    ) -> None:  # fmt: skip
        self.factor = max(1, int(sfreq / rate + 0.01))
        self.sfreq, self.n_channels = sfreq / self.factor, len(picks)
        self._input_sfreq, self._low, rough = sfreq, np.empty((0, 6)), np.empty((0, 6))
        if sfreq * 0.45 > LOW_PASS_HZ:
            self._low = signal.butter(LOW_PASS_ORDER, LOW_PASS_HZ, fs=sfreq, output="sos")
        hums = (min(hz, self.sfreq - hz) for hz in MAINS_HZ)  # at a low rate it folds down
        notches = [
            np.concatenate(signal.iirnotch(hz, MAINS_Q, self.sfreq)) for hz in hums if 35 < hz < 0.48 * self.sfreq
        ]
        self._high = np.vstack([signal.butter(2, HIGH_PASS_HZ, "highpass", fs=self.sfreq, output="sos"), *notches])
        if highest is not None and highest <= DEAF_HZ and self.sfreq > 2.1 * ROUGH_HZ:
            rough = signal.ellip(5, 3, 45, ROUGH_HZ, "highpass", fs=self.sfreq, output="sos")
        self._sections = np.vstack([self._low, self._high, rough])
        units = np.array([working_unit(kind)[1:] for kind in types])
        self._picks = np.asarray(picks, np.int64)
        self._units = np.array([units[:, 0], units[:, 1] * (np.inf if highest is None else 1)])
        waits = FLAT_S * sfreq, max(CLIPPED_S * sfreq, 3), settle * self.sfreq, self.sfreq / LEARN_HZ
        counts = len(self._low), len(self._low) + len(self._high), self.factor, *waits, ROUGH_S * self.sfreq, 0
        self._counts = np.round(counts).astype(np.int64)  # the last is of the samples so far
        self._filters = np.zeros((len(self._sections), 2, len(picks)))
        self._state = np.zeros((12, len(picks)))
        self._state[[PREVIOUS, OFFSET]] = np.nan
        self._state[[LOWEST, MOST_ROUGH, MOST]], self._state[HIGHEST] = np.inf, -np.inf

    def push(self, data: Array) -> tuple[Array, Array]:
        """Take (n_channels, n_samples); give the signal and whether it is good, both (n_kept, n_picks)."""
        data = np.array(data, np.float64, order="C")
        return _condition(data, self._picks, self._units, self._sections, self._counts, self._filters, self._state)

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


@njit(cache=True, nogil=True)
def cascade(sections: Array, filters: Array, first: int, stop: int, row: Array) -> None:
    """Take one sample of each channel through these biquads, in place."""
    for k in range(first, stop):
        b0, b1, b2, a1, a2 = sections[k, 0], sections[k, 1], sections[k, 2], sections[k, 4], sections[k, 5]
        for c in range(len(row)):
            x = row[c]
            y = b0 * x + filters[k, 0, c]
            filters[k, 0, c] = b1 * x - a1 * y + filters[k, 1, c]
            filters[k, 1, c] = b2 * x - a2 * y
            row[c] = y


@njit(cache=True, nogil=True)
def _condition(
    data: Array, picks: Array, units: Array, sections: Array, counts: Array, filters: Array, state: Array
) -> tuple[Array, Array]:
    n_low, n_kept, factor, flat, clipped, settle = counts[0], counts[1], counts[2], counts[3], counts[4], counts[5]
    step, rate, seen, n_channels = counts[6], 1 / counts[7], counts[8], len(picks)
    counts[8] += data.shape[1]
    first = (seen + factor - 1) // factor
    shape = ((counts[8] + factor - 1) // factor - first, n_channels)
    out, good = np.empty(shape, np.float32), np.empty(shape, np.bool_)
    row, rough, kept = np.empty(n_channels), np.zeros(n_channels), 0
    for t in range(data.shape[1]):
        for c in range(n_channels):
            row[c] = data[np.uint64(picks[c]), t] * units[0, c]
        _check(row, flat, clipped, settle, filters, state)
        cascade(sections, filters, 0, n_low, row)
        if (seen + t) % factor:
            continue
        cascade(sections, filters, n_low, n_kept, row)
        if n_kept < len(sections):
            for c in range(n_channels):
                rough[c] = row[c]
            cascade(sections, filters, n_kept, len(sections), rough)
        if (first + kept) % step == 0:
            _learn(row, units, state)
        _judge(row, rough, rate, settle, filters, state)
        for c in range(n_channels):
            out[kept, c], good[kept, c] = row[c], state[WAIT, c] == 0
        kept += 1
    return out, good


@njit(cache=True, nogil=True)
def _empty(c: int, settle: int, row: Array, filters: Array, state: Array) -> None:
    row[c], state[OFFSET, c], state[WAIT, c] = 0.0, np.nan, settle + 1
    for k in range(len(filters)):
        filters[k, 0, c] = filters[k, 1, c] = 0.0


@njit(cache=True, nogil=True)
def _check(row: Array, flat: int, clipped: int, settle: int, filters: Array, state: Array) -> None:
    """Take each channel's offset away, or empty it. The first loops have no branch, and so run across channels."""
    n_odd = 0
    for c in range(len(row)):
        x = row[c]
        repeats = (state[REPEATS, c] + 1) * (x == state[PREVIOUS, c])
        state[REPEATS, c], state[PREVIOUS, c], row[c] = repeats, x, x - state[OFFSET, c]
        n_odd += (repeats >= clipped) | (not abs(row[c]) < LARGEST)
    for c in range(len(row) if n_odd else 0):
        x, repeats = state[PREVIOUS, c], state[REPEATS, c]
        at_rail = x >= state[HIGHEST, c] or x <= state[LOWEST, c]
        if not abs(x) < LARGEST or repeats >= (clipped if at_rail else flat):
            _empty(c, settle, row, filters, state)
            if not abs(x) < LARGEST:
                state[PREVIOUS, c] = np.nan
        elif np.isnan(state[OFFSET, c]):
            row[c], state[OFFSET, c] = 0.0, x
    for c in range(len(row)):
        x, lowest, highest = state[PREVIOUS, c], state[LOWEST, c], state[HIGHEST, c]
        state[LOWEST, c], state[HIGHEST, c] = x if x < lowest else lowest, x if x > highest else highest


@njit(cache=True, nogil=True)
def _judge(row: Array, rough: Array, rate: float, settle: int, filters: Array, state: Array) -> None:
    n_odd = 0
    for c in range(len(row)):
        state[ROUGH, c] = power = state[ROUGH, c] + rate * (rough[c] * rough[c] + 1e-20 - state[ROUGH, c])
        n_odd += (power > state[MOST_ROUGH, c]) | (abs(row[c]) > state[MOST, c])
    for c in range(len(row) if n_odd else 0):
        if abs(row[c]) > state[MOST, c]:
            _empty(c, settle, row, filters, state)
        if state[ROUGH, c] > state[MOST_ROUGH, c]:
            state[ROUGH, c] = min(state[ROUGH, c], 1.5 * state[MOST_ROUGH, c])  # however large, it is soon forgotten
            row[c], state[WAIT, c] = 0.0, settle + 1
    for c in range(len(row)):
        state[WAIT, c] -= state[WAIT, c] > 0


@njit(cache=True, nogil=True)
def _learn(row: Array, units: Array, state: Array) -> None:
    for c in range(len(row)):
        if np.isnan(state[OFFSET, c]):
            continue
        state[STEPS, c] += 1
        if state[STEPS, c] <= FIRST_STEPS:
            state[USUAL_ROUGH, c], state[USUAL_SIZE, c] = state[ROUGH, c], max(state[USUAL_SIZE, c], abs(row[c]))
            continue
        pace = max(PACE, 2 / state[STEPS, c])
        state[USUAL_ROUGH, c] *= 1 + (pace if state[ROUGH, c] > state[USUAL_ROUGH, c] else -pace)
        state[USUAL_SIZE, c] *= 1 + (pace if abs(row[c]) > state[USUAL_SIZE, c] else -pace)
        state[MOST_ROUGH, c] = max(ROUGH_RISE**2 * state[USUAL_ROUGH, c], (ROUGH_FLOOR * units[1, c]) ** 2)
        state[MOST, c] = max(LARGE_RISE * state[USUAL_SIZE, c], LARGE_FLOOR * units[1, c])
