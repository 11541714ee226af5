"""When events begin and peak, from the number of sites that are in a spindle."""

import math

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.detectors import rule
from spindlecast.detectors.bursts import Bursts
from spindlecast.preprocessing.grid import CHUNK_S

ONSET, PEAK = 0, 1
LONG_AGO = -(1 << 40)


class Peaks:
    """Picks peaks of the smoothed count, one sample at a time.

    A level top peaks at its middle. A peak is held until no higher one can follow within the spacing, and until its
    whole window is final. An onset is where the plain count rises to the least that an event needs.
    """

    def __init__(self, bursts: Bursts, sfreq: float, n_sites: int) -> None:
        self._bursts = bursts
        self._width = round(rule.COUNT_SMOOTH_S * sfreq / 2) * 2 + 1
        self._spacing = round(rule.EVENT_SPACING_S * sfreq)
        self._longest = round(rule.LONGEST_S * sfreq)
        self.least = rule.least_sites(n_sites)
        self._least_sum = math.ceil(rule.EVENT_SHARE * n_sites * self._width - 1e-9)
        self._state = np.array([0, LONG_AGO, LONG_AGO, 0, LONG_AGO, LONG_AGO], np.int64)
        self._found = np.empty((2 * (2 + int(CHUNK_S / rule.EVENT_SPACING_S)), 3), np.int64)
        self._seen = 0

    def advance(self) -> list[list[int]]:
        """Catch up with the bursts; give (ONSET or PEAK, its sample, the newest sample used)."""
        first, self._seen = self._seen, self._bursts.seen
        n_found = _pick(
            self._bursts.count, first, self._seen, self._bursts.shortest, self._width, self._spacing, self._longest,
            self.least, self._least_sum, self._state, self._found,
        )  # fmt: skip
        return self._found[:n_found].tolist() if n_found else []


@njit(cache=True, nogil=True)
def _pick(
    count: Array, first: int, stop: int, shortest: int, width: int, spacing: int, longest: int, least: int,
    least_sum: int, state: Array, found: Array,
) -> int:  # fmt: skip
    total, top_from, held, held_height = state[0], state[1], state[2], state[3]
    last_peak, last_onset = state[4], state[5]
    n_found, size = 0, len(count)
    for now in range(max(first, shortest - 1), stop):
        final = now - shortest + 1
        if count[final % size] >= least > count[(final - 1) % size] and final - last_onset >= spacing:
            found[n_found, 0], found[n_found, 1], found[n_found, 2] = ONSET, final, now
            n_found, last_onset = n_found + 1, final

        centre, change = final - width // 2, count[final % size] - count[(final - width) % size]
        if change > 0:
            top_from = centre
        elif top_from != LONG_AGO and (change < 0 or centre - top_from >= longest):
            peak, top_from = (top_from + centre - 1) // 2, LONG_AGO
            if total >= least_sum and peak - last_peak >= spacing and (held == LONG_AGO or total > held_height):
                held, held_height = peak, total
        total += change

        if held != LONG_AGO and centre - held >= spacing:
            found[n_found, 0], found[n_found, 1], found[n_found, 2] = PEAK, held, now
            n_found, last_peak, held = n_found + 1, held, LONG_AGO
    state[0], state[1], state[2], state[3] = total, top_from, held, held_height
    state[4], state[5] = last_peak, last_onset
    return n_found
