"""The early decision: when a spindle begins at the target, and when it is over."""

from typing import NamedTuple

import numpy as np
from numba import njit

from spindlecast.block import Array
from spindlecast.detectors.evidence import MOST_FOR_SHARE
from spindlecast.detectors.oscillation import QUICK, QUICK_HZ, QUICK_SHARE

# At the default sensitivity: the quick evidence that `unified` asks for; and what the other detectors do, in times the
# median and as a share of the broadband power.
EVIDENCE = 6.6
THRESHOLD, SHARE = 7.5, 0.46
RELEASE = 3.0  # times the median; below it the spindle is over
ENDED = -1


class Sign(NamedTuple):
    """band: a sense's index, or ENDED. judged: for how many samples the target has been judged without a break."""

    band: int
    site: int
    extent: int
    disturbed: int  # whether a site that must be quiet is not
    judged: int
    hz: float


class Thresholds(NamedTuple):
    power: float  # times the median
    proof: float  # the share, or the evidence
    quiet: float  # times the median; a site above it is not quiet


def thresholds(sensitivity: float, by_evidence: bool) -> Thresholds:
    factor = 4 ** (0.5 - sensitivity)
    if by_evidence:
        values = EVIDENCE / MOST_FOR_SHARE * factor, EVIDENCE * factor, THRESHOLD * factor
    else:
        values = THRESHOLD * factor, SHARE + 0.3 * (0.5 - sensitivity), THRESHOLD * factor
    return Thresholds(*(float(np.float32(value)) for value in values))


class Watch:
    """A spindle begins when enough sites of one sense pass both thresholds, and a target is among them.

    ranges: (n_senses, 2), the Hz between which each sense may trigger.
    strongest: a target must also lead all sites. Every region also shows the spindles of others.
    """

    def __init__(
        self, target: Array, quiet: Array, limits: Thresholds, ranges: Array, extent: int, strongest: bool
    ) -> None:
        self._target, self._quiet, self._strongest = target, quiet, strongest
        self._limits, self._ranges = limits, ranges
        self._extent = extent
        self._state = np.array([ENDED, 0, 0], np.int64)  # the band and site of the spindle under way; samples judged

    def push(self, measures: Array, bands: Array, searched: Array) -> dict[int, Sign]:
        """Give the signs by their sample in this chunk. bands: which of the senses' measures count."""
        found = np.empty((len(searched), 6), np.int64)
        n_found = _watch(
            measures, bands, searched, self._target, self._quiet, self._limits, self._ranges, self._extent,
            self._strongest, self._state, found,
        )  # fmt: skip
        signs = {}
        for sample, band, site, extent, disturbed, judged in found[:n_found].tolist():
            hz = float(measures[bands[band], QUICK_HZ, sample, site])
            signs[sample] = Sign(band, site, extent, disturbed, judged, hz)
        return signs


@njit(cache=True, nogil=True)
def _watch(
    measures: Array, bands: Array, searched: Array, target: Array, quiet: Array, limits: Thresholds, ranges: Array,
    least_extent: int, strongest: bool, state: Array, found: Array,
) -> int:  # fmt: skip
    threshold, least_proof, most_quiet = np.float32(limits.power), np.float32(limits.proof), np.float32(limits.quiet)
    n_found = 0
    for t in range(len(searched)):
        band, site, extent, n_begun, judged, disturbed = ENDED, 0, 0, 0, False, False
        for b in range(len(bands)):
            powers, proofs, n_passed = measures[bands[b], QUICK, t], measures[bands[b], QUICK_SHARE, t], 0
            for s in range(len(target)):
                judged |= target[s] & (powers[s] > 0)
                n_passed += (powers[s] > threshold) & (proofs[s] > least_proof)
                disturbed |= quiet[s] & (powers[s] > most_quiet)
            best, leader = -1, 0
            for s in range(len(target) if n_passed >= least_extent else 0):
                if powers[s] > powers[leader]:
                    leader = s
                is_wanted = target[s] and ranges[b, 0] <= measures[bands[b], QUICK_HZ, t, s] <= ranges[b, 1]
                if is_wanted and powers[s] > threshold and proofs[s] > least_proof:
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
