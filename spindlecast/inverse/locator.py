"""Places a finished event at dipole resolution, from the sensors' covariance in its band."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist, pdist

from spindlecast.block import Array

LAMBDA2 = 0.1
MOST_COMPONENTS = 120  # of the sensor space; the rest hold next to nothing of any dipole's field
WEAKEST_ORIENTATION = 0.1  # of a dipole's strongest: MEG is all but blind to a radial one
STEP_HZ = 0.5
CELL_MM, BEST_CELLS = 11.0, 16  # one dipole of each cube is scanned, and then all of the best cubes
SIGNALS = 3  # eigenvectors of the covariance that are scanned

# A further source must be far from the others and near a region that is in a spindle. It must explain both this share
# of what the first does, and so many times what noise explains.
MOST_SOURCES, APART_MM, NEAR_MM, LEAST_SHARE, LEAST_SNR = 3, 30.0, 15.0, 0.15, 6.0

# The radius is the spread of the dipoles that fit nearly as well as the best, on top of a floor for the head's own
# errors. benchmarks/radius.py finds the floor and the factor.
FIT_NOISE, FIT_SHARE = 10.0, 0.02
RADIUS_FLOOR_MM, RADIUS_FACTOR = 5.0, 0.4
HUMAN_MM = 55.0  # RMS distance of the template's dipoles from their centre; lengths shrink with a smaller brain


class Found(NamedTuple):
    dipole: int
    spread: float  # mm
    radius: float  # mm
    share: float  # of the power that all sources explain


class Scan(NamedTuple):
    """coarse: each cell's score. dipoles, scores: those of the best cells."""

    coarse: Array
    dipoles: Array
    scores: Array
    best: int
    top: float


class Cells(NamedTuple):
    """size: of the brain, against a human's. For each cell: its dipoles, their number, and its central one's."""

    size: float
    members: list[Array]
    counts: Array
    positions: Array
    bases: Array


@dataclass(frozen=True, eq=False)
class Locator:
    """A scan over dipoles of free orientation, which is sLORETA: with the sensors whitened against the field of the
    whole cortex, each dipole's score is the power that lies in the span of its own fields.

    whitener: (n_components, n_channels), from V, T and T/m. bases: (n_dipoles, n_orientations, n_components),
    orthonormal or zero. positions: (n_dipoles, 3) in mm. regions: each dipole's index in the head's regions.
    """

    whitener: Array
    bases: Array
    positions: Array
    regions: Array

    @classmethod
    def build(cls, whitener: Array, gain: Array, positions: Array, regions: Array) -> "Locator":
        """gain: (n_white, n_dipoles, n_orientations), already multiplied by the noise `whitener`."""
        flat = gain.reshape(len(gain), -1)
        power, vectors = np.linalg.eigh(flat @ flat.T)
        floor = LAMBDA2 * power.sum() / np.sum(power > 1e-12 * power[-1])
        kept = np.flatnonzero(power > 1e-3 * floor)[::-1][:MOST_COMPONENTS]
        second = (vectors[:, kept] / np.sqrt(power[kept] + floor)).T
        fields = (second @ flat).reshape(len(kept), *gain.shape[1:]).transpose(1, 2, 0)
        strength, axes = np.linalg.eigh(fields @ fields.transpose(0, 2, 1))
        seen = strength > WEAKEST_ORIENTATION**2 * strength[:, -1:]
        bases = axes.transpose(0, 2, 1) @ fields * (seen / np.sqrt(np.where(seen, strength, 1)))[:, :, None]
        return cls(
            second @ whitener,
            bases.astype(np.float32, order="C"),
            positions.astype(np.float32),
            regions.astype(np.int32),
        )

    @cached_property
    def _cells(self) -> Cells:
        size = float(np.linalg.norm(self.positions.std(0))) / HUMAN_MM
        cubes = np.floor(self.positions / (CELL_MM * size or 1.0)).astype(int)
        _, cell, counts = np.unique((cubes - cubes.min(0)) @ (1, 1 << 16, 1 << 32), False, True, True)
        means = np.column_stack([np.bincount(cell, axis) / counts for axis in self.positions.T])
        order = np.lexsort((np.square(self.positions - means[cell]).sum(1), cell))
        central = order[np.cumsum(counts) - counts]
        return Cells(
            size, np.split(order, np.cumsum(counts)[:-1]), counts, self.positions[central], self.bases[central]
        )

    def rehearse(self) -> None:
        """Do now what the first event would otherwise wait for."""
        self._scan(np.ones((SIGNALS, len(self.whitener)), np.float32), [])

    def locate(self, window: Array, scales: Array, sfreq: float, low: float, high: float, active: Array) -> list[Found]:
        """Gives the sources, the strongest first.

        window: (n_samples, n_channels) about the event's peak, in V, T and T/m times the scales.
        active: the positions of the regions in a spindle.
        """
        signals, size = self._signals(window, scales, sfreq, low, high), self._cells.size
        scan = cache(lambda *others: self._scan(signals, list(others)))
        dipoles = [scan().best]
        while len(dipoles) < MOST_SOURCES:
            rest = scan(*dipoles)
            if rest.top < LEAST_SHARE * scan().top or rest.top < LEAST_SNR * self._median(rest):
                break
            trial = [*dipoles, rest.best]
            for turn in list(range(len(trial))) * 2:  # each was placed before the others were known
                trial[turn] = scan(*trial[:turn], *trial[turn + 1 :]).best
            points = self.positions[trial]
            if pdist(points).min() < APART_MM * size or cdist(points, active).min(1).max() > NEAR_MM * size:
                break
            dipoles = trial

        scans = [scan(*dipoles[:turn], *dipoles[turn + 1 :]) for turn in range(len(dipoles))]
        noise, total, found = self._median(scan(*dipoles)), sum(own.top for own in scans), []
        for own, dipole in zip(scans, dipoles, strict=True):
            scores, counts = np.r_[own.scores, own.coarse], np.r_[np.ones(len(own.scores)), self._cells.counts]
            counts[len(own.scores) + _best_cells(own.coarse)] = 0
            weights = np.exp(np.minimum(scores - own.top, 0) / (FIT_NOISE * noise + FIT_SHARE * own.top))
            weights = weights * counts * (weights >= 0.05)
            offsets = np.concatenate([self.positions[own.dipoles], self._cells.positions]) - self.positions[dipole]
            spread = float(np.sqrt((weights @ np.square(offsets)).sum() / weights.sum()))
            radius = float(np.hypot(RADIUS_FLOOR_MM * size, RADIUS_FACTOR * spread))
            found.append(Found(dipole, spread, radius, own.top / total))
        return sorted(found, key=lambda source: -source.share)

    def _median(self, scan: Scan) -> float:
        return float(np.partition(scan.coarse, middle := len(scan.coarse) // 2)[middle])

    def _signals(self, window: Array, scales: Array, sfreq: float, low: float, high: float) -> Array:
        """The leading eigenvectors of the whitened covariance, scaled. Frequencies count by their power."""
        spectra = (_waves(len(window), sfreq, low, high) @ window / scales) @ self.whitener.T
        power = np.square(spectra).reshape(2, -1, spectra.shape[1]).sum((0, 2))
        spectra *= np.tile(power / power.max(), 2)[:, None]
        sizes, vectors = np.linalg.eigh(spectra @ spectra.T)
        return (vectors[:, -SIGNALS:].T @ spectra / np.sqrt(sizes[-1])).astype(np.float32)

    def _scan(self, signals: Array, others: list[int]) -> Scan:
        """The power that each dipole explains beyond what the other dipoles do."""
        vectors, cells = signals, self._cells
        if others:
            fields = self.bases[others].reshape(-1, signals.shape[1])
            sizes, axes = np.linalg.eigh((fields @ fields.T).astype(float))
            taken = ((axes[:, sizes > 1e-5] / np.sqrt(sizes[sizes > 1e-5])).T @ fields).astype(np.float32)
            vectors = np.concatenate(
                [signals - signals @ taken.T @ taken, taken, np.zeros_like(signals)[: -len(taken) % 3]]
            )
        coarse = _scores(cells.bases, np.arange(len(cells.bases)), vectors)
        dipoles = np.concatenate([cells.members[cell] for cell in _best_cells(coarse).tolist()])
        scores = _scores(self.bases, dipoles, vectors)
        return Scan(coarse, dipoles, scores, int(dipoles[best := scores.argmax()]), float(scores[best]))


def _best_cells(scores: Array) -> Array:
    return np.argpartition(scores, max(len(scores) - BEST_CELLS, 0))[-BEST_CELLS:]


@lru_cache(8)
def _waves(length: int, sfreq: float, low: float, high: float) -> Array:
    """Tapered cosines, then sines, across the band."""
    angles = 2 * np.pi * np.outer(np.arange(low, high + 1e-6, STEP_HZ), np.arange(length) / sfreq)
    waves = np.vstack([np.cos(angles), np.sin(angles)]) * np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return (waves - waves.mean(1, keepdims=True)).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _scores(bases: Array, dipoles: Array, vectors: Array) -> Array:
    """vectors: in threes; first the signals, then the fields that are taken. A dipole has up to three orientations."""
    scores, dots = np.empty(len(dipoles), np.float32), np.zeros((3, len(vectors)), np.float32)
    for n in range(len(dipoles)):
        for k in range(bases.shape[1]):
            basis = bases[dipoles[n], k]
            for v in range(0, len(vectors), 3):
                one, two, three = vectors[v], vectors[v + 1], vectors[v + 2]
                x = y = z = np.float32(0)
                for c in range(len(basis)):
                    x, y, z = x + basis[c] * one[c], y + basis[c] * two[c], z + basis[c] * three[c]
                dots[k, v], dots[k, v + 1], dots[k, v + 2] = x, y, z
        # The Gram matrix of what is left of its orientations, as L D L'. The small excess keeps the neighbours of a
        # taken dipole from fitting noise with what little is left of them.
        xx = yy = zz = 1.02 if len(vectors) > SIGNALS else 1.0
        xy = xz = yz = total = 0.0
        for v in range(SIGNALS, len(vectors)):
            x, y, z = dots[0, v], dots[1, v], dots[2, v]
            xx, yy, zz, xy, xz, yz = xx - x * x, yy - y * y, zz - z * z, xy - x * y, xz - x * z, yz - y * z
        yy, yz = yy - xy * xy / xx, yz - xy * xz / xx
        zz -= xz * xz / xx + yz * yz / yy
        for v in range(SIGNALS):
            a = dots[0, v]
            b = dots[1, v] - xy / xx * a
            d = dots[2, v] - xz / xx * a - yz / yy * b
            total += a * a / xx + b * b / yy + d * d / zz
        scores[n] = total
    return scores
