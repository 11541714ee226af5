"""`--detector piantoni`: the band's envelope against its mean and spread (Piantoni, Halgren and Cash 2017)."""

from collections.abc import Iterator

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.detectors.offline.detector import OfflineDetector
from spindlecast.preprocessing.signals import Signals, band_gain

DETECT_SD, EDGE_SD = 3.0, 1.0
SHORTEST_S, LONGEST_S = 0.5, 2.0
HIGHEST_HZ = 30.0


def strengths(signals: Signals, band: Band) -> Iterator[Array]:
    """Power over that of the mean envelope within spindles, and 0 elsewhere."""

    def envelope(start: int, stop: int) -> Array:
        wave = signals.analytic(start, stop, band_gain(band.low, band.high))
        return np.where(signals.counted(start, stop), np.abs(wave), np.float32(np.nan))

    sums = np.zeros((3, len(signals.names)))
    for span in signals.segments():
        amplitude = envelope(*span).astype(np.float64)
        sums += np.isfinite(amplitude).sum(0), np.nansum(amplitude, 0), np.nansum(amplitude**2, 0)
    mean, square = sums[1:] / np.maximum(sums[0], 1)
    spread, extra = np.sqrt(np.maximum(square - mean**2, 0)), round((LONGEST_S + 0.1) * signals.sfreq)
    for start, stop in signals.segments():
        amplitude, raw = envelope(start - extra, stop + extra), signals.read(start - extra, stop + extra)
        strength = np.zeros_like(amplitude)
        sites, edges = np.nonzero(np.diff(amplitude > mean + EDGE_SD * spread, axis=0, prepend=False, append=False).T)
        spans = np.column_stack([sites[::2], edges[::2], edges[1::2]])
        seconds = (spans[:, 2] - spans[:, 1]) / signals.sfreq
        for site, first, last in spans[(seconds >= SHORTEST_S) & (seconds <= LONGEST_S)].tolist():
            high = amplitude[first:last, site].max() > mean[site] + DETECT_SD * spread[site]
            if high and band.low <= _peak(raw[first:last, site], signals.sfreq) <= band.high:
                strength[first:last, site] = (amplitude[first:last, site] / mean[site]) ** 2
        yield strength[extra:-extra]


def _peak(raw: Array, sfreq: float) -> float:
    """Of the first difference: the spectrum of sleep as it is always peaks at the slow waves."""
    hz = np.fft.rfftfreq(4 * len(raw), 1 / sfreq)
    return float(hz[np.abs(np.fft.rfft(np.diff(raw), 4 * len(raw)))[hz < HIGHEST_HZ].argmax()])


class PiantoniDetector(OfflineDetector):
    strengths = staticmethod(strengths)
