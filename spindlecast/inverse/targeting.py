"""How probable it is that a source lies in a target, and whether the sensors can tell that at all."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.posterior import Observation, Posterior, believe
from spindlecast.inverse.scan import Candidates

# A patch counts for a target if that is at most so much further from its centre than the nearest cortex is. No source
# is placed better than that, and the patches of a first guess are over three times as far apart.
MARGIN_MM = 5.0
# To try a target, spindles are simulated in it, and as many within this reach of it.
N_PROBES, ABOUT_MM = 96, 30.0
# Beside its patch's, each has so much power from so many others anywhere, and so much background. With these, the
# targets that 30 electrodes can and cannot tell are those of real sleep.
ELSEWHERE, N_OTHERS, BACKGROUND = 0.7, 4, 0.3


class Resolution(NamedTuple):
    """What would become of simulated spindles in and about a target."""

    caught: float  # the share of those in it that would trigger
    right: float  # the share of the triggers that would be theirs; 0 without any
    rivals: Array  # (n_patches,): the probability that they lose to each patch, and the triggers that it wrongly gives


class Target:
    """Some regions, among the patches of a first guess. is_target: a mask of the head's regions."""

    def __init__(self, locator: Locator, is_target: Array) -> None:
        self._patches = patches = locator.few_panels.patches
        to_cortex = np.linalg.norm(locator.positions[locator.dipoles_of(patches)] - patches.centres, axis=1)
        inside = locator.positions[is_target[locator.regions]]
        further = KDTree(inside).query(patches.centres)[0] - to_cortex
        self._further = (further - further.min()) / locator.size  # in a human's mm
        self._holds = self._further <= MARGIN_MM
        # For each candidate, its patch in the target; or else one that is not.
        pairs = locator.few_panels.pairs
        self._members = np.r_[np.arange(len(self._holds)), np.where(self._holds[pairs[:, 0]], *pairs.T)]
        self._is_inside = self._holds[self._members]

    def probability(self, belief: Posterior) -> float:
        """A bilateral source lies in it if either side does."""
        return float(belief.weights @ self._is_inside[belief.candidates] / belief.weights.sum())

    def heart(self, belief: Posterior) -> Array | None:
        """Where the source is if it is in the target: the mean place on the likelier side."""
        members, weights = self._members[belief.candidates], belief.weights * self._is_inside[belief.candidates]
        if not weights.any():
            return None
        is_right = self._patches.is_right[members]
        weights *= is_right == (2 * (weights @ is_right) > weights.sum())
        return weights @ self._patches.centres[members] / weights.sum()

    def resolution(self, candidates: Candidates, whitener: Array, least: float) -> Resolution:
        """whitener: that of the candidates. least: the probability that a trigger needs."""
        odds = np.exp(candidates.prior[: len(self._holds)].astype(float))
        odds[self._patches.widths < 0.5 * self._patches.widths.max()] *= 1e-6  # most real spindles are wide
        fields = self._patches.fields[:, 0] @ whitener.T
        fields /= np.linalg.norm(fields, axis=1, keepdims=True).clip(1e-30)
        is_inside, rng = self._further < 1e-3, np.random.default_rng(0)
        shares, rivals = [], np.zeros(len(odds))
        for among in (is_inside, ~is_inside & (self._further < ABOUT_MM)):
            n_triggers, chances = 0, np.cumsum(odds * among)
            for patch in np.searchsorted(chances, chances[-1] * (np.arange(N_PROBES) + 0.5) / N_PROBES):
                belief = believe(
                    candidates, _simulated(fields[patch], fields[rng.integers(len(fields), size=N_OTHERS)], rng)
                )
                n_triggers += (triggers := self.probability(belief) >= least)
                if is_inside[patch]:
                    np.add.at(rivals, self._members[belief.candidates], belief.weights / belief.weights.sum())
                else:
                    rivals[patch] += triggers
            shares.append((n_triggers / N_PROBES, chances[-1]))
        theirs, others = (share * chance for share, chance in shares)
        return Resolution(shares[0][0], float(theirs / (theirs + others or 1)), rivals * ~is_inside)


def _simulated(field: Array, others: Array, rng: np.random.Generator) -> Observation:
    """Each field has a power of 1."""
    signals, phases = (
        rng.normal(0, np.sqrt(BACKGROUND / (2 * len(field))), (2, len(field))),
        rng.uniform(0, math.tau, N_OTHERS),
    )
    signals += (
        np.outer([1, 0], field) + np.sqrt(ELSEWHERE / N_OTHERS) * np.array([np.cos(phases), np.sin(phases)]) @ others
    )
    return Observation(signals.astype(np.float32), BACKGROUND)
