"""Places a finished event at dipole resolution, from the sensors' covariance in its band."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from spindlecast.block import Array
from spindlecast.inverse.scan import SIGNALS, Cells, cells_of, scan, spread

LAMBDA2 = 0.1
MOST_COMPONENTS = 120  # of the sensor space; the rest hold next to nothing of any dipole's field
WEAKEST_ORIENTATION = 0.1  # of a dipole's strongest: MEG is all but blind to a radial one
STEP_HZ = 0.5
CELL_MM = 12.0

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
    def _size(self) -> float:
        """Of the brain, against a human's."""
        return float(np.linalg.norm(self.positions.std(0))) / HUMAN_MM or 1.0

    @cached_property
    def _cells(self) -> Cells:
        return cells_of(self.positions, self.bases, CELL_MM * self._size)

    def rehearse(self) -> None:
        """Do now what the first event would otherwise wait for."""
        noise = np.random.default_rng(0).standard_normal((50, self.whitener.shape[1]), np.float32)
        self.locate(noise, np.ones(noise.shape[1]), 50.0, 12.0, 15.0, self.positions[:1])

    def locate(self, window: Array, scales: Array, sfreq: float, low: float, high: float, active: Array) -> list[Found]:
        """Gives the sources, the strongest first.

        window: (n_samples, n_channels) about the event's peak, in V, T and T/m times the scales.
        active: the positions of the regions in a spindle.
        """
        signals, size = self._signals(window, scales, sfreq, low, high), self._size
        beyond = cache(lambda *others: scan(self.bases, self._cells, signals, others))
        dipoles = [beyond().best]
        while len(dipoles) < MOST_SOURCES:
            rest = beyond(*dipoles)
            if rest.top < max(LEAST_SHARE * beyond().top, LEAST_SNR * rest.median):
                break
            trial = [*dipoles, rest.best]
            for turn in list(range(len(trial))) * 2:  # each was placed before the others were known
                trial[turn] = beyond(*trial[:turn], *trial[turn + 1 :]).best
            points = self.positions[trial]
            if pdist(points).min() < APART_MM * size or cdist(points, active).min(1).max() > NEAR_MM * size:
                break
            dipoles = trial

        scans = [beyond(*dipoles[:turn], *dipoles[turn + 1 :]) for turn in range(len(dipoles))]
        noise, total, found = beyond(*dipoles).median, sum(own.top for own in scans), []
        for own, dipole in zip(scans, dipoles, strict=True):
            slack = FIT_NOISE * noise + FIT_SHARE * own.top
            width = spread(own.dipoles, own.scores, own.counts, dipole, own.top, slack, self.positions)
            radius = math.hypot(RADIUS_FLOOR_MM * size, RADIUS_FACTOR * width)
            found.append(Found(dipole, width, radius, own.top / total))
        return sorted(found, key=lambda source: -source.share)

    def _signals(self, window: Array, scales: Array, sfreq: float, low: float, high: float) -> Array:
        """The leading eigenvectors of the whitened covariance, scaled. Frequencies count by their power."""
        spectra = (_waves(len(window), sfreq, low, high) @ window / scales) @ self.whitener.T
        power = np.square(spectra).reshape(2, -1, spectra.shape[1]).sum((0, 2))
        spectra *= np.tile(power / power.max(), 2)[:, None]
        sizes, vectors = np.linalg.eigh(spectra @ spectra.T)
        return (vectors[:, -SIGNALS:].T @ spectra / np.sqrt(sizes[-1])).astype(np.float32)


@lru_cache(32)
def _waves(length: int, sfreq: float, low: float, high: float) -> Array:
    """Tapered cosines, then sines, across the band."""
    angles = 2 * np.pi * np.outer(np.arange(low, high + 1e-6, STEP_HZ), np.arange(length) / sfreq)
    waves = np.vstack([np.cos(angles), np.sin(angles)]) * np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return (waves - waves.mean(1, keepdims=True)).astype(np.float32)
