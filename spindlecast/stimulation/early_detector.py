"""The early decision: when a spindle begins at the target, and when it is over."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.oscillation import QUICK, QUICK_HZ, QUICK_SHARE
from spindlecast.detectors.sites import SourceOdds
from spindlecast.detectors.unified.evidence import MOST_FOR_SHARE
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station

# At the default sensitivity: the quick evidence that `unified` asks for; and what the other detectors do, in times the
# median and as a share of the broadband power.
EVIDENCE = 6.6
THRESHOLD, SHARE = 7.5, 0.46
RELEASE = 3.0  # times the median; below it the spindle is over
ENDED = -1
PATIENCE = 4  # pauses without the evidence, after which a spindle that was placed elsewhere is over


class EarlySpindle(NamedTuple):
    """band: a band power's index, or ENDED. judged: for how many samples the target has been judged without a break.

    probabilities: that its source lies in each target, if that is checked. is_placed: one of them is enough; if not,
    the spindle is over, and these are its highest.
    """

    band: int
    site: int
    extent: int
    judged: int
    hz: float
    probabilities: tuple[float | None, ...] = ()
    is_placed: bool = True


class Thresholds(NamedTuple):
    power: float  # times the median
    proof: float  # the share, or the evidence


def strictness(sensitivity: float) -> float:
    """The factor on every threshold of power."""
    return 4 ** (0.5 - sensitivity)


def thresholds(sensitivity: float, by_evidence: bool) -> Thresholds:
    factor = strictness(sensitivity)
    if by_evidence:
        values = EVIDENCE / MOST_FOR_SHARE * factor, EVIDENCE * factor
    else:
        values = THRESHOLD * factor, SHARE + 0.3 * (0.5 - sensitivity)
    return Thresholds(*(float(np.float32(value)) for value in values))


class OnsetCriteria(NamedTuple):
    """What counts as the beginning of a spindle."""

    target: Array  # (n_sites,): those that may trigger
    limits: Thresholds
    ranges: Array  # (n_powers, 2): the Hz between which each band power may trigger
    extent: int  # the sites that must pass both thresholds
    strongest: bool  # whether a target must also lead all sites. Every region also shows the spindles of others


class SourceCheck(NamedTuple):
    """With it, a spindle counts only once its source has been placed in a target."""

    odds: SourceOdds
    targets: Sequence[Array]  # masks of the sites, in the order of the odds
    least: float  # probability
    positions: Array | None  # (n_sites, 3) in mm, to name the site at the heart; None to name the strongest target
    pause: int  # samples between two guesses


@record
class UnderWay:
    band: int = ENDED  # the band power of the spindle under way
    site: int = 0
    extent: int = 0
    judged: int = 0
    pause: int = 0  # samples in which no spindle begins
    doubted: int = 0  # samples until the one that was last placed elsewhere is over


class EarlyState(NamedTuple):
    measures: Array  # the stack of all band powers
    bands: Array  # which of them count
    searched: Array  # a buffer
    wanted: OnsetCriteria
    spindle: UnderWay


class EarlyDetector:
    """A spindle begins when enough sites of one band power pass both thresholds, and a target is among them.

    tell: is given each beginning or end, after its row in the piece.
    """

    def __init__(
        self, measures: Array, bands: Array, searched: Array, wanted: OnsetCriteria, aim: SourceCheck | None,
        tell: Callable[[int, EarlySpindle], None],
    ) -> None:  # fmt: skip
        self._wanted, self._aim, self._tell = wanted, aim, tell
        self._state = EarlyState(measures, bands, searched, wanted, UnderWay())
        self._doubted: EarlySpindle | None = None  # at its likeliest
        self._first_doubted = 0  # the sample
        self.station = Station(_next_change, Pinned(self._state), self._take_change)

    def _take_change(self, piece: Piece, stop: int) -> None:
        state, t = self._state.spindle, stop - 1
        if state.band == ENDED and self._doubted:
            self._tell(t, self._doubted)
            self._doubted = None
            return
        now = self._state.measures[self._state.bands[state.band], :, t]
        spindle = EarlySpindle(state.band, state.site, state.extent, state.judged, float(now[QUICK_HZ, state.site]))
        if state.band != ENDED and (aim := self._aim):
            self._first_doubted = self._first_doubted if self._doubted else piece.first + t
            spindle = self._placed(spindle, aim, piece.first + t, now[QUICK])
            if not spindle.is_placed:
                state.band, state.pause, state.doubted = ENDED, aim.pause, PATIENCE * aim.pause
                self._doubted = max(filter(None, (self._doubted, spindle)), key=highest_probability)
                return
            self._doubted, state.doubted = None, 0
        self._tell(t, spindle)

    def _placed(self, spindle: EarlySpindle, aim: SourceCheck, sample: int, powers: Array) -> EarlySpindle:
        """At a site of the smallest target that is probable enough, and whose own signal shows the spindle."""
        placements = aim.odds(sample, sample - self._first_doubted, spindle.hz)
        probabilities = tuple(None if p.probability is None else round(p.probability, 3) for p in placements)
        is_showing, found = powers > min(RELEASE, self._wanted.limits.power), []
        for target, probability, (_, heart) in zip(aim.targets, probabilities, placements, strict=True):
            if (probability is None or probability >= aim.least) and len(sites := np.flatnonzero(target & is_showing)):
                if aim.positions is None or heart is None:
                    site = spindle.site if target[spindle.site] else sites[powers[sites].argmax()]
                else:
                    site = sites[np.square(aim.positions[sites] - heart).sum(1).argmin()]
                found.append((np.count_nonzero(target), int(site)))
        site = min(found)[1] if found else spindle.site
        return spindle._replace(site=site, probabilities=probabilities, is_placed=bool(found))


def highest_probability(spindle: EarlySpindle) -> float:
    return max((probability or 0.0 for probability in spindle.probabilities), default=0.0)


@station()
def _next_change(piece: Piece, pinned: Pinned[EarlyState]) -> int:
    """It calls after each sample at which a spindle begins or ends, and at which a doubted one is over."""
    measures, bands, searched, wanted, state = pinned.value
    target, limits, ranges, least_extent, strongest = wanted
    threshold, least_proof = np.float32(limits.power), np.float32(limits.proof)
    for t in range(piece.start, piece.length):
        band, site, extent, judged = ENDED, 0, 0, False
        for b in range(len(bands)):
            powers, proofs, n_passed = measures[bands[b], QUICK, t], measures[bands[b], QUICK_SHARE, t], 0
            for sites in lanes.groups(len(target)):
                judged |= lanes.count(sites, target[sites] & (powers[sites] > 0)) > 0
                n_passed += lanes.count(sites, (powers[sites] > threshold) & (proofs[sites] > least_proof))
            if n_passed < least_extent:
                continue
            best = -1
            for sites in lanes.groups(len(target)):
                hz = measures[bands[b], QUICK_HZ, t, sites]
                is_wanted = target[sites] & (hz >= ranges[b, 0]) & (hz <= ranges[b, 1])
                for s in lanes.columns(sites, is_wanted & (powers[sites] > threshold) & (proofs[sites] > least_proof)):
                    best = s if best < 0 or powers[s] > powers[best] else best
            if best < 0 or (strongest and not target[_leader(powers)]):
                continue
            if band == ENDED or powers[best] > measures[bands[band], QUICK, t, site]:
                band, site, extent = b, best, n_passed
        state.judged = state.judged + 1 if judged and searched[t] else 0
        state.pause = max(state.pause - 1, 0)
        if state.band == ENDED:
            if band == ENDED or not searched[t] or state.pause:
                is_over, state.doubted = state.doubted == 1, max(state.doubted - 1, 0)
                if is_over:
                    return t + 1
                continue
        elif band != ENDED or measures[bands[state.band], QUICK, t, state.site] > RELEASE:
            continue
        state.band, state.site, state.extent = band, site, extent
        return t + 1
    return GO_ON


@helper()
def _leader(powers: Array) -> int:
    leader = 0
    for s in range(len(powers)):
        leader = s if powers[s] > powers[leader] else leader
    return leader
