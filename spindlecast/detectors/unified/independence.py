"""How many independent signals the searched sites amount to.

Every site is another chance for noise to look like a spindle, but sites whose power rises and falls together share
their chances: 448 regions are computed from as few as 19 electrodes. The number is learnt from the sleeper's signal.
"""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.lanes import Lanes
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.oscillation import QUICK, STEADY, Measures
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import grid_second

RATE_HZ = 5.0  # power forgets whether it was rising in about 0.2 s
MEMORY_S, LEAST_S, RECOUNT_S = 120.0, 10.0, 5
N_KEPT, BITS = round(MEMORY_S * RATE_HZ), 64  # moments; and those in one number
N_PROBES = 24  # sites whose neighbours are counted; more would cost time, and change the mean little
# If the powers of two sites correlate by r, one passes a high threshold together with the other about r^5 of the time.
TOGETHER = 5
AT_ONCE = 8  # sites
SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))  # its series, good to a right angle


@record
class Independent:
    """The number of independent signals. Until it is known, each site counts as one."""

    sites: float = 1.0
    targets: float = 1.0  # among those that may trigger
    n_moments: int = 0  # that it rests on: those at which any site was judged


class Trends(NamedTuple):
    """Whether each site's power was rising, a few times a second. The rings have a bit for each moment."""

    number: Independent
    step: int  # samples between two moments
    period: int  # and between two counts
    is_site: Array  # (n_sites,): all true
    is_target: Array
    moving: Array  # ring (n_words, n_sites): whether it was judged, and so rose or fell
    rising: Array
    judged: Array  # (n_sites,): room for the sites that have any moment
    weights: Array  # and for one over the root of their moments; 0 for the others
    alike: Array  # (AT_ONCE,): and for sums


class Independence:
    """number: is kept current by the station `counting`. is_target: a mask, which the caller may change."""

    def __init__(self, sfreq: float, n_sites: int) -> None:
        self.number, self.is_target = Independent(), np.ones(n_sites, np.bool_)
        trends = Trends(
            number=self.number,
            step=round(sfreq / RATE_HZ),
            period=RECOUNT_S * grid_second(sfreq),
            is_site=np.ones(n_sites, np.bool_),
            is_target=self.is_target,
            moving=np.zeros((-(-N_KEPT // BITS), n_sites), np.int64),
            rising=np.zeros((-(-N_KEPT // BITS), n_sites), np.int64),
            judged=np.zeros(n_sites, np.uint64),
            weights=np.zeros(n_sites),
            alike=np.zeros(AT_ONCE),
        )
        self._trends = Pinned(trends)
        self.counting = Station(_recount, self._trends)

    def watching(self, measures: Measures) -> Station:
        """It reads both powers, which are 0 where the site is not judged."""
        return Station(_remember, Pinned((measures, self._trends)))


@station()
def _remember(piece: Piece, pinned: Pinned[tuple[Measures, Pinned[Trends]]]) -> int:
    measures, trends = pinned.value[0], pinned.value[1].value
    for t in range(-piece.first % trends.step, piece.length, trends.step):
        quick, steady = measures.stack[measures.number, QUICK, t], measures.stack[measures.number, STEADY, t]
        n_judged, slot = 0, trends.number.n_moments % N_KEPT
        for sites in lanes.groups(len(quick)):
            n_judged += lanes.count(sites, quick[sites] != steady[sites])
        if not n_judged:
            continue
        moving, rising, bit = trends.moving[slot // BITS], trends.rising[slot // BITS], 1 << slot % BITS
        for sites in lanes.groups(len(quick)):
            moving[sites] = lanes.where(quick[sites] != steady[sites], moving[sites] | bit, moving[sites] & ~bit)
            rising[sites] = lanes.where(quick[sites] > steady[sites], rising[sites] | bit, rising[sites] & ~bit)
        trends.number.n_moments += 1
    return GO_ON


@station()
def _recount(piece: Piece, pinned: Pinned[Trends]) -> int:
    trends = pinned.value
    if piece.length and piece.first % trends.period == 0:
        n_targets = 0
        for is_target in trends.is_target:
            n_targets += is_target
        trends.number.sites = trends.number.targets = _count(trends.is_site, len(trends.is_site), pinned)
        if n_targets < len(trends.is_site):
            trends.number.targets = _count(trends.is_target, n_targets, pinned)
    return GO_ON


@helper()
def _count(among: Array, n_among: int, pinned: Pinned[Trends]) -> float:
    """The number of independent signals among the sites of a mask."""
    trends, n_judged = pinned.value, 0
    for sites in lanes.groups_of(len(among), AT_ONCE):
        n_moments = lanes.full(sites, np.int64(0))
        for word in range(len(trends.moving)):
            n_moments += lanes.bit_count(trends.moving[word, sites])
        is_judged = among[sites] & (n_moments > 0)
        trends.weights[sites] = lanes.where(is_judged, 1 / lanes.sqrt(lanes.cast(n_moments, np.float64)), 0)
        for s in lanes.columns(sites, is_judged):
            trends.judged[n_judged] = s
            n_judged += 1
    if trends.number.n_moments < LEAST_S * RATE_HZ or not n_judged:
        return n_among
    n_probes, total = min(N_PROBES, n_judged), 0.0
    for k in range(n_probes):
        total += 1 / _count_alike(trends.judged[int(np.rint(k * ((n_judged - 1) / max(n_probes - 1, 1))))], pinned)
    return n_judged * total / n_probes


@helper()
def _count_alike(probe: int, pinned: Pinned[Trends]) -> float:
    """The sites that share a site's chances, with itself."""
    trends, whole = pinned.value, lanes.group(0, AT_ONCE)
    moving, rising, weights, alike = trends.moving, trends.rising, trends.weights, lanes.full(whole, 0.0)
    for sites in lanes.groups_of(len(weights), AT_ONCE):
        agreeing = lanes.full(sites, np.int64(0))
        for word in range(len(moving)):
            both = moving[word, sites] & moving[word, probe]
            agreeing += lanes.bit_count(both) - 2 * lanes.bit_count(both & (rising[word, sites] ^ rising[word, probe]))
        agreement = lanes.maximum(weights[sites] * weights[probe] * agreeing, 0)
        correlation = power = _sine(np.pi / 2 * agreement)  # of two normal variables, from that of their signs
        for _ in range(TOGETHER - 1):
            power *= correlation
        alike += power
    trends.alike[whole], total = alike, 0.0
    for part in trends.alike:
        total += part
    return total


@helper()
def _sine(angle: Lanes) -> Lanes:
    total = angle * 0
    for coefficient in SINE:
        total = total * angle * angle + coefficient
    return total * angle
