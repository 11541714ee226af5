"""What a head needs to place an event: the space in which it compares fields, and the patches that it tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.panels import Panels, panels_of
from spindlecast.inverse.patches import Dipoles, Patches, brain_size, make_patches, right_half, thinned

LAMBDA2 = 0.1
MOST_COMPONENTS = 120  # of the sensor space; the rest hold next to nothing of any dipole's field


@dataclass(frozen=True, eq=False)
class Locator:
    """whitener: (n_components, n_channels), from V, T and T/m to components in which the whole cortex looks white.

    patches: their fields are in those components.
    positions: (n_dipoles, 3) in mm. regions: each dipole's index in the head's regions.
    """

    whitener: Array
    patches: Patches
    positions: Array
    regions: Array

    @classmethod
    def build(
        cls,
        whitener: Array,
        gain: Array,
        positions: Array,
        regions: Array,
        normals: Array | None = None,
        is_right: Array | None = None,
    ) -> "Locator":
        """gain: (n_white, n_dipoles, 3), along x, y and z, already multiplied by the noise `whitener`.

        normals: (n_dipoles, 3) on the same axes; z by default. is_right: each dipole's hemisphere; by default from x.
        """
        flat = gain.reshape(len(gain), -1)
        power, vectors = np.linalg.eigh(flat @ flat.T)
        floor = LAMBDA2 * power.sum() / np.sum(power > 1e-12 * power[-1])
        kept = np.flatnonzero(power > 1e-3 * floor)[::-1][:MOST_COMPONENTS]
        second = (vectors[:, kept] / np.sqrt(power[kept] + floor)).T
        free = (flat.T @ second.T).reshape(len(positions), 3, len(kept))
        along_normal = free[:, 2:] if normals is None else normals[:, None] @ free
        fields = np.concatenate([along_normal, free], axis=1, dtype=np.float32)
        dipoles = Dipoles(positions, right_half(positions) if is_right is None else is_right, fields)
        return cls(second @ whitener, make_patches(dipoles), positions.astype(np.float32), regions.astype(np.int32))

    @cached_property
    def size(self) -> float:
        """Of the brain, against a human's."""
        return brain_size(self.positions)

    @cached_property
    def panels(self) -> Panels:
        return panels_of(self.patches)

    @cached_property
    def few_panels(self) -> Panels:
        """Those of the patches that a first guess tries."""
        return panels_of(thinned(self.patches, self.size))

    def dipoles_of(self, patches: Patches) -> Array:
        """The one nearest to each patch's centre."""
        return KDTree(self.positions, balanced_tree=False).query(patches.centres)[1]
