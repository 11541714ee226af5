"""The lobes of the cortex, as FreeSurfer groups the Desikan-Killiany gyri."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.messages import LOBES, lobe_of
from spindlecast.inverse.anatomy import template
from spindlecast.inverse.head import Head
from spindlecast.inverse.locator import Locator

NO_LOBE = len(LOBES)
SAME_MM = 0.5  # a dipole so near to a vertex of the template is that vertex


class LobeMap:
    """The lobe of each of a locator's dipoles and patches, as an index into LOBES, or NO_LOBE.

    They go by the regions' names. Other regions on the template's cortex take the template's lobes.
    """

    def __init__(self, locator: Locator, regions: tuple[str, ...]) -> None:
        of_dipoles = _numbered(regions)[locator.regions]
        if np.any(of_dipoles == NO_LOBE):
            of_dipoles = _by_template(locator.positions, of_dipoles)
        self.of_patches = of_dipoles[locator.dipoles_of(locator.patches)]
        self.of_few_patches = of_dipoles[locator.dipoles_of(locator.few_panels.patches)]
        members = [of_dipoles == lobe for lobe in range(NO_LOBE + 1)]
        self._axes = [np.ascontiguousarray(locator.positions[inside].T, np.float32) for inside in members]
        self._regions = [locator.regions[inside] for inside in members]

    def region_at(self, point: Array, lobe: int) -> int:
        """That of the lobe's dipole nearest to a point."""
        return int(self._regions[lobe][_nearest(self._axes[lobe], *point.tolist())])


_MAPS: WeakKeyDictionary[Head, LobeMap] = WeakKeyDictionary()


def lobe_map(head: Head) -> LobeMap:
    """Made once for each head."""
    if head not in _MAPS:
        assert head.locator is not None
        _MAPS[head] = LobeMap(head.locator, head.regions)
    return _MAPS[head]


def _numbered(regions: tuple[str, ...]) -> Array:
    return np.array([LOBES.index(lobe) if (lobe := lobe_of(region)) else NO_LOBE for region in regions], np.int64)


def _by_template(positions: Array, otherwise: Array) -> Array:
    anatomy = template.anatomy()
    regions, vertices = anatomy["region_of"].ravel(), anatomy["white"].reshape(-1, 3)
    if np.median(KDTree(vertices).query(positions[:: len(positions) // 100 + 1])[0]) > SAME_MM:
        return otherwise
    of_vertices = _numbered(tuple(anatomy["regions"].tolist()))[regions[regions >= 0]]
    return of_vertices[KDTree(vertices[regions >= 0]).query(positions)[1]]


@kernel(nogil=False)
def _nearest(axes: Array, x: float, y: float, z: float) -> int:
    """Among the points (3, n). For one query, trying them all is quicker than a tree is."""
    nearest, least = 0, np.inf
    for points in lanes.groups(axes.shape[1]):
        squares = (
            lanes.square(axes[0, points] - x) + lanes.square(axes[1, points] - y) + lanes.square(axes[2, points] - z)
        )
        for k in lanes.columns(points, squares < 1.001 * least):
            square = (axes[0, k] - x) ** 2 + (axes[1, k] - y) ** 2 + (axes[2, k] - z) ** 2
            if square < least:
                nearest, least = k, square
    return nearest
