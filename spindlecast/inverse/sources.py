"""From the scan of all patches to an event's sources: how many, where, how wide, and how sure."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, njit
from spindlecast.inverse.patches import NO_MIRROR
from spindlecast.inverse.posterior import Observation, Posterior, believe
from spindlecast.inverse.scan import Candidates

# A further candidate must be far from the others and near a region that is in a spindle. It must explain both this
# share of what the first does, and so many times what it leaves in each component. With less, a real
# spindle that no patch fits well would fall apart into several small ones.
MOST_CANDIDATES, APART_MM, NEAR_MM, LEAST_SHARE, LEAST_SNR = 3, 30.0, 20.0, 0.07, 35.0

# The coarse grid's best explains about 0.95 of what the fine one's does. Below this share of what is needed, the fine
# one is not searched for a further candidate.
COARSE_SHARE = 0.75
# The radius grows with the spread of the likely centres, above a floor. benchmarks/radius.py finds both numbers for
# the worst set of sensors. The floor is a millimetre less than that, which the others do not need.
RADIUS_FLOOR_MM, RADIUS_FACTOR = 9.5, 1.8
# A source's place is the mean of the candidates up to so far about it. The mean of all would lie between two likely
# places, deep in the brain. It is sought in so many steps, from the mean of the likeliest lobe.
REACH_MM, N_STEPS = 70.0, 2
LOG_WIDTH, IS_RIGHT = 3, 4  # columns of the traits, after the centre


class ActivePatch(NamedTuple):
    """One patch of cortex that was active."""

    place: Array  # its centre in mm: the mean of the candidates about it, by their probability
    spread: float  # mm; the RMS distance of all candidates from it
    radius: float  # mm
    width: float  # mm at half strength; NaN if the head cannot tell
    is_right: bool
    share: float  # of the power that all sources explain
    lobe: int = 0  # the likeliest, as the caller numbers them
    probability: float = 1.0  # of that lobe


class FurtherSearch(NamedTuple):
    """What it takes to seek more than one candidate."""

    active: Array  # the positions of the regions in a spindle
    coarse: Candidates  # against the same background


def find_sources(
    candidates: Candidates, seen: Observation, further: FurtherSearch | None, size: float, lobes: Array
) -> list[ActivePatch]:
    """Gives the sources, the strongest first. A bilateral spindle has one in each hemisphere.

    size: of the brain, against a human's. lobes: the number of each patch's.
    """
    signals = seen.signals
    beliefs = [believe(candidates, seen)]
    if further and len(several := _add_further(candidates, signals, beliefs[0], further, size)) > 1:
        beliefs = [believe(candidates, seen, (*several[:turn], *several[turn + 1 :])) for turn in range(len(several))]
    chosen = tuple(belief.best for belief in beliefs)
    is_lone = len(chosen) == len(candidates.patches_of(chosen[0])) == 1
    powers = [np.ones(1)] if is_lone else candidates.powers(signals, chosen)
    total, found = sum(power.sum() for power in powers) or 1.0, []
    for belief, power in zip(beliefs, powers, strict=True):
        found += _describe(candidates, belief, power / total, size, lobes)
    return sorted(found, key=lambda source: -source.share)


def _add_further(
    candidates: Candidates, signals: Array, first: Posterior, further: FurtherSearch, size: float
) -> list[int]:
    """The first source's candidate, or those of several that explain much more together.

    They are sought by their fit alone. What a lone source leaves makes its place doubtful, but here it is the lead.
    """
    beyond = cache(lambda *taken: believe(candidates, Observation(signals), taken))
    chosen = [first.best]
    while len(chosen) < MOST_CANDIDATES:
        left = candidates.rest(signals, tuple(chosen))
        needed = max(LEAST_SHARE * first.power, left.total * LEAST_SNR / (LEAST_SNR + signals.shape[1]))
        if further.coarse.scan(left).power.max() < COARSE_SHARE * needed:
            break
        known = chosen if len(chosen) > 1 else [beyond().best]
        rest = beyond(*known)
        if rest.power <= max(LEAST_SHARE * beyond().power, LEAST_SNR * rest.noise):
            break
        trial = [*known, rest.best]
        for turn in list(range(len(trial))) * 2:  # each was placed before the others were known
            trial[turn] = beyond(*trial[:turn], *trial[turn + 1 :]).best
        places = [candidates.patches.centres[candidates.patches_of(candidate)] for candidate in trial]
        nearest = min(cdist(one, other).min() for one, other in itertools.combinations(places, 2))
        if nearest < APART_MM * size or max(cdist(place, further.active).min() for place in places) > NEAR_MM * size:
            break
        chosen = trial
    return chosen


def _describe(candidates: Candidates, belief: Posterior, shares: Array, size: float, lobes: Array) -> list[ActivePatch]:
    """One source for each patch of the best candidate."""
    best, found = candidates.patches_of(belief.best).tolist(), []
    for patch, share in zip(best, shares.tolist(), strict=True):
        is_right, place = bool(candidates.patches.is_right[patch]), np.empty(3)
        likely = Likely(belief.candidates, belief.weights, candidates.members, candidates.panels.traits, lobes)
        spread, width, lobe, probability = _summary(likely, is_right, len(best) > 1, REACH_MM * size, place)
        radius = math.hypot(RADIUS_FLOOR_MM * size, RADIUS_FACTOR * spread)
        found.append(ActivePatch(place, spread, radius, width, is_right, share, lobe, probability))
    return found


class Likely(NamedTuple):
    """A posterior, with what is known of its candidates and their patches."""

    candidates: Array
    weights: Array
    members: Array
    traits: Array
    lobes: Array


@njit(nogil=False)
def _summary(
    likely: Likely, is_right: bool, is_pair: bool, reach: float, place: Array
) -> tuple[float, float, int, float]:
    """Write the place of the source on one side. Give its spread, its width, its lobe and that one's probability.

    Of a pair, the patch on that side counts. A lone source is placed on its side, but may be in the other hemisphere.
    """
    traits, n_lobes = likely.traits, likely.lobes.max() + 1
    patches, on_side = np.empty(len(likely.weights), np.int64), np.zeros(len(likely.weights))
    of_lobes, sums = np.zeros(n_lobes), np.zeros((n_lobes, 4))
    for k in range(len(patches)):
        first, second = likely.members[likely.candidates[k], 0], likely.members[likely.candidates[k], 1]
        patches[k] = patch = second if is_right and second != NO_MIRROR else first
        on_side[k] = likely.weights[k] * ((traits[patch, IS_RIGHT] > 0) == is_right)
        of_lobes[likely.lobes[patch]] += on_side[k] if is_pair else likely.weights[k]
        _add(sums[likely.lobes[patch]], traits, patch, on_side[k])
    lobe, total = 0, 0.0
    for number in range(n_lobes):
        total += of_lobes[number]
        if sums[number, 3] > 0 and (sums[lobe, 3] == 0 or of_lobes[number] > of_lobes[lobe]):
            lobe = number

    near = sums[lobe]
    for step in range(N_STEPS + 1):
        for axis in range(3):
            place[axis] = near[axis] / near[3]
            near[axis] *= 1e-9  # it stays where it is if nothing is near
        near[3] *= 1e-9
        for k in range(len(patches) * (step < N_STEPS)):
            _add(near, traits, patches[k], on_side[k] * max(1 - _square(traits, patches[k], place) / reach**2, 0))
    squares = log_width = 0.0
    for k in range(len(patches)):
        weight = on_side[k] if is_pair else likely.weights[k]
        squares += weight * _square(traits, patches[k], place)
        log_width += weight * traits[patches[k], LOG_WIDTH]
    return math.sqrt(squares / total), math.exp(log_width / total), lobe, of_lobes[lobe] / total


@helper()
def _add(sums: Array, traits: Array, patch: int, weight: float) -> None:
    """Add a patch's weighted centre, and its weight."""
    for axis in range(3):
        sums[axis] += weight * traits[patch, axis]
    sums[3] += weight


@helper()
def _square(traits: Array, patch: int, place: Array) -> float:
    return (traits[patch, 0] - place[0]) ** 2 + (traits[patch, 1] - place[1]) ** 2 + (traits[patch, 2] - place[2]) ** 2
