"""Takes the heartbeat out of the EEG by means of an ECG channel, and finds one that is left.

A heartbeat rings in every band. It raises the medians and the broadband power that a spindle must stand out from.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station
from spindlecast.preprocessing.grid import grid_second

# The EEG sees the heart from another side than the ECG does, so each channel gets a short filter of the ECG. It is
# fitted to the signals' steps, in which the QRS complex outweighs the slow waves.
N_TAPS, TAP_S, RIDGE = 8, 0.01, 1e-4
ORDER = 2  # of the ECG's low-pass. It is so much quicker than the EEG's that the filter can look some 10 ms ahead
SCALE, SETTLE_S = 1e-3, 1.0  # the ECG is taken so much smaller, lest one without a unit count as no measurement
BLOCK_S, N_BLOCKS = 10, 12  # the filters are renewed after each block, from so many
KURTOSIS = 6.0  # of an ECG's steps, at the least. A lead that has come off may carry EEG, which must not be taken out
UNUSUAL = 3.0  # times the median power, for a block that is not learnt from, and an ECG that is not heeded
# A heartbeat is taken out once the ECG explains this share of a channel's steps, and so many µV RMS of them, as a beat
# of 45 µV does. A smaller one costs few spindles, and most recordings have one.
BEGINS, LARGE, ENDS = 0.12, 3.5, 0.04
HEADROOM, FADE_S, LOUD_S = 1.5, 0.02, 1.0  # times its usual top, where the ECG is cut off; the time constants
SQUARES, FOURTHS, TOP = range(3)

# Without an ECG: sharp peaks in a steady rhythm.
SHARP_HZ = (15.0, 20.0)  # the ramp of a high-pass that leaves the spindles out
QRS_S, BEAT_S, SLOWEST_S = 0.06, 0.35, 1.8  # to each side of a beat; the least and the most between two
STEADY, MOSTLY = 0.15, 0.65  # so many of the intervals differ from their median by less than this share


@record
class HeartControl:
    gain: float = 0.0  # from 0 to 1: how much of the fitted heartbeat is taken out at present
    power: float = 0.0  # of the ECG's steps in the last second
    most_power: float = 0.0  # above which the ECG is not heeded; 0 while nothing is taken out
    most_size: float = 0.0


class HeartState(NamedTuple):
    channels: Bundle  # which are mended in place
    ecg: Bundle
    block: int  # samples between two renewals
    columns: Array  # (n_eeg,)
    tap: int  # samples between two taps
    rates: tuple[float, float]  # the share of a new sample in the gain, and in the power
    past: Array  # ring (n_slots,): the ECG
    previous: Array  # (n_eeg,): the EEG one tap ago
    steps: Array  # (n_eeg,): room for one sample
    products: Array  # (N_TAPS, N_TAPS): of the ECG's steps in this block
    crossed: Array  # (N_TAPS, n_eeg): of those with the EEG's
    energies: Array  # (n_eeg,): of the EEG's steps
    moments: Array  # (3,): SQUARES and FOURTHS of the ECG's steps, and its TOP
    weights: Array  # (N_TAPS, n_eeg)
    control: HeartControl


class _Sums(NamedTuple):
    """Those of `HeartState` after one block."""

    products: Array
    crossed: Array
    energies: Array
    moments: Array


class HeartFilter:
    """It leaves the EEG untouched unless the ECG explains much of it.

    columns: the EEG's among the channels. ecg: its column among the input's samples. rate: as for `Conditioner`.
    concerned: a mask of the EEG in which the heartbeat is large; None while nothing is taken out.
    """

    def __init__(
        self, channels: Bundle, columns: Array, samples: Array, ecg: int, input_sfreq: float, rate: float
    ) -> None:
        # An ECG may be clipped at its peaks, or be rounded to one value between its beats, and still serve.
        lead = Conditioner(
            input_sfreq, samples, np.array([ecg]), ["ecg"], SETTLE_S, None, rate,
            order=ORDER, sees_flat=False, scale=SCALE,
        )  # fmt: skip
        sfreq = lead.sfreq
        tap, n_eeg = max(round(TAP_S * sfreq), 1), len(columns)
        self._state = HeartState(
            channels=channels,
            ecg=lead.out,
            block=BLOCK_S * grid_second(sfreq),
            columns=np.asarray(columns, np.uint64),
            tap=tap,
            rates=(min(1 / (FADE_S * sfreq), 1.0), 1 / (LOUD_S * sfreq)),
            past=np.zeros((N_TAPS + 1) * tap),
            previous=np.zeros(n_eeg),
            steps=np.zeros(n_eeg),
            products=np.zeros((N_TAPS, N_TAPS)),
            crossed=np.zeros((N_TAPS, n_eeg)),
            energies=np.zeros(n_eeg),
            moments=np.zeros(3),
            weights=np.zeros((N_TAPS, n_eeg)),
            control=HeartControl(),
        )
        self.stations = [lead.station, Station(_subtract, Pinned(self._state), self._learn)]
        self._tap_s = tap / sfreq
        self._blocks: deque[_Sums] = deque(maxlen=N_BLOCKS)
        self.concerned: Array | None = None

    def _learn(self, piece: Piece, stop: int) -> None:
        state, n_steps = self._state, self._state.block / self._state.tap
        block = _Sums(state.products.copy(), state.crossed.copy(), state.energies.copy(), state.moments.copy())
        state.products[:] = state.crossed[:] = state.energies[:] = state.moments[:] = 0
        if not block.moments[FOURTHS] * n_steps > KURTOSIS * block.moments[SQUARES] ** 2 > 0:
            state.control.most_power = 0
            return
        if np.sum(state.weights * (block.products @ state.weights - 2 * block.crossed)) > 0:
            self._blocks.clear()  # the filters have added more than they took out, as after a step in the EEG's gain
            state.weights[:] = state.control.most_power = 0
        self._blocks.append(block)
        sizes = np.array([(sums.moments[SQUARES], sums.energies.sum(), sums.moments[TOP]) for sums in self._blocks])
        usual = np.median(sizes, 0)
        kept = [sums for sums, size in zip(self._blocks, sizes, strict=True) if (size <= UNUSUAL * usual).all()]
        if len(kept) < 2:
            return
        products, crossed, energies, _ = (np.sum(parts, 0) for parts in zip(*kept, strict=True))
        weights = np.linalg.solve(products + RIDGE * products[0, 0] * np.eye(N_TAPS), crossed)
        explained = (weights * crossed).sum(0) / (energies + 1e-30)
        is_large = explained * energies > LARGE**2 * n_steps * len(kept) * (self._tap_s / TAP_S) ** 2
        is_needed = bool((is_large & (explained > BEGINS) if self.concerned is None else explained > ENDS).any())
        self.concerned = explained > ENDS if is_needed else None
        if is_needed:
            state.weights[:] = weights
        state.control.most_power = is_needed * UNUSUAL * usual[0] / n_steps
        state.control.most_size = HEADROOM * usual[2]


@station()
def _subtract(piece: Piece, pinned: Pinned[HeartState]) -> int:
    """It calls at the end of each block."""
    state, seen = pinned.value, piece.first
    (sensors, good), (ecg, is_good) = state.channels, state.ecg
    control, past, columns = state.control, state.past, state.columns
    for t in range(piece.length):
        now = seen + t + len(past)
        past[now % len(past)] = ecg[t, 0]
        step = past[now % len(past)] - past[(now - state.tap) % len(past)]
        control.power += state.rates[1] * (step * step - control.power)
        control.gain += state.rates[0] * ((is_good[t, 0] and control.power < control.most_power) - control.gain)
        if (seen + t) % state.tap == 0:
            _add_products(sensors[t], good[t], is_good[t, 0], now, state)
        if control.gain < 1e-3:
            control.gain = 0.0
            continue
        for k in range(N_TAPS):
            size = past[(now - k * state.tap) % len(past)]
            size = control.gain * min(max(size, -control.most_size), control.most_size)
            for c in range(len(columns)):
                sensors[t, columns[c]] -= state.weights[k, c] * size
    return piece.length if piece.ends_second and (seen + piece.length) % state.block == 0 else GO_ON


@helper()
def _add_products(sample: Array, good: Array, has_ecg: bool, now: int, state: HeartState) -> None:
    past, tap, steps = state.past, state.tap, state.steps
    for c in range(len(steps)):
        steps[c] = (sample[state.columns[c]] - state.previous[c]) * good[state.columns[c]]
        state.previous[c] = sample[state.columns[c]]
    if not has_ecg:
        return
    for c in range(len(steps)):
        state.energies[c] += steps[c] ** 2
    for k in range(N_TAPS):
        step = past[(now - k * tap) % len(past)] - past[(now - (k + 1) * tap) % len(past)]
        if k == 0:
            state.moments[SQUARES] += step**2
            state.moments[FOURTHS] += step**4
            state.moments[TOP] = max(state.moments[TOP], abs(past[now % len(past)]))
        for j in range(N_TAPS):
            state.products[k, j] += step * (past[(now - j * tap) % len(past)] - past[(now - (j + 1) * tap) % len(past)])
        for c in range(len(steps)):
            state.crossed[k, c] += step * steps[c]


def heartbeat_in(samples: Array, sfreq: float) -> tuple[float, float] | None:
    """The beats a minute and their size from peak to peak, if a steady heartbeat shows in (n_samples, n_channels)."""
    length = fft.next_fast_len(len(samples))
    above = np.clip((fft.rfftfreq(length, 1 / sfreq) - SHARP_HZ[0]) / (SHARP_HZ[1] - SHARP_HZ[0]), 0, 1)
    sharp = fft.ifft(fft.rfft(samples, length, axis=0) * above[:, None], length, axis=0)[: len(samples)]
    powers = np.square(np.abs(sharp))
    pooled, reach = (powers / (np.median(powers[::7], 0) + 1e-30)).mean(1), round(QRS_S * sfreq)
    beats = np.flatnonzero(pooled == ndimage.maximum_filter1d(pooled, 2 * round(BEAT_S * sfreq) + 1))
    beats = beats[(beats > reach) & (beats < len(pooled) - reach)]
    beats = beats[pooled[beats] > np.quantile(pooled[beats], 0.75) / 2] if len(beats) else beats
    intervals = np.diff(beats) / sfreq
    if len(intervals) < len(samples) / sfreq / SLOWEST_S:
        return None
    usual = float(np.median(intervals))
    if np.mean(np.abs(intervals - usual) < STEADY * usual) < MOSTLY:
        return None
    about = _lined_up(sharp.real, beats, reach)[:, None] + np.arange(-reach, reach + 1)
    return 60 / usual, float(np.ptp(samples.take(about, 0, mode="clip").mean(0), axis=0).max())


def _lined_up(sharp: Array, beats: Array, reach: int) -> Array:
    """Each beat where it best fits their mean. The EEG shifts the peaks, and the mean about those is too flat."""
    lags, shifts = np.arange(-reach, reach + 1), np.arange(-(reach // 2), reach // 2 + 1)
    stretches = sharp.take(beats[:, None, None] + shifts[:, None] + lags, 0, mode="clip")  # by beat, shift and lag
    best = np.full(len(beats), len(shifts) // 2)
    for _ in range(2):
        mean = stretches[np.arange(len(beats)), best].mean(0)
        best = np.einsum("bslc,lc->bs", stretches, mean).argmax(1)
    return beats + shifts[best]
