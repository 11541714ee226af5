"""A causal complex wavelet: a cascade of complex one-pole filters, also known as a gammatone."""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.base.settings import Band
from spindlecast.detectors.rule import SMOOTH_S

ORDER = 4
FLOOR = np.float32(1e-10)  # added to the input: filters that decay to denormal numbers are many times slower


def pole_radius(half_width: float, sfreq: float, order: int = ORDER) -> float:
    """The pole's radius r at which the cascade's amplitude response is one half, `half_width` Hz off the centre.

    One stage has the power gain (1 - r)^2 / ((1 - r)^2 + 2 r (1 - cos w)) at w radians a sample off the centre.
    """
    half = 1 + (1 - np.cos(2 * np.pi * half_width / sfreq)) / (2 ** (2 / order) - 1)
    return float(half - np.sqrt(half**2 - 1))


def wavelet_delay(band: Band, sfreq: float) -> float:
    """Seconds by which the smoothed power lags a burst at the band's centre."""
    radius = pole_radius(band.half_width, sfreq)
    return (ORDER * radius / (1 - radius) + (round(SMOOTH_S * sfreq) - 1) / 2) / sfreq


class Wavelet:
    """Power in one band at every site, averaged over the last 0.1 s. A sine of amplitude a gives a^2 / 4."""

    def __init__(self, band: Band, sfreq: float, n_sites: int) -> None:
        radius, angle = pole_radius(band.half_width, sfreq), 2 * np.pi * band.centre / sfreq
        self._coefficients = np.array([radius * np.cos(angle), radius * np.sin(angle), 1 - radius], np.float32)
        self._stages = np.zeros((ORDER, 2, n_sites), np.float32)
        self._recent = np.zeros((round(SMOOTH_S * sfreq), n_sites), np.float32)
        self._seen = 0

    def push(self, signal: Array) -> Array:
        power = np.zeros_like(signal)
        _power(signal, self._seen, self._coefficients, self._stages, self._recent, power)
        self._seen += len(signal)
        return power


@njit(cache=True, nogil=True)
def _power(signal: Array, seen: int, coefficients: Array, stages: Array, recent: Array, power: Array) -> None:
    pole_re, pole_im, gain = coefficients[0], coefficients[1], coefficients[2]
    n_sites, share = signal.shape[1], np.float32(1 / len(recent))
    re, im = np.empty(n_sites, np.float32), np.empty(n_sites, np.float32)
    for t in range(len(signal)):
        for s in range(n_sites):
            re[s], im[s] = signal[t, s] + FLOOR, 0.0
        for stage in range(ORDER):
            old_re, old_im = stages[stage, 0], stages[stage, 1]
            for s in range(n_sites):
                new_re = gain * re[s] + pole_re * old_re[s] - pole_im * old_im[s]
                new_im = gain * im[s] + pole_re * old_im[s] + pole_im * old_re[s]
                re[s] = old_re[s] = new_re
                im[s] = old_im[s] = new_im
        newest, total = recent[(seen + t) % len(recent)], power[t]
        for s in range(n_sites):
            newest[s] = (re[s] * re[s] + im[s] * im[s]) * share
        # Summed afresh: a running sum would keep the rounding error of one huge artefact for ever.
        for k in range(len(recent)):
            for s in range(n_sites):
                total[s] += recent[k, s]
