"""The early decision: when a spindle begins at the target, and when it is over."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.rhythm import Cue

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
        self._threshold, self._share = thresholds(sensitivity)
        self._extent = extent or math.ceil(rule.EVENT_SHARE * len(target) - 1e-9)
        self._state = np.array([ENDED, 0, 0], np.int64)  # the band and site of the spindle under way; samples judged

    def push(self, cues: Sequence[Cue], searched: Array) -> dict[int, Sign]:
        """Give the signs by their sample in this chunk."""
        ratio, share = (np.array(arrays) for arrays in zip(*cues, strict=True))
        found = np.empty((len(searched), 6), np.int64)
        n_found = _watch(
            ratio, share, searched, self._target, self._quiet, self._threshold, self._share, self._extent,
            self._strongest, self._state, found,
        )  # fmt: skip
        return {sample: Sign(*rest) for sample, *rest in found[:n_found].tolist()} if n_found else {}


@njit(cache=True, nogil=True)
def _watch(
    ratio: Array, share: Array, searched: Array, target: Array, quiet: Array, threshold: float, least_share: float,
    least_extent: int, strongest: bool, state: Array, found: Array,
) -> int:  # fmt: skip
    n_found = 0
    for t in range(len(searched)):
        band, site, extent, n_judged, n_begun, disturbed = ENDED, 0, 0, 0, 0, 0
        for b in range(len(ratio)):
            powers, shares, n_passed = ratio[b, t], share[b, t], 0
            for s in range(len(target)):
                n_judged += target[s] & (powers[s] > 0)
                n_passed += (powers[s] > threshold) & (shares[s] > least_share)
                disturbed |= quiet[s] & (powers[s] > threshold)
            best, leader = -1, 0
            for s in range(len(target) if n_passed else 0):
                if powers[s] > powers[leader]:
                    leader = s
                if target[s] and powers[s] > threshold and shares[s] > least_share:
                    best = s if best < 0 or powers[s] > powers[best] else best
            if best >= 0 and n_passed >= least_extent and (target[leader] or not strongest):
                n_begun += 1
                if band == ENDED or powers[best] > ratio[band, t, site]:
                    band, site, extent = b, best, n_passed
        state[2] = state[2] + 1 if n_judged and searched[t] else 0
        if state[0] == ENDED:
            if band == ENDED or not searched[t]:
                continue
        elif n_begun or ratio[state[0], t, state[1]] > RELEASE:
            continue
        state[0], state[1] = band, site
        row = found[n_found]
        row[0], row[1], row[2], row[3], row[4], row[5] = t, band, site, extent, disturbed, state[2]
        n_found += 1
    return n_found
