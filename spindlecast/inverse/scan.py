"""How well each patch, alone or with its mirror image, explains whitened signals.

A candidate's currents are taken to be Gaussian, and are integrated out. What is left is the power that it explains,
and a price for its freedom, which keeps a pair or a wide patch from winning by fitting noise.
"""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.lanes import WIDTH
from spindlecast.inverse.panels import Panels, dots_with, grams_of
from spindlecast.inverse.patches import N_FIELDS, NO_MIRROR

EXPECTED_POWER = 60.0  # of a spindle, over the background's in one component
TOGETHER = 0.7  # the correlation of the two sides of a bilateral spindle
# The inverse covariance of a lone patch's currents, and of a pair's, over that of one current.
ALONE, PAIRED = np.eye(N_FIELDS), np.eye(2 * N_FIELDS)
PAIRED[::N_FIELDS, ::N_FIELDS] = np.linalg.inv([[1, TOGETHER], [TOGETHER, 1]])
# A patch's prior goes with this power of how well the sensors see it. A spindle is detected by its size at the sensors,
# and a deep patch, whose field is wide and faint, would need a far larger current for that.
VISIBILITY = 3
FAINTEST = 1e-30  # keeps a patch that no sensor sees from dividing by zero


class Rest(NamedTuple):
    """Signals, less what the candidates that are taken can explain."""

    vectors: Array  # (n_vectors, n_white): the signals, and then a basis of what is taken
    n_signals: int
    total: float  # the power that there is to explain


class Scan(NamedTuple):
    power: Array  # that each candidate explains
    odds: Array  # the logarithm of each one's, apart from that power


class Candidates:
    """The patches as they look against one background: first each alone, then the mirrored pairs.

    whitener: (n_white, n_components), from the patches' components to those in which the background is white.
    members: (n_candidates, 2), each one's patch, and its second or NO_MIRROR. prior: their log odds.
    """

    def __init__(self, panels: Panels, whitener: Array) -> None:
        self.patches, self.panels, self._whitener = panels.patches, panels, whitener
        patches, pairs, n_patches = panels.patches, panels.pairs, len(panels.patches.fields)
        self.members = np.vstack([np.column_stack([np.arange(n_patches), np.full(n_patches, NO_MIRROR)]), pairs])
        self._grams = grams_of(panels.alone, panels.alone, whitener)
        self._paired_grams = np.zeros((len(panels.lefts), 2 * N_FIELDS, 2 * N_FIELDS, WIDTH), np.float32)
        self._paired_grams[:, N_FIELDS:, :N_FIELDS] = grams_of(panels.rights, panels.lefts, whitener)
        within = _of_pairs(self._grams, pairs)
        for side in (slice(N_FIELDS), slice(N_FIELDS, None)):
            self._paired_grams[:, side, side] = within[:, side]
        # Each size, alone or paired, is as likely as any other.
        kinds = 2 * patches.sizes[self.members[:, 0]] + (self.members[:, 1] != NO_MIRROR)
        seen = np.einsum("piil->pl", self._grams, dtype=float).ravel()[self.members[:, 0]] + 1e-30
        seen = np.maximum(seen / seen.max(), 1e-30) ** VISIBILITY
        self.prior = np.log(seen / np.bincount(kinds, seen)[kinds]).astype(np.float32)

    def rest(self, signals: Array, taken: tuple[int, ...]) -> Rest:
        """signals: (n_signals, n_white). What the candidates that are `taken` can explain counts as background."""
        total = float(np.vdot(signals, signals))
        if not taken:
            return Rest(signals, len(signals), total)
        fields, precision = self._model(taken)
        known = np.linalg.solve(np.linalg.cholesky(fields @ fields.T + precision), fields)
        explained = signals @ known.T
        vectors = np.concatenate([signals - explained @ known, known])
        return Rest(vectors, len(signals), total - float(np.vdot(explained, explained)))

    def scan(self, rest: Rest) -> Scan:
        """The rest may be of other candidates against the same background."""
        dots, pairs = dots_with(self.panels.alone, rest.vectors @ self._whitener), self.panels.pairs
        paired = _explain(_of_pairs(dots, pairs), rest.n_signals, self._paired_grams, PAIRED)[:, : len(pairs)]
        alone = _explain(dots, rest.n_signals, self._grams, ALONE)[:, : len(self.patches.fields)]
        power, determinants = np.concatenate([alone, paired], axis=1)
        return Scan(power, self.prior - np.log(determinants))

    def patches_of(self, candidate: int) -> Array:
        members = self.members[candidate]
        return members[:1] if members[1] == NO_MIRROR else members

    def powers(self, signals: Array, taken: tuple[int, ...]) -> list[Array]:
        """For each of these candidates, fitted together, the power that each of its patches adds to the signals."""
        fields, precision = self._model(taken)
        currents = np.linalg.solve(fields @ fields.T + precision, fields @ signals.T)
        parts = currents.reshape(-1, N_FIELDS, len(signals)).swapaxes(1, 2) @ fields.reshape(
            -1, N_FIELDS, fields.shape[1]
        )
        powers, first, found = np.square(parts).sum((1, 2)), 0, []
        for candidate in taken:
            found.append(powers[first : first + len(self.patches_of(candidate))])
            first += len(found[-1])
        return found

    def _model(self, taken: tuple[int, ...]) -> tuple[Array, Array]:
        """The fields of these candidates' patches, and the inverse covariance of their currents."""
        groups = [self.patches_of(candidate) for candidate in taken]
        fields = self.patches.fields[np.concatenate(groups)].reshape(-1, self._whitener.shape[1]) @ self._whitener.T
        precision, first = np.zeros((len(fields), len(fields))), 0
        for group in groups:
            rows = slice(first, first + N_FIELDS * len(group))
            precision[rows, rows] = (PAIRED if len(group) > 1 else ALONE) * (
                np.square(fields[rows]).sum() / EXPECTED_POWER + FAINTEST
            )
            first = rows.stop
        return fields, precision


def _of_pairs(values: Array, pairs: Array) -> Array:
    """From the panels of the patches, (n_panels, N_FIELDS, n, WIDTH), to those of the pairs, with twice the fields."""
    paired = np.zeros((-(-len(pairs) // WIDTH), 2 * N_FIELDS, values.shape[2], WIDTH), np.float32)
    _gather(values, pairs, paired)
    return paired


@kernel()
def _gather(values: Array, pairs: Array, paired: Array) -> None:
    for pair in range(len(pairs)):
        for row in range(2 * N_FIELDS):
            patch = np.uint64(pairs[pair, row // N_FIELDS])
            panel, lane = patch // np.uint64(WIDTH), patch % np.uint64(WIDTH)
            for k in range(values.shape[2]):
                paired[pair // WIDTH, row, k, pair % WIDTH] = values[panel, row % N_FIELDS, k, lane]


def _explain(dots: Array, n_signals: int, grams: Array, prior: Array) -> Array:
    """Each candidate's explained power, and the determinant whose logarithm is its price: (2, n_panels * WIDTH).

    dots: the panels of each field's products with the signals, and then with the basis of what is taken. They are
    overwritten.
    """
    results = np.empty((2, len(dots) * WIDTH), np.float32)
    _solve(dots, n_signals, grams, prior, np.empty(grams.shape[1:], np.float32), results)
    return results


@kernel(fastmath={"contract"})
def _solve(dots: Array, n_signals: int, grams: Array, prior: Array, factors: Array, results: Array) -> None:
    """factors: room for one panel's Cholesky factors, whose diagonal is kept inverted."""
    these, n_fields = lanes.group(0, WIDTH), len(prior)
    for p in range(len(dots)):
        size = power = lanes.full(these, np.float32(0))
        for i in range(n_fields):
            size += grams[p, i, i, these]
        inverse = size / EXPECTED_POWER + FAINTEST
        determinant = lanes.full(these, np.float32(1 if n_fields == N_FIELDS else 1 - TOGETHER**2))
        for i in range(n_fields):
            for j in range(i + 1):
                rest = grams[p, i, j, these] + inverse * prior[i, j]
                for v in range(n_signals, dots.shape[2]):
                    rest -= dots[p, i, v, these] * dots[p, j, v, these]
                for k in range(j):
                    rest -= factors[i, k, these] * factors[j, k, these]
                factors[i, j, these] = rest * factors[j, j, these] if j < i else 1 / lanes.sqrt(rest)
            determinant *= rest / inverse
            for v in range(n_signals):
                part = dots[p, i, v, these]
                for k in range(i):
                    part -= factors[i, k, these] * dots[p, k, v, these]
                dots[p, i, v, these] = part = part * factors[i, i, these]
                power += part * part
        results[0, lanes.group(p * WIDTH, WIDTH)], results[1, lanes.group(p * WIDTH, WIDTH)] = power, determinant
