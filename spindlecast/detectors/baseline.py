"""Each site's running median of power, in bounded memory."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from spindlecast.block import Array

RATE_HZ = 10.0  # power is smoothed over 0.1 s, so denser samples would add little
WINDOW_S = 600.0
WARM_UP_S = 30.0

# The top bits of a positive float32 rise with its logarithm: without the lowest 18 they number 32 bins an octave.
SHIFT = 18
N_BINS = 1 << (31 - SHIFT)


def grid_step(sfreq: float) -> int:
    """Baselines and the gate learn at every so many samples."""
    return round(sfreq / RATE_HZ)


class Baseline:
    """Divides power by its median over the site's last 10 minutes of eligible signal.

    Each site has a histogram, a ring of the bins that it has counted, and a pointer that follows the median.
    """

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self._step = grid_step(sfreq)
        self._needed = int(WARM_UP_S * sfreq / self._step)
        self._ring = np.zeros((round(WINDOW_S * sfreq / self._step), n_sites), np.uint16)
        self._histogram = np.zeros((N_BINS, n_sites), np.uint16)
        self._counts = np.zeros((3, n_sites), np.int64)
        self._inverse = np.zeros(n_sites, np.float32)
        self._seen = 0

    @property
    def medians(self) -> list[float | None]:
        return [float(f"{1 / each:.6g}") if each else None for each in self._inverse.tolist()]

    def assume(self, medians: Sequence[float | None]) -> None:
        """Judge by these until a site has warmed up by itself."""
        self._inverse[:] = [1 / each if each else 0.0 for each in medians]

    def push(self, powers: Array, valid: Array, searched: Array, times: Array, blanked: float, warm: Array) -> None:
        """Divide powers by the median, in place; they turn 0 where they are not judged.

        powers: (n_smoothings, n_samples, n_sites); the median is that of the first. Until `blanked`, none feeds it.
        warm: is cleared for each sample and site without a median.
        """
        _divide(
            powers, valid, searched, times, blanked, self._seen, self._step, self._needed, self._ring, self._histogram,
            self._counts, self._inverse, warm,
        )  # fmt: skip
        self._seen += len(times)


@njit(cache=True, nogil=True, error_model="numpy")
def _divide(
    powers: Array, valid: Array, searched: Array, times: Array, blanked: float, seen: int, step: int, needed: int,
    ring: Array, histogram: Array, counts: Array, inverse: Array, warm: Array,
) -> None:  # fmt: skip
    fed, middle, below = counts[0], counts[1], counts[2]  # samples so far; the median's bin; samples in lower bins
    for t in range(len(times)):
        if (seen + t) % step == 0 and searched[t] and times[t] > blanked:
            for s in range(len(inverse)):
                if not valid[t, s]:
                    continue
                new = (np.float32(powers[0, t, s]).view(np.uint32) >> SHIFT) & (N_BINS - 1)
                slot = fed[s] % len(ring)
                if fed[s] == 0:
                    middle[s] = new
                if fed[s] >= len(ring):
                    histogram[ring[slot, s], s] -= 1
                    below[s] -= ring[slot, s] < middle[s]
                ring[slot, s] = new
                histogram[new, s] += 1
                below[s] += new < middle[s]
                fed[s] += 1
                half = min(fed[s], len(ring)) / 2
                while below[s] >= half:
                    middle[s] -= 1
                    below[s] -= histogram[middle[s], s]
                while below[s] + histogram[middle[s], s] < half:
                    below[s] += histogram[middle[s], s]
                    middle[s] += 1
                if fed[s] >= needed:
                    bits = (middle[s] + (half - below[s]) / histogram[middle[s], s]) * (1 << SHIFT)
                    inverse[s] = 1 / np.uint32(bits).view(np.float32)
        kept = np.float32(searched[t])
        for k in range(len(powers)):
            for s in range(len(inverse)):
                powers[k, t, s] *= inverse[s] * kept * np.float32(valid[t, s])
        for s in range(len(inverse)):
            warm[t, s] &= inverse[s] > 0
