"""How well each patch, alone or with its mirror image, explains whitened signals.

A candidate's currents are taken to be Gaussian, and are integrated out. What is left is the power that it explains,
and a price for its freedom, which keeps a pair or a wide patch from winning by fitting noise.
"""

from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, njit
from spindlecast.inverse.patches import N_FIELDS, NO_MIRROR, Patches

EXPECTED_POWER = 60.0  # of a spindle, over the background's in one component
TOGETHER = 0.7  # the correlation of the two sides of a bilateral spindle
AT_ONCE = 64  # candidates, which vector instructions then take side by side


class Scan(NamedTuple):
    power: Array  # that each candidate explains
    odds: Array  # the logarithm of each one's, apart from that power
    total: float  # the power that there is to explain


class Candidates:
    """The patches as they look against one background: first each alone, then the mirrored pairs.

    whitener: (n_white, n_components), from the patches' components to those in which the background is white.
    members: (n_candidates, 2), each one's patch, and its second or NO_MIRROR.
    """

    def __init__(self, patches: Patches, whitener: Array) -> None:
        self.patches, n_patches = patches, len(patches.fields)
        flat = patches.fields.reshape(n_patches * N_FIELDS, -1) @ whitener.T.astype(np.float32)
        self._fields = flat.reshape(n_patches, N_FIELDS, -1)
        lefts = np.flatnonzero(patches.mirrors != NO_MIRROR)
        alone = np.column_stack([np.arange(n_patches), np.full(n_patches, NO_MIRROR)])
        self.members = np.vstack([alone, np.column_stack([lefts, patches.mirrors[lefts]])])
        self._grams = _grams(self._fields, self.members)

        # Each size, alone or paired, is as likely as any other. Within it, a patch that the sensors see well is
        # likelier to have been detected than one that they hardly see.
        kinds = 2 * patches.sizes[self.members[:, 0]] + (self.members[:, 1] != NO_MIRROR)
        seen = np.einsum("nii->n", self._grams[:n_patches], dtype=float)[self.members[:, 0]] + 1e-30
        self._odds = np.log(seen / np.bincount(kinds, seen)[kinds])

    def scan(self, signals: Array, taken: tuple[int, ...] = ()) -> Scan:
        """signals: (n_signals, n_white). What the candidates that are `taken` can explain counts as background."""
        vectors, total = signals, np.square(signals).sum()
        if taken:
            fields, precision = self._model(taken)
            known = np.linalg.solve(np.linalg.cholesky(fields @ fields.T + precision), fields)
            explained = signals @ known.T
            vectors, total = np.vstack([signals - explained @ known, known]), total - np.square(explained).sum()
        dots = self._fields.reshape(-1, self._fields.shape[2]) @ vectors.T.astype(np.float32)
        power, determinants = _explain(dots, len(signals), self._grams, self.members)
        return Scan(power, self._odds - np.log(determinants), float(total))

    def patches_of(self, candidate: int) -> Array:
        members = self.members[candidate]
        return members[:1] if members[1] == NO_MIRROR else members

    def powers(self, signals: Array, taken: tuple[int, ...]) -> list[Array]:
        """For each of these candidates, fitted together, the power that each of its patches adds to the signals."""
        fields, precision = self._model(taken)
        currents = np.linalg.solve(fields @ fields.T + precision, fields @ signals.T)
        parts = (currents[:, :, None] * fields[:, None]).reshape(-1, N_FIELDS, signals.size).sum(1)
        ends = np.cumsum([len(self.patches_of(candidate)) for candidate in taken])
        return np.split(np.square(parts).sum(1), ends[:-1])

    def _model(self, taken: tuple[int, ...]) -> tuple[Array, Array]:
        """The fields of these candidates' patches, and the inverse covariance of their currents."""
        groups = [self.patches_of(candidate) for candidate in taken]
        fields = self._fields[np.concatenate(groups)].reshape(-1, self._fields.shape[2]).astype(float)
        precision, first = np.zeros((len(fields), len(fields))), 0
        for group in groups:
            rows = slice(first, first + N_FIELDS * len(group))
            _add_prior(precision[rows, rows], N_FIELDS * len(group), np.square(fields[rows]).sum())
            first = rows.stop
        return fields, precision


@njit(fastmath=True)
def _grams(fields: Array, members: Array) -> Array:
    """(n_candidates, N_FIELDS, N_FIELDS): the products of a patch's fields, or of a pair's right with its left."""
    grams = np.empty((len(members), N_FIELDS, N_FIELDS), np.float32)
    for n in range(len(members)):
        first = members[n, 0]
        second = first if members[n, 1] == NO_MIRROR else members[n, 1]
        for i in range(N_FIELDS):
            for j in range(N_FIELDS):
                total = np.float32(0)
                for c in range(fields.shape[2]):
                    total += fields[second, i, c] * fields[first, j, c]
                grams[n, i, j] = total
    return grams


@njit(error_model="numpy", inline="always")
def _add_prior(matrix: Array, n: int, size: float) -> float:
    """Add the inverse covariance of n currents whose fields have this summed square; give the inverse of a variance."""
    inverse = size / EXPECTED_POWER + 1e-30
    for i in range(n):
        matrix[i, i] += inverse
    if n > N_FIELDS:
        coupling = inverse * TOGETHER / (1 - TOGETHER**2)
        matrix[0, 0] += coupling * TOGETHER
        matrix[N_FIELDS, N_FIELDS] += coupling * TOGETHER
        matrix[0, N_FIELDS] -= coupling
        matrix[N_FIELDS, 0] -= coupling
    return inverse


@njit(fastmath=True, error_model="numpy")
def _explain(dots: Array, n_signals: int, grams: Array, members: Array) -> tuple[Array, Array]:
    """Each candidate's explained power, and the determinant whose logarithm is its price.

    dots: (n_patches * N_FIELDS, n_vectors), of each field with the signals, and then with the basis of what is taken.
    """
    power, determinants, n_patches = np.empty(len(members)), np.empty(len(members)), len(dots) // N_FIELDS
    matrices, inverses = np.empty((2 * N_FIELDS, 2 * N_FIELDS, AT_ONCE)), np.empty(AT_ONCE)
    products = np.empty((2 * N_FIELDS, dots.shape[1], AT_ONCE))
    start = 0
    while start < len(members):
        n, stop = (N_FIELDS, n_patches) if start < n_patches else (2 * N_FIELDS, len(members))
        stop = min(start + AT_ONCE, stop)
        for c in range(start, stop):
            lane, size = c - start, 0.0
            for i in range(n):
                patch, field = members[c, i // N_FIELDS], i % N_FIELDS
                for j in range(i + 1):
                    matrices[i, j, lane] = grams[patch if i // N_FIELDS == j // N_FIELDS else c, field, j % N_FIELDS]
                for v in range(dots.shape[1]):
                    products[i, v, lane] = dots[patch * N_FIELDS + field, v]
                size += matrices[i, i, lane]
            inverses[lane] = _add_prior(matrices[:, :, lane], n, size)
            power[c], determinants[c] = 0.0, 1.0 if n == N_FIELDS else 1 - TOGETHER**2
        _factorise(matrices, n, products, n_signals, inverses, determinants[start:stop])
        _solve(matrices, n, products, n_signals, power[start:stop])
        start = stop
    return power, determinants


@helper(fastmath=True)
def _factorise(matrices: Array, n: int, products: Array, n_signals: int, inverses: Array, determinants: Array) -> None:
    """Less what is taken, each lower triangle becomes its Cholesky factor, with the diagonal elements inverted."""
    lanes = len(determinants)
    for i in range(n):
        for j in range(i + 1):
            rest = matrices[i, j]
            for v in range(n_signals, products.shape[1]):
                _subtract_products(rest, products[i, v], products[j, v], lanes)
            for k in range(j):
                _subtract_products(rest, matrices[i, k], matrices[j, k], lanes)
            if j < i:
                for lane in range(lanes):
                    rest[lane] *= matrices[j, j, lane]
            else:
                for lane in range(lanes):
                    determinants[lane] *= rest[lane] / inverses[lane]
                    rest[lane] = 1 / np.sqrt(rest[lane])


@helper(fastmath=True)
def _solve(factors: Array, n: int, products: Array, n_signals: int, power: Array) -> None:
    """Divide the signals' products by the factors, in place, and add their squares to the power."""
    for v in range(n_signals):
        for i in range(n):
            rest = products[i, v]
            for k in range(i):
                _subtract_products(rest, factors[i, k], products[k, v], len(power))
            for lane in range(len(power)):
                rest[lane] *= factors[i, i, lane]
                power[lane] += rest[lane] * rest[lane]


@helper(fastmath=True)
def _subtract_products(rest: Array, one: Array, other: Array, lanes: int) -> None:
    for lane in range(lanes):
        rest[lane] -= one[lane] * other[lane]
