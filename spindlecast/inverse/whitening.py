"""Turns the sensors so that the sleeper's background weighs about alike in every direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spindlecast.base.block import Array

# Both are shares of the median sensor's variance.
RIDGE = 0.03  # is added to every direction, or the faintest would magnify the head's own errors
EMPTY = 1e-4  # a direction with less was taken out of the data, by ICA, SSS or interpolation, and tells nothing
# 1 would whiten fully. But the background holds weak spindles too, and so is strong where the sleeper's spindles lie.
STRENGTH = 0.7


class Whitening(NamedTuple):
    matrix: Array  # (n_white, n_components)
    sizes: Array  # (n_white,): each white direction's size at the sensors


def usual_variances(covariance: Array, types: Sequence[str]) -> Array:
    """For each channel, the median variance of its type."""
    kinds, variances = np.array(types), covariance.diagonal().astype(float)
    for kind in set(types):
        variances[kinds == kind] = np.median(variances[kinds == kind])
    return variances


def whiten(to_components: Array, covariance: Array | None, types: Sequence[str], bad: Sequence[int]) -> Whitening:
    """Leave out all that the bad channels could have caused, and whiten the rest.

    to_components: (n_components, n_channels). covariance: of the channels; without one, the cortex is taken to be
    equally active everywhere.
    """
    n_components = len(to_components)
    sound = np.eye(n_components)
    if 0 < len(bad) < n_components:
        spoilt = to_components[:, list(bad)]
        sound = linalg.null_space((spoilt / np.linalg.norm(spoilt, axis=0).clip(1e-300)).T, 1e-6).T
    if covariance is not None:
        mixing = sound @ to_components
        even, axes = np.linalg.eigh(mixing * usual_variances(covariance, types) @ mixing.T)
        seen = even > 1e-12 * even[-1]
        to_even = (axes[:, seen] / np.sqrt(even[seen])).T  # sensors of independent, equal noise would be white here
        mixing = to_even @ mixing
        power, axes = np.linalg.eigh(mixing @ covariance @ mixing.T)
        if (kept := power > EMPTY).any():
            sizes = (power[kept] + RIDGE) ** (STRENGTH / 2)
            return Whitening((axes[:, kept] / sizes).T @ to_even @ sound, sizes)
    return Whitening(sound, np.ones(len(sound)))
