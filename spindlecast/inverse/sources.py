"""From the scan of all patches to an event's sources: how many, where, how wide, and how sure."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spindlecast.base.block import Array
from spindlecast.inverse.patches import NO_MIRROR
from spindlecast.inverse.scan import Candidates

# A candidate is e times less likely than another if it explains less by this much: a share of what the best leaves
# in each component, which is noise, and a share of what the best explains, for the errors of the head.
FOR_NOISE, FOR_HEAD = 0.5, 0.01
SURE_OF_PAIR = 0.8  # the probability from which a spindle is called bilateral
NEGLIGIBLE = 10.0  # in log odds

# A further candidate must be far from the others and near a region that is in a spindle. It must explain both this
# share of what the first does, and so many times what it leaves in each component. With less, a real
# spindle that no patch fits well would fall apart into several small ones.
MOST_CANDIDATES, APART_MM, NEAR_MM, LEAST_SHARE, LEAST_SNR = 3, 30.0, 20.0, 0.07, 35.0

# The coarse grid's best explains about 0.95 of what the fine one's does. Below this share of what is needed, the fine
# one is not searched for a further candidate.
COARSE_SHARE = 0.75
# The radius grows with the spread of the likely centres, above a floor. benchmarks/radius.py finds both numbers.
RADIUS_FLOOR_MM, RADIUS_FACTOR = 8.5, 1.7


class ActivePatch(NamedTuple):
    """One patch of cortex that was active."""

    place: Array  # its centre in mm: the mean of all candidates, by their likelihood
    spread: float  # mm; the RMS distance of all candidates from it
    radius: float  # mm
    width: float  # mm at half strength; NaN if the head cannot tell
    is_right: bool
    share: float  # of the power that all sources explain


class FurtherSearch(NamedTuple):
    """What it takes to seek more than one candidate."""

    active: Array  # the positions of the regions in a spindle
    coarse: Candidates  # against the same background


class Posterior(NamedTuple):
    """The candidates that are not negligible, with their probabilities."""

    candidates: Array
    weights: Array
    best: int
    power: float  # that the best explains
    noise: float  # the power that is then left in each component


def find_sources(
    candidates: Candidates, signals: Array, further: FurtherSearch | None, size: float
) -> list[ActivePatch]:
    """Gives the sources, the strongest first. A bilateral spindle has one in each hemisphere.

    signals: (n_signals, n_white). size: of the brain, against a human's.
    """
    beyond = cache(lambda *taken: _believe(candidates, signals, taken))
    chosen = [beyond().best]
    while further and len(chosen) < MOST_CANDIDATES:
        left = candidates.rest(signals, tuple(chosen))
        needed = max(LEAST_SHARE * beyond().power, left.total * LEAST_SNR / (LEAST_SNR + signals.shape[1]))
        if further.coarse.scan(left).power.max() < COARSE_SHARE * needed:
            break
        rest = beyond(*chosen)
        if rest.power <= max(LEAST_SHARE * beyond().power, LEAST_SNR * rest.noise):
            break
        trial = [*chosen, rest.best]
        for turn in list(range(len(trial))) * 2:  # each was placed before the others were known
            trial[turn] = beyond(*trial[:turn], *trial[turn + 1 :]).best
        places = [candidates.patches.centres[candidates.patches_of(candidate)] for candidate in trial]
        nearest = min(cdist(one, other).min() for one, other in itertools.combinations(places, 2))
        if nearest < APART_MM * size or max(cdist(place, further.active).min() for place in places) > NEAR_MM * size:
            break
        chosen = trial

    is_lone = len(chosen) == len(candidates.patches_of(chosen[0])) == 1
    powers = [np.ones(1)] if is_lone else candidates.powers(signals, tuple(chosen))
    total, found = sum(power.sum() for power in powers) or 1.0, []
    for turn, power in enumerate(powers):
        found += _describe(candidates, beyond(*chosen[:turn], *chosen[turn + 1 :]), power / total, size)
    return sorted(found, key=lambda source: -source.share)


def _believe(candidates: Candidates, signals: Array, taken: tuple[int, ...]) -> Posterior:
    """What is known of one more source, beside those that are taken."""
    rest = candidates.rest(signals, taken)
    scan = candidates.scan(rest)
    top = scan.power.max()
    noise = (rest.total - top) / signals.shape[1]
    odds = scan.power / (FOR_NOISE * noise + FOR_HEAD * top + 1e-30) + scan.odds
    likely = np.flatnonzero(odds > odds.max() - NEGLIGIBLE)
    weights = np.exp(odds[likely] - odds.max())
    weights /= weights.sum()
    is_pair = candidates.members[likely, 1] != NO_MIRROR
    best = int(likely[np.argmax(weights * (is_pair == (weights @ is_pair > SURE_OF_PAIR)))])
    return Posterior(likely, weights, best, float(scan.power[best]), float(noise))


def _describe(candidates: Candidates, belief: Posterior, shares: Array, size: float) -> list[ActivePatch]:
    """One source for each patch of the best candidate."""
    patches, members = candidates.patches, candidates.members[belief.candidates]
    best, found = candidates.patches_of(belief.best), []
    for patch, share in zip(best, shares, strict=True):
        is_right = bool(patches.is_right[patch])
        nearer = np.where((members[:, 1] != NO_MIRROR) & is_right, members[:, 1], members[:, 0])
        centres, on_this_side = patches.centres[nearer], belief.weights * (patches.is_right[nearer] == is_right)
        place = on_this_side @ centres / on_this_side.sum()
        doubts = on_this_side if len(best) > 1 else belief.weights  # a lone patch may be in the other hemisphere
        spread = math.sqrt(doubts @ np.square(centres - place).sum(1) / doubts.sum())
        radius = math.hypot(RADIUS_FLOOR_MM * size, RADIUS_FACTOR * spread)
        width = math.exp(belief.weights @ np.log(patches.widths[nearer]))
        found.append(ActivePatch(place, spread, radius, width, is_right, float(share)))
    return found
