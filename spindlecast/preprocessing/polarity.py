"""How much a stretch of NREM sleep looks upside down.

At the front of the head and against a mastoid, the trough of a slow wave is sharper than its peak, which gives a
skewness of about -0.3. And fast spindles come on the peak. Some sleepers show only one of the two.
"""

from collections.abc import Callable

import numpy as np

from spindlecast.base.block import Array

WAVES_HZ, SLOWEST_HZ, FAST_SPINDLES_HZ = (0.4, 4.0), 1.5, (12.5, 15.5)
MOST_SKEW = 0.6  # one K-complex or artefact must not outweigh minutes
COUPLING_WEIGHT = 1.5  # of the correlation between the spindles' envelope and the slowest waves
RATE_HZ = 24  # at which the cube of the waves is still exact


def upside_down(samples: Array, sfreq: float, response: Callable[[Array], Array]) -> float:
    """Above 0 if (n_samples, n_channels) seem inverted. response: the complex gain of the filters that they passed."""
    hz = np.fft.rfftfreq(len(samples), 1 / sfreq)
    hz, length = hz[hz < FAST_SPINDLES_HZ[1]], round(RATE_HZ * len(samples) / sfreq)
    spectrum = np.fft.rfft(samples, axis=0)[: len(hz)] * np.exp(-1j * np.angle(response(hz)))[:, None]

    def band(low: float, high: float) -> Array:
        return np.fft.irfft(spectrum * ((hz >= low) & (hz < high))[:, None], length, axis=0)

    waves, slowest = band(*WAVES_HZ), band(WAVES_HZ[0], SLOWEST_HZ)
    skew = np.mean(waves**3) / (np.mean(waves**2) + 1e-30) ** 1.5
    envelope = np.abs(np.fft.ifft(spectrum[hz >= FAST_SPINDLES_HZ[0]], length, axis=0))
    coupling = np.mean(envelope * slowest) / (envelope.std() * slowest.std() + 1e-30)
    return float(np.clip(skew, -MOST_SKEW, MOST_SKEW) - COUPLING_WEIGHT * coupling)
