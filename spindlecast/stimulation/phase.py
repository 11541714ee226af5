"""The frequency and phase of a rhythm that is under way, by a sine that is fitted to it."""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.preprocessing.conditioning import Conditioner

STEP_HZ = 0.1


class PhaseFit:
    """Fits a sine to the first difference by weighted least squares, and undoes the filters' phase at its frequency.

    span: the seconds that are fitted. fade: the time constant by which older samples count less.
    """

    def __init__(self, band: Band, conditioner: Conditioner, span: float, fade: float) -> None:
        sfreq = conditioner.sfreq
        self.n_samples = round(span * sfreq) + 1
        self._frequencies = np.arange(band.low, band.high + STEP_HZ / 2, STEP_HZ)
        ages = np.arange(2 - self.n_samples, 1) / sfreq
        weights, angles = np.exp(ages / fade / 2), 2 * np.pi * np.outer(self._frequencies, ages)
        bases, sizes = np.linalg.qr(
            np.stack([np.ones_like(angles), np.cos(angles), -np.sin(angles)], 2) * weights[:, None]
        )
        self._bases, self._solve = (bases * weights[:, None]).transpose(0, 2, 1), np.linalg.inv(sizes)
        self._response = conditioner.response(self._frequencies) * (1 - np.exp(-2j * np.pi * self._frequencies / sfreq))

    def __call__(self, signals: Array) -> tuple[Array, Array]:
        """Take stretches of `n_samples`, as (n, n_samples). Give each one's Hz, and its analytic signal at the end."""
        parts = self._bases @ np.diff(signals.astype(np.float64)).T  # (n_frequencies, 3, n)
        best = np.square(parts).sum(1).argmax(0)
        _, real, imaginary = np.einsum("nij,nj->in", self._solve[best], parts[best, :, np.arange(len(best))])
        return self._frequencies[best].round(2), (real + 1j * imaginary) / self._response[best]


def time_to_phase(now: float, wanted: float, frequency: float, least: float) -> float:
    """Seconds until the phase `wanted` next comes, at least `least` seconds ahead. Phases are in degrees."""
    return least + ((wanted - now) / 360 - frequency * least) % 1 / frequency
