"""`--detector mylonas-offline`: the paper's rule as published, zero-phase and with the whole recording's median."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.offline.detector import OfflineDetector
from spindlecast.preprocessing.grid import grid_step
from spindlecast.preprocessing.signals import Signals


def power(signals: Signals, band: Band, start: int, stop: int) -> Array:
    """Smoothed Morlet power, with half the amplitude at the band's edges. NaN where it is not to be judged."""
    half = round(rule.SMOOTH_S * signals.sfreq / 2)
    wave = signals.analytic(start - half, stop + half, lambda hz: 0.5 ** (((hz - band.centre) / band.half_width) ** 2))
    smooth = ndimage.convolve1d(wave.real**2 + wave.imag**2, np.full(2 * half + 1, 1 / (2 * half + 1)), axis=0)
    return np.where(signals.counted(start, stop), smooth[half:-half], np.float32(np.nan))


def medians(signals: Signals, band: Band) -> Array:
    step = grid_step(signals.sfreq)
    thinned = np.concatenate([power(signals, band, *span)[::step].copy() for span in signals.segments()])
    known = (column[column > 0] for column in thinned.T)
    return np.array([np.median(column) if len(column) else np.nan for column in known], np.float32)


def strengths(signals: Signals, band: Band) -> Iterator[Array]:
    median = medians(signals, band)
    return (power(signals, band, *span) / median for span in signals.segments())


class MorletDetector(OfflineDetector):
    rule = rule.PAPER
    strengths = staticmethod(strengths)
