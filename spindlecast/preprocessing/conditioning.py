"""Causal filtering and decimation, and the check of each channel for faults and artefacts."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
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

LOW, HIGH, ABOVE = range(3)
SCALE, PREVIOUS, OFFSET, REPEATS, LOWEST, HIGHEST, VALUE, ROUGH_VALUE = range(8)
WAIT, ROUGH, MOST_ROUGH, MOST, LEAST, USUAL_ROUGH, USUAL_SIZE, STEPS = range(8, 16)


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
        self._input_sfreq, self._sections = sfreq, np.tile([1.0, 0, 0, 1, 0, 0], (3, 3, 1))  # three biquads a stage
        if sfreq * 0.45 > LOW_PASS_HZ:
            self._sections[LOW] = signal.butter(LOW_PASS_ORDER, LOW_PASS_HZ, fs=sfreq, output="sos")
        self._sections[HIGH, 0] = signal.butter(2, HIGH_PASS_HZ, "highpass", fs=self.sfreq, output="sos")[0]
        for section, mains in enumerate(MAINS_HZ, 1):
            if LOW_PASS_HZ < (hz := min(mains, self.sfreq - mains)) < 0.48 * self.sfreq:  # at a low rate it folds down
                self._sections[HIGH, section] = np.concatenate(signal.iirnotch(hz, MAINS_Q, self.sfreq))
        if highest is not None and highest <= DEAF_HZ and self.sfreq > 2.1 * ROUGH_HZ:
            self._sections[ABOVE] = signal.ellip(5, 3, 45, ROUGH_HZ, "highpass", fs=self.sfreq, output="sos")
        else:
            self._sections[ABOVE, 0, 0] = 0
        waits = FLAT_S * sfreq, max(CLIPPED_S * sfreq, 3), settle * self.sfreq, self.sfreq / LEARN_HZ
        self._counts = np.round([self.factor, *waits, ROUGH_S * self.sfreq]).astype(np.int64)
        self._picks, self._seen = np.asarray(picks, np.uint64), 0
        self._filters, self._state = (aligned((*rows, len(picks)), np.float64) for rows in ((3, 6), (16,)))
        self._state[[SCALE, LEAST]] = np.array([working_unit(kind)[1:] for kind in types]).T
        self._state[LEAST] *= np.inf if highest is None else 1
        self._state[[PREVIOUS, OFFSET]] = np.nan
        self._state[[LOWEST, MOST_ROUGH, MOST]], self._state[HIGHEST] = np.inf, -np.inf

    def push(self, data: Array) -> tuple[Array, Array]:
        """Take (n_channels, n_samples); give the signal and whether it is good, both (n_kept, n_picks)."""
        samples = np.array(data.T, np.float64, order="C", copy=None if data.flags.writeable else True)
        seen, self._seen = self._seen, self._seen + len(samples)
        shape = (-seen // self.factor - -self._seen // self.factor, self.n_channels)
        out, good = np.empty(shape, np.float32), np.empty(shape, np.bool_)
        _condition(samples, seen, self._picks, self._sections, self._counts, self._filters, self._state, out, good)
        return out, good

    def response(self, frequencies: Array) -> Array:
        """The complex gain at these frequencies in Hz."""
        low = signal.sosfreqz(self._sections[LOW], frequencies, fs=self._input_sfreq)[1]
        return low * signal.sosfreqz(self._sections[HIGH], frequencies, fs=self.sfreq)[1]

    def delay(self, frequency: float) -> float:
        """Seconds by which a burst of this frequency is late."""
        below, above = self.response(np.array([frequency - 0.01, frequency + 0.01]))
        return float(np.angle(below / above) / (2 * np.pi * 0.02))


@njit(cache=True, nogil=True)
def _condition(
    samples: Array, seen: int, picks: Array, sections: Array, counts: Array, filters: Array, state: Array, out: Array,
    good: Array,
) -> None:  # fmt: skip
    factor, flat, clipped, settle, step, rate = counts[0], counts[1], counts[2], counts[3], counts[4], 1 / counts[5]
    first, kept, in_order = -(-seen // factor), 0, True
    for c in range(len(picks)):
        in_order &= picks[c] == np.uint64(c)
    for t in range(len(samples)):
        for c in range(len(picks) if in_order else 0):
            state[VALUE, c] = samples[t, c] * state[SCALE, c]
        for c in range(0 if in_order else len(picks)):
            state[VALUE, c] = samples[t, picks[c]] * state[SCALE, c]
        _check(flat, clipped, settle, filters, state)
        _filter(sections, filters, LOW, state, VALUE)
        if (seen + t) % factor:
            continue
        _filter(sections, filters, HIGH, state, VALUE)
        for c in range(len(picks)):
            state[ROUGH_VALUE, c] = state[VALUE, c]
        _filter(sections, filters, ABOVE, state, ROUGH_VALUE)
        if (first + kept) % step == 0:
            _learn(state)
        _judge(rate, settle, filters, state)
        for c in range(len(picks)):
            out[kept, c] = state[VALUE, c]
        for c in range(len(picks)):
            good[kept, c] = state[WAIT, c] == 0
        kept += 1


@njit(cache=True, nogil=True, fastmath={"contract"})
def _filter(sections: Array, filters: Array, stage: int, state: Array, row: int) -> None:
    """Take one sample of each channel through a stage's biquads, in place."""
    s, z = sections[stage], filters[stage]
    b0, b1, b2, a1, a2 = s[0, 0], s[0, 1], s[0, 2], s[0, 4], s[0, 5]
    d0, d1, d2, c1, c2 = s[1, 0], s[1, 1], s[1, 2], s[1, 4], s[1, 5]
    f0, f1, f2, e1, e2 = s[2, 0], s[2, 1], s[2, 2], s[2, 4], s[2, 5]
    for c in range(state.shape[1]):
        x, z0, z1, z2, z3, z4, z5 = state[row, c], z[0, c], z[1, c], z[2, c], z[3, c], z[4, c], z[5, c]
        u = b0 * x + z0
        v = d0 * u + z2
        y = f0 * v + z4
        z[0, c], z[1, c] = b1 * x + z1 - a1 * u, b2 * x - a2 * u
        z[2, c], z[3, c] = d1 * u + z3 - c1 * v, d2 * u - c2 * v
        z[4, c], z[5, c], state[row, c] = f1 * v + z5 - e1 * y, f2 * v - e2 * y, y


@njit(cache=True, nogil=True)
def _empty(c: int, settle: int, filters: Array, state: Array) -> None:
    state[VALUE, c], state[OFFSET, c], state[WAIT, c] = 0.0, np.nan, settle + 1
    for k in range(filters.shape[1]):
        filters[LOW, k, c] = filters[HIGH, k, c] = filters[ABOVE, k, c] = 0.0


@njit(cache=True, nogil=True)
def _check(flat: int, clipped: int, settle: int, filters: Array, state: Array) -> None:
    """Take each channel's offset away, or empty it. The first loop has no branch, and so runs across channels."""
    n_odd = 0
    for c in range(state.shape[1]):
        x, lowest, highest = state[VALUE, c], state[LOWEST, c], state[HIGHEST, c]
        repeats, rest, sound = (
            (state[REPEATS, c] + 1) * (x == state[PREVIOUS, c]),
            x - state[OFFSET, c],
            abs(x) < LARGEST,
        )
        state[REPEATS, c], state[PREVIOUS, c], state[VALUE, c] = repeats, x, rest
        state[LOWEST, c] = x if sound & (x < lowest) else lowest
        state[HIGHEST, c] = x if sound & (x > highest) else highest
        n_odd += (repeats >= clipped) | (not sound) | np.isnan(rest)
    for c in range(state.shape[1] if n_odd else 0):
        x = state[PREVIOUS, c]
        at_rail = x >= state[HIGHEST, c] or x <= state[LOWEST, c]
        if not abs(x) < LARGEST or state[REPEATS, c] >= (clipped if at_rail else flat):
            _empty(c, settle, filters, state)
        elif np.isnan(state[OFFSET, c]):
            state[VALUE, c], state[OFFSET, c] = 0.0, x


@njit(cache=True, nogil=True)
def _judge(rate: float, settle: int, filters: Array, state: Array) -> None:
    n_odd = 0
    for c in range(state.shape[1]):
        rough = state[ROUGH_VALUE, c]
        state[ROUGH, c] = power = state[ROUGH, c] + rate * (rough * rough + 1e-20 - state[ROUGH, c])
        n_odd += (power > state[MOST_ROUGH, c]) | (abs(state[VALUE, c]) > state[MOST, c])
    for c in range(state.shape[1] if n_odd else 0):
        if abs(state[VALUE, c]) > state[MOST, c]:
            _empty(c, settle, filters, state)
        if state[ROUGH, c] > state[MOST_ROUGH, c]:
            state[ROUGH, c] = min(state[ROUGH, c], 1.5 * state[MOST_ROUGH, c])  # however large, it is soon forgotten
            state[VALUE, c], state[WAIT, c] = 0.0, settle + 1
    for c in range(state.shape[1]):
        state[WAIT, c] -= state[WAIT, c] > 0


@njit(cache=True, nogil=True)
def _learn(state: Array) -> None:
    for c in range(state.shape[1]):
        if np.isnan(state[OFFSET, c]):
            continue
        size, state[STEPS, c] = abs(state[VALUE, c]), state[STEPS, c] + 1
        if state[STEPS, c] <= FIRST_STEPS:
            state[USUAL_ROUGH, c], state[USUAL_SIZE, c] = state[ROUGH, c], max(state[USUAL_SIZE, c], size)
            continue
        pace = max(PACE, 2 / state[STEPS, c])
        state[USUAL_ROUGH, c] *= 1 + pace * (2 * (state[ROUGH, c] > state[USUAL_ROUGH, c]) - 1)
        state[USUAL_SIZE, c] *= 1 + pace * (2 * (size > state[USUAL_SIZE, c]) - 1)
        state[MOST_ROUGH, c] = max(ROUGH_RISE**2 * state[USUAL_ROUGH, c], (ROUGH_FLOOR * state[LEAST, c]) ** 2)
        state[MOST, c] = max(LARGE_RISE * state[USUAL_SIZE, c], LARGE_FLOOR * state[LEAST, c])
