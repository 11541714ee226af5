"""`--detector dehghani`: moments at which the power of many channels peaks (Dehghani, Cash and Halgren 2011)."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.detectors.offline.detector import OfflineDetector
from spindlecast.preprocessing.signals import Signals, band_gain

WINDOW_S, STEP_S, EPOCH_S = 0.5, 0.1, 30.0
CHANNEL_PASSES, COUNT_PASSES = 5, 10
PEAK_SD, KEPT = 2.0, 0.8
REACH_S = 0.5  # a spindle is this long to each side of its peak


def sequential_power(signals: Signals, band: tuple[float, float]) -> Array:
    """(n_steps, n_sites): the band's power in tapered windows of 0.5 s, every 0.1 s. NaN where not judged."""
    half, parts = round(WINDOW_S / 2 * signals.sfreq), []
    taper = np.hanning(2 * half + 1) ** 2
    samples = np.round(np.arange(0, (len(signals.searched) - 1) / signals.sfreq, STEP_S) * signals.sfreq).astype(int)
    for start, stop in signals.segments():
        wave, centres = (
            signals.analytic(start - half, stop + half, band_gain(*band)),
            samples[(samples >= start) & (samples < stop)],
        )
        windows = np.lib.stride_tricks.sliding_window_view(wave.real**2 + wave.imag**2, len(taper), axis=0)
        power = windows[centres - start] @ (taper / taper.sum() / 2).astype(np.float32)
        parts.append(np.where(signals.searched[centres, None], power, np.float32(np.nan)))
    return np.concatenate(parts)


def epochs(power: Array) -> Iterator[tuple[int, Array]]:
    """The first step of each 30 s, and its power over each channel's maximum. A short rest joins the last."""
    size = round(EPOCH_S / STEP_S)
    firsts = range(0, max(len(power) - size // 2, 1), size)
    for first, epoch in zip(firsts, np.split(np.nan_to_num(power), firsts[1:]), strict=True):
        yield first, epoch / np.maximum(epoch.max(0, initial=0), 1e-30)


def peaks(power: Array) -> tuple[Array, Array]:
    """The steps at which spindles peak, and for each the channels that peak with it."""
    steps, members = [], []
    for first, scaled in epochs(power):
        scaled = _smoothed(scaled, CHANNEL_PASSES)
        tops = (
            np.pad((scaled[1:-1] > scaled[:-2]) & (scaled[1:-1] >= scaled[2:]), ((1, 1), (0, 0)))
            if len(scaled) > 2
            else scaled < 0
        )
        high = tops & (scaled > PEAK_SD * scaled[tops].std()) if tops.any() else tops
        count = _smoothed(np.square(high.sum(1), dtype=float), COUNT_PASSES)
        for step in signal.find_peaks(count, height=max((1 - KEPT) * count.max(initial=0), 1e-9))[0]:
            if np.isfinite(power[first + step]).any():
                steps.append(first + step)
                members.append(high[max(step - 3, 0) : step + 4].any(0))
    return np.array(steps, int), np.array(members, bool).reshape(len(steps), power.shape[1])


def _smoothed(values: Array, passes: int) -> Array:
    for _ in range(passes):
        values = ndimage.convolve1d(values, [0.25, 0.5, 0.25], axis=0)
    return values


def strengths(signals: Signals, band: Band) -> Iterator[Array]:
    """Scaled power for a second about each peak, at the channels that take part; 0 elsewhere."""
    power = sequential_power(signals, (band.low, band.high))
    inside, reach = np.zeros(power.shape, bool), round(REACH_S / STEP_S)
    for step, members in zip(*peaks(power), strict=True):
        inside[max(step - reach, 0) : step + reach, members] = True
    marked = np.concatenate([scaled for _, scaled in epochs(power)]) * inside
    for start, stop in signals.segments():
        yield marked[(np.arange(start, stop) / signals.sfreq / STEP_S).astype(int).clip(max=len(marked) - 1)]


class DehghaniDetector(OfflineDetector):
    strengths = staticmethod(strengths)
