"""A causal complex wavelet: a cascade of complex one-pole filters, also known as a gammatone."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.pinned import Pinned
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


class WaveletState(NamedTuple):
    """All float32."""

    pole: tuple[np.float32, np.float32]  # its real and imaginary part
    gain: np.float32  # of one stage
    stages: Array  # (ORDER, 2, n_sites): the real and imaginary output of each
    values: Array  # (2, n_sites): the sample on its way through them
    recent: Array  # (n_smoothed, n_sites): a ring of the last powers, each divided by their number


class Wavelet:
    """Power in one band at every site, averaged over the last 0.1 s. A sine of amplitude a gives a^2 / 4."""

    def __init__(self, band: Band, sfreq: float, n_sites: int) -> None:
        radius, angle = pole_radius(band.half_width, sfreq), 2 * np.pi * band.centre / sfreq
        state = WaveletState(
            pole=(np.float32(radius * np.cos(angle)), np.float32(radius * np.sin(angle))),
            gain=np.float32(1 - radius),
            stages=np.zeros((ORDER, 2, n_sites), np.float32),
            values=np.zeros((2, n_sites), np.float32),
            recent=np.zeros((round(SMOOTH_S * sfreq), n_sites), np.float32),
        )
        self._state = Pinned(state)
        self._seen = 0

    def push(self, signal: Array) -> Array:
        """Take (n_samples, n_sites); give power of the same shape, in the signal's unit squared."""
        power = np.zeros_like(signal)
        _power(signal, self._seen, self._state, power)
        self._seen += len(signal)
        return power


@kernel()
def _power(signal: Array, seen: int, pinned: Pinned[WaveletState], power: Array) -> None:
    """Add to `power` that of a signal (n_samples, n_sites) which follows `seen` samples."""
    state = pinned.value
    pole_re, pole_im = state.pole
    gain, stages, recent = state.gain, state.stages, state.recent
    re, im = state.values[0], state.values[1]
    n_sites, share = signal.shape[1], np.float32(1 / len(recent))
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
