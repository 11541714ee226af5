"""When events begin and peak, from the number of sites that are in a spindle."""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.pinned import Pinned
from spindlecast.detectors import rule
from spindlecast.detectors.bursts import Bursts
from spindlecast.preprocessing.grid import CHUNK_S

ONSET, PEAK = 0, 1
LONG_AGO = -(1 << 40)

# Moments are samples, or LONG_AGO.
PICKER = np.dtype(
    [
        ("total", np.int64),  # the count, summed over the smoothing window
        ("top_from", np.int64),  # since when that has not risen, while it has not yet fallen
        ("held", np.int64),  # a peak that a higher one may still replace
        ("held_total", np.int64),  # its height
        ("last_peak", np.int64),
        ("last_onset", np.int64),
    ]
)


class PeakLimits(NamedTuple):
    """Times are in samples."""

    shortest: int  # spindle; the count is final only so long afterwards
    width: int  # of the smoothing window
    spacing: int  # the least between two peaks, and between two onsets
    longest: int  # level top
    least: int  # sites for an onset
    least_total: int  # for a peak


class Peaks:
    """Picks peaks of the smoothed count, one sample at a time.

    A level top peaks at its middle. A peak is held until no higher one can follow within the spacing, and until its
    whole window is final. An onset is where the plain count rises to the least that an event needs.
    """

    def __init__(self, bursts: Bursts, sfreq: float, n_sites: int) -> None:
        self._bursts = bursts
        self.least = rule.least_sites(n_sites)
        width = round(rule.COUNT_SMOOTH_S * sfreq / 2) * 2 + 1
        limits = PeakLimits(
            shortest=bursts.shortest,
            width=width,
            spacing=round(rule.EVENT_SPACING_S * sfreq),
            longest=round(rule.LONGEST_S * sfreq),
            least=self.least,
            least_total=math.ceil(rule.EVENT_SHARE * n_sites * width - 1e-9),
        )
        picker = np.array([(0, LONG_AGO, LONG_AGO, 0, LONG_AGO, LONG_AGO)], PICKER)
        self._found = np.empty((2 * (2 + int(CHUNK_S / rule.EVENT_SPACING_S)), 3), np.int64)
        self._state, self._seen = Pinned((limits, picker)), 0

    def advance(self) -> list[list[int]]:
        """Catch up with the bursts; give (ONSET or PEAK, its sample, the newest sample used)."""
        first, self._seen = self._seen, self._bursts.seen
        n_found = _pick(self._bursts.count, first, self._seen, self._state, self._found)
        return self._found[:n_found].tolist() if n_found else []


@kernel()
def _pick(count: Array, first: int, stop: int, pinned: Pinned[tuple[PeakLimits, Array]], found: Array) -> int:
    """Go through the ring of counts from the sample `first` to `stop`.

    Writes rows of `found` (n, 3) as `Peaks.advance` gives them, and returns their number.
    """
    limits, pickers = pinned.value  # the second is an array of one PICKER
    picker, size, n_found = pickers[0], len(count), 0
    for now in range(max(first, limits.shortest - 1), stop):
        final = now - limits.shortest + 1
        has_risen = count[final % size] >= limits.least > count[(final - 1) % size]
        if has_risen and final - picker.last_onset >= limits.spacing:
            found[n_found, 0], found[n_found, 1], found[n_found, 2] = ONSET, final, now
            n_found += 1
            picker.last_onset = final

        centre = final - limits.width // 2
        change = count[final % size] - count[(final - limits.width) % size]
        if change > 0:
            picker.top_from = centre
        elif picker.top_from != LONG_AGO and (change < 0 or centre - picker.top_from >= limits.longest):
            peak = (picker.top_from + centre - 1) // 2
            picker.top_from = LONG_AGO
            is_highest = picker.held == LONG_AGO or picker.total > picker.held_total
            if is_highest and picker.total >= limits.least_total and peak - picker.last_peak >= limits.spacing:
                picker.held, picker.held_total = peak, picker.total
        picker.total += change

        if picker.held != LONG_AGO and centre - picker.held >= limits.spacing:
            found[n_found, 0], found[n_found, 1], found[n_found, 2] = PEAK, picker.held, now
            n_found += 1
            picker.last_peak, picker.held = picker.held, LONG_AGO
    return n_found
