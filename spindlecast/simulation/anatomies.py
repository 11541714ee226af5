"""Heads that differ from the template, so that a simulation does not flatter the inverse that searches it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.anatomy import template

N_RIPPLES, RIPPLE_MM = 60, (25.0, 60.0)  # the warp is a sum of plane waves of these lengths, which are those of folds


class Anatomy(NamedTuple):
    """How a simulated head differs from the template."""

    depth: float  # where the dipoles lie: 0 on the white surface, as the template's do, and 1 on the pial one
    conductivity: tuple[float, float, float]  # of brain, skull and scalp, in S/m
    warp: float = 0.0  # mm, RMS; how far the folds are pushed along the skull

    def surface(self) -> Array:
        """The vertices of both hemispheres, (2, 10242, 3) in mm."""
        packed = template.anatomy()
        points = (1 - self.depth) * packed["white"] + self.depth * packed["pial"]
        return _warped(points.reshape(-1, 3), self.warp).reshape(points.shape) if self.warp else points


PIAL = Anatomy(1.0, (0.33, 0.011, 0.33))
MID_THICKNESS = Anatomy(0.5, (0.3, 0.01, 0.3))
OTHER_FOLDS = Anatomy(0.5, (0.33, 0.011, 0.33), warp=6.5)


def _warped(points: Array, distance: float) -> Array:
    """Move the points by a smooth random field, and then along their rays back to their depth beneath the skull."""
    rng, skull = np.random.default_rng(0), template.anatomy()["layers"][0]
    waves = _unit(rng.standard_normal((N_RIPPLES, 3))) * 2 * np.pi / rng.uniform(*RIPPLE_MM, (N_RIPPLES, 1))
    pushes = np.cross(waves, rng.standard_normal(waves.shape))  # across its wave, a push shears and does not squeeze
    shifts = np.sin(points @ waves.T + rng.uniform(0, 2 * np.pi, N_RIPPLES)) @ _unit(pushes)
    centre = skull.mean(0)
    rays, radii = KDTree(_unit(skull - centre)), np.linalg.norm(skull - centre, axis=1)

    def relative_radius(places: Array) -> Array:
        angles, nearest = rays.query(_unit(places), 4)
        return np.linalg.norm(places, axis=1) / np.average(radii[nearest], 1, 1 / (angles + 1e-9))

    before = points - centre
    after = before + shifts * distance / np.sqrt(np.square(shifts).sum(1).mean())
    return centre + after * (relative_radius(before) / relative_radius(after))[:, None]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
