"""How probable each patch is as the source of some signals."""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.inverse.scan import Candidates

# A candidate is e times less likely than another if it explains less by the sum of three parts:
FOR_NOISE = 1.25  # of what the best leaves in each component
FOR_HEAD = 0.005  # of what the best explains, for the errors of the head
# Of what the best leaves beyond the background's usual power. That is spindle which no one patch fits. It has few
# degrees of freedom, and so misleads far more than noise of the same power does.
FOR_MISFIT = 0.15
SURE_OF_PAIR = 0.8  # the probability from which a spindle is called bilateral
NEGLIGIBLE = 10.0  # in log odds


class Observation(NamedTuple):
    signals: Array  # (n_signals, n_white)
    usual: float = math.inf  # the power that the background alone may give them, if it is known
    of_first: Array | float = 0.0  # is added to each candidate's log odds of being their strongest source


class Posterior(NamedTuple):
    """The candidates that are not negligible, with weights in proportion to their probabilities."""

    candidates: Array
    weights: Array
    best: int
    power: float  # that the best explains
    noise: float  # the power that is then left in each component


def believe(candidates: Candidates, seen: Observation, taken: tuple[int, ...] = ()) -> Posterior:
    """What is known of one more source, beside those that are taken."""
    rest = candidates.rest(seen.signals, taken)
    scan = candidates.scan(rest)
    top, likely, weights = float(scan.power.max()), np.empty(len(scan.power), np.int64), np.empty(len(scan.power))
    noise = (rest.total - top) / seen.signals.shape[1]
    misfit = max(rest.total - top - seen.usual, 0.0)
    odds = scan.power / np.float64(FOR_NOISE * noise + FOR_HEAD * top + FOR_MISFIT * misfit + 1e-30) + scan.odds
    odds += 0.0 if taken else seen.of_first
    n_likely, best = _weigh(odds, odds.max(), len(candidates.patches.fields), likely, weights)
    return Posterior(likely[:n_likely], weights[:n_likely], best, float(scan.power[best]), noise)


@kernel(nogil=False)
def _weigh(odds: Array, most: float, n_alone: int, likely: Array, weights: Array) -> tuple[int, int]:
    """From log odds, write the candidates that are not negligible, and their weights. Gives their number, and the best.

    n_alone: the candidates that are no pairs, and come first.
    """
    n_likely = best_alone = best_pair = 0
    total = of_pairs = top_alone = top_pair = 0.0
    for candidate in range(len(odds)):
        if odds[candidate] > most - NEGLIGIBLE:
            weight, is_pair = math.exp(odds[candidate] - most), candidate >= n_alone
            likely[n_likely], weights[n_likely] = candidate, weight
            n_likely, total, of_pairs = n_likely + 1, total + weight, of_pairs + weight * is_pair
            if is_pair and weight > top_pair:
                best_pair, top_pair = candidate, weight
            if not is_pair and weight > top_alone:
                best_alone, top_alone = candidate, weight
    return n_likely, best_pair if of_pairs > SURE_OF_PAIR * total else best_alone
