"""Places a finished event at dipole resolution, from the sensors' covariance in its band."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from spindlecast.block import Array

LAMBDA2 = 0.1
MOST_COMPONENTS = 120  # of the sensor space; the rest hold next to nothing of any dipole's field
WEAKEST_ORIENTATION = 0.1  # of a dipole's strongest: MEG is all but blind to a radial one
STEP_HZ = 0.5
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
        return cls(second @ whitener, bases.astype(np.float32), positions.astype(np.float32), regions.astype(np.int32))

    def locate(self, window: Array, sfreq: float, low: float, high: float, active: Array) -> list[Found]:
        """Gives the sources, the strongest first.

        window: (n_samples, n_channels) about the event's peak. active: the positions of the regions in a spindle.
        """
        signals = self._signals(window, sfreq, low, high)
        size = float(np.linalg.norm(self.positions.std(0))) / HUMAN_MM
        scan = cache(lambda *others: self._scan(signals, list(others)))
        dipoles = [int(scan().argmax())]
        while len(dipoles) < MOST_SOURCES:
            scores = scan(*dipoles)
            if scores.max() < max(LEAST_SHARE * scan().max(), LEAST_SNR * np.median(scores)):
                break
            trial = [*dipoles, int(scores.argmax())]
            for turn in list(range(len(trial))) * 2:  # each was placed before the others were known
                trial[turn] = int(scan(*trial[:turn], *trial[turn + 1 :]).argmax())
            points = self.positions[trial]
            if pdist(points).min() < APART_MM * size or cdist(points, active).min(1).max() > NEAR_MM * size:
                break
            dipoles = trial

        maps = [scan(*dipoles[:turn], *dipoles[turn + 1 :]) for turn in range(len(dipoles))]
        total, found = sum(scores[dipole] for scores, dipole in zip(maps, dipoles, strict=True)), []
        noise = np.median(scan(*dipoles))
        for scores, dipole in zip(maps, dipoles, strict=True):
            weights = np.exp(np.minimum(scores - scores[dipole], 0) / (FIT_NOISE * noise + FIT_SHARE * scores[dipole]))
            weights[weights < 0.05] = 0
            spread = float(np.sqrt(weights @ np.square(self.positions - self.positions[dipole]).sum(1) / weights.sum()))
            radius = float(np.hypot(RADIUS_FLOOR_MM * size, RADIUS_FACTOR * spread))
            found.append(Found(dipole, spread, radius, float(scores[dipole] / total)))
        return sorted(found, key=lambda source: -source.share)

    def _signals(self, window: Array, sfreq: float, low: float, high: float) -> Array:
        """The leading eigenvectors of the whitened covariance, scaled. Frequencies count by their power."""
        times = np.arange(len(window)) / sfreq
        waves = np.exp(-2j * np.pi * np.outer(np.arange(low, high + 1e-6, STEP_HZ), times))
        white = (window - window.mean(0)) @ self.whitener.T
        spectra = (waves * np.sin(np.pi * (np.arange(len(window)) + 0.5) / len(window))) @ white
        power = np.square(np.abs(spectra)).sum(1)
        spectra *= (power / power.max())[:, None]
        _, sizes, vectors = np.linalg.svd(np.vstack([spectra.real, spectra.imag]), full_matrices=False)
        return (vectors[:SIGNALS].T * sizes[:SIGNALS] / sizes[0]).astype(np.float32)

    def _scan(self, signals: Array, others: list[int]) -> Array:
        """The power that each dipole explains beyond what the other dipoles do."""
        flat, shape = self.bases.reshape(-1, self.bases.shape[2]), (*self.bases.shape[:2], -1)
        if not others:
            return np.square(flat @ signals).reshape(len(self.bases), -1).sum(1)
        vectors, sizes, _ = np.linalg.svd(self.bases[others].reshape(-1, flat.shape[1]).T, full_matrices=False)
        taken = vectors[:, sizes > 1e-3]
        rest = signals - taken @ (taken.T @ signals)
        products = (flat @ np.hstack([rest, taken])).reshape(shape)
        fits, overlaps = products[..., : rest.shape[1]], products[..., rest.shape[1] :]
        # The small excess keeps the neighbours of a taken dipole from fitting noise with what little is left of them.
        gram = 1.02 * np.eye(shape[1], dtype=np.float32) - overlaps @ overlaps.transpose(0, 2, 1)
        return (fits * np.linalg.solve(gram, fits)).sum((1, 2))
