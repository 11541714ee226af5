"""The early decision: when a spindle begins at the target, and when it is over."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.oscillation import QUICK, QUICK_SHARE

THRESHOLD, SHARE = 7.5, 0.46  # at the default sensitivity: times the median, and of the broadband power
RELEASE = 3.0  # times the median; below it the spindle is over
ENDED = -1


class Sign(NamedTuple):
    """band: an index, or ENDED. judged: for how many samples the target has been judged without a break."""

    band: int
    site: int
    extent: int
    disturbed: int  # whether a site that must be quiet is not
    judged: int


def thresholds(sensitivity: float) -> tuple[float, float]:
    """Of power over its median, and of the share."""
    return THRESHOLD * 4 ** (0.5 - sensitivity), SHARE + 0.3 * (0.5 - sensitivity)


class Watch:
    """A spindle begins when enough sites of one band pass both thresholds, and a target is among them.

    strongest: a target must also lead all sites. Every region also shows the spindles of others.
    """

    def __init__(self, target: Array, quiet: Array, sensitivity: float, extent: int | None, strongest: bool) -> None:
        self._target, self._quiet, self._strongest = target, quiet, strongest
        self._threshold, self._share = map(np.float32, thresholds(sensitivity))
        self._extent = extent or math.ceil(rule.EVENT_SHARE * len(target) - 1e-9)
        self._state = np.array([ENDED, 0, 0], np.int64)  # the band and site of the spindle under way; samples judged

    def push(self, measures: Array, bands: Array, searched: Array) -> dict[int, Sign]:
        """Give the signs by their sample in this chunk. bands: which of the senses' measures count."""
        found = np.empty((len(searched), 6), np.int64)
        n_found = _watch(
            measures, bands, searched, self._target, self._quiet, self._threshold, self._share, self._extent,
            self._strongest, self._state, found,
        )  # fmt: skip
        return {sample: Sign(*rest) for sample, *rest in found[:n_found].tolist()} if n_found else {}


@njit(cache=True, nogil=True)
def _watch(
    measures: Array, bands: Array, searched: Array, target: Array, quiet: Array, threshold: float, least_share: float,
    least_extent: int, strongest: bool, state: Array, found: Array,
) -> int:  # fmt: skip
    n_found = 0
    for t in range(len(searched)):
        band, site, extent, n_begun, judged, disturbed = ENDED, 0, 0, 0, False, False
        for b in range(len(bands)):
            powers, shares, n_passed = measures[bands[b], QUICK, t], measures[bands[b], QUICK_SHARE, t], 0
            for s in range(len(target)):
                judged |= target[s] & (powers[s] > 0)
                n_passed += (powers[s] > threshold) & (shares[s] > least_share)
                disturbed |= quiet[s] & (powers[s] > threshold)
            best, leader = -1, 0
            for s in range(len(target) if n_passed >= least_extent else 0):
                if powers[s] > powers[leader]:
                    leader = s
                if target[s] and powers[s] > threshold and shares[s] > least_share:
                    best = s if best < 0 or powers[s] > powers[best] else best
            if best >= 0 and (target[leader] or not strongest):
                n_begun += 1
                if band == ENDED or powers[best] > measures[bands[band], QUICK, t, site]:
                    band, site, extent = b, best, n_passed
        state[2] = state[2] + 1 if judged and searched[t] else 0
        if state[0] == ENDED:
            if band == ENDED or not searched[t]:
                continue
        elif n_begun or measures[bands[state[0]], QUICK, t, state[1]] > RELEASE:
            continue
        state[0], state[1] = band, site
        row = found[n_found]
        row[0], row[1], row[2], row[3], row[4], row[5] = t, band, site, extent, disturbed, state[2]
        n_found += 1
    return n_found
