"""Each site's running median of power, in bounded memory."""

import numpy as np
from numba import njit

from spindlecast.block import Array

RATE_HZ = 10.0  # power is smoothed over 0.1 s, so denser samples would add little
WINDOW_S = 600.0
WARM_UP_S = 30.0

# The top bits of a positive float32 rise with its logarithm: without the lowest 18 they number 32 bins an octave.
SHIFT = 18
N_BINS = 1 << (31 - SHIFT)


class Baseline:
    """Divides power by its median over the site's last 10 minutes of eligible signal.

    Each site has a histogram, a ring of the bins that it has counted, and a pointer that follows the median.
    """

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self._step = round(sfreq / RATE_HZ)
        self._needed = int(WARM_UP_S * sfreq / self._step)
        self._ring = np.zeros((round(WINDOW_S * sfreq / self._step), n_sites), np.uint16)
        self._histogram = np.zeros((n_sites, N_BINS), np.uint16)
        self._counts = np.zeros((3, n_sites), np.int64)
        self._inverse = np.zeros(n_sites, np.float32)
        self._seen = 0

    def push(self, power: Array, eligible: Array) -> tuple[Array, Array]:
        """Give power over its median (0 where not eligible or warming up), and whether the site is warmed up."""
        ratio, warm = np.empty_like(power), np.empty_like(eligible)
        _divide(
            power, power.view(np.uint32), eligible, self._seen, self._step, self._needed, self._ring, self._histogram,
            self._counts, self._inverse, ratio, warm,
        )  # fmt: skip
        self._seen += len(power)
        return ratio, warm


@njit(cache=True, nogil=True)
def _divide(
    power: Array, bits: Array, eligible: Array, seen: int, step: int, needed: int, ring: Array, histogram: Array,
    counts: Array, inverse: Array, ratio: Array, warm: Array,
) -> None:  # fmt: skip
    fed, middle, below = counts[0], counts[1], counts[2]  # samples so far; the median's bin; samples in lower bins
    median_bits = np.empty(1, np.uint32)
    median = median_bits.view(np.float32)
    for t in range(len(power)):
        if (seen + t) % step == 0:
            for s in range(power.shape[1]):
                if not eligible[t, s]:
                    continue
                bins, slot, new = histogram[s], fed[s] % len(ring), (bits[t, s] >> SHIFT) & (N_BINS - 1)
                if fed[s] == 0:
                    middle[s] = new
                if fed[s] >= len(ring):
                    bins[ring[slot, s]] -= 1
                    below[s] -= ring[slot, s] < middle[s]
                ring[slot, s] = new
                bins[new] += 1
                below[s] += new < middle[s]
                fed[s] += 1
                half = min(fed[s], len(ring)) / 2
                while below[s] >= half:
                    middle[s] -= 1
                    below[s] -= bins[middle[s]]
                while below[s] + bins[middle[s]] < half:
                    below[s] += bins[middle[s]]
                    middle[s] += 1
                if fed[s] >= needed:
                    median_bits[0] = (middle[s] + (half - below[s]) / bins[middle[s]]) * (1 << SHIFT)
                    inverse[s] = 1 / median[0]
        for s in range(power.shape[1]):
            ratio[t, s] = power[t, s] * inverse[s] if eligible[t, s] else 0.0
            warm[t, s] = inverse[s] > 0
