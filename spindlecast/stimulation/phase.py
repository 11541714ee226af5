"""The frequency and phase of a spindle that is under way."""

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.preprocessing.conditioning import Conditioner

SPAN_S, FADE_S = 0.6, 0.1  # the signal that is fitted, and the time constant by which older samples count less
STEP_HZ = 0.1


class PhaseFit:
    """Fits a sine to the first difference by weighted least squares, and undoes the filters' phase at its frequency."""

    def __init__(self, band: Band, conditioner: Conditioner) -> None:
        sfreq = conditioner.sfreq
        self.n_samples = round(SPAN_S * sfreq) + 1
        self._frequencies = np.arange(band.low, band.high + STEP_HZ / 2, STEP_HZ)
        ages = np.arange(2 - self.n_samples, 1) / sfreq
        weights, angles = np.exp(ages / FADE_S / 2), 2 * np.pi * np.outer(self._frequencies, ages)
        bases, sizes = np.linalg.qr(
            np.stack([np.ones_like(angles), np.cos(angles), -np.sin(angles)], 2) * weights[:, None]
        )
        self._bases, self._solve = (bases * weights[:, None]).transpose(0, 2, 1), np.linalg.inv(sizes)
        self._response = conditioner.response(self._frequencies) * (1 - np.exp(-2j * np.pi * self._frequencies / sfreq))

    def __call__(self, signal: Array) -> tuple[float, float]:
        """Take the last `n_samples`; give Hz, and the input's phase in degrees at the last one. 0 is a peak."""
        parts = self._bases @ np.diff(np.pad(signal.astype(np.float64), (self.n_samples - len(signal), 0)))
        best = int(np.square(parts).sum(1).argmax())
        _, real, imaginary = self._solve[best] @ parts[best]
        phase = np.angle((real + 1j * imaginary) / self._response[best], deg=True)
        return round(float(self._frequencies[best]), 2), float(phase)


def time_to_phase(now: float, wanted: float, frequency: float, least: float) -> float:
    """Seconds until the phase `wanted` next comes, at least `least` seconds ahead. Phases are in degrees."""
    return least + ((wanted - now) / 360 - frequency * least) % 1 / frequency
