"""The covariance of the sleeper's sensors in the searched bands, between spindles."""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.settings import Band

BATCH = 15  # seconds that are taken in together. So many give more spectra than a locator has components
MEMORY = 600  # seconds
LOUDEST = 1.5  # times the median second of its batch; a louder one, such as an undetected spindle, counts for less
SLOWEST_RENEWAL = 120  # seconds learnt between two releases of the covariance; they double up to this


class Background:
    """Takes whole seconds of sound signal, and releases a new `covariance` from time to time.

    length: the samples in such a second.
    covariance: (n_channels, n_channels) in the samples' units squared, or None until enough has been learnt.
    seconds: how many that rests on, at most MEMORY.
    filled_in: (n_channels,), the share of those in which each channel was bad; 0 where that is unknown.
    """

    def __init__(self, bands: Sequence[Band], sfreq: float, length: int) -> None:
        self.frequencies = sorted({hz for band in bands for hz in range(int(band.low), int(band.high) + 1)})
        angles = 2 * np.pi * np.outer(self.frequencies, np.arange(length) / sfreq)
        taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
        waves = np.vstack([np.cos(angles), np.sin(angles)]) * taper * 2 / taper.sum()
        self._waves = (waves - waves.mean(1, keepdims=True)).astype(np.float32)
        self._learnt, self._due = 0, BATCH
        self._latest: Array | None = None
        self.covariance: Array | None = None
        self.seconds = 0
        self.filled_in: Array | float = 0.0

    def assume(self, covariance: Array, seconds: int) -> None:
        """Start from an earlier nap's. The electrodes have been put on anew, so it counts for little and soon fades."""
        self._latest = self.covariance = covariance
        self.seconds = min(seconds, 2 * BATCH)

    @property
    def latest(self) -> Array | None:
        """With the batches since the last release."""
        return self._latest

    def learn(self, seconds: Array, filled_in: Array | float = 0.0) -> bool:
        """Take (BATCH, length, n_channels). Returns whether a new covariance has been released."""
        spectra = self._waves @ seconds
        self._learnt += BATCH
        power = np.square(spectra).mean(1)
        loudness = (power / np.median(power, 0).clip(1e-20)).mean(1)
        spectra *= np.sqrt(LOUDEST / loudness.clip(LOUDEST))[:, None, None]
        rows = spectra.reshape(-1, spectra.shape[2])
        fresh = rows.T @ rows / len(rows)
        self.seconds = min(self.seconds + BATCH, MEMORY)
        self._latest = fresh if self._latest is None else self._latest + BATCH / self.seconds * (fresh - self._latest)
        self.filled_in = self.filled_in + BATCH / self.seconds * (filled_in - self.filled_in)
        if self._learnt < self._due:
            return False
        self.covariance, self._due = self._latest, self._learnt + min(self._learnt, SLOWEST_RENEWAL)
        return True
