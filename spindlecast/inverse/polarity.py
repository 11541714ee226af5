"""Which way up each region shows a slow wave."""

import numpy as np
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.inverse.head import Head


def region_polarity(head: Head) -> Array:
    """For each region, from -1 to 1, how it shows an outward current in the cortex about it, as in the up state.

    A slow wave is wide, and a small region shows mostly what its neighbours do. So a region in the wall of a sulcus may
    show the wave upside down. This takes each region's response to the widest patch that is centred nearest to it:
    near 0 it says little of which way up the wave is.
    """
    if head.matrix is None or head.locator is None:
        return np.ones(len(head.regions))
    whitener, patches = head.locator.whitener, head.locator.patches
    widest = np.flatnonzero(patches.sizes == patches.sizes.max())
    nearest = widest[KDTree(patches.centres[widest]).query(head.positions)[1]]
    scales = np.linalg.norm(whitener, axis=0) + 1e-300  # volts and tesla differ by many orders
    from_components = (head.matrix / scales) @ np.linalg.pinv(whitener / scales, rcond=1e-6)
    fields = patches.fields[nearest, 0]
    sizes = np.linalg.norm(from_components, axis=1) * np.linalg.norm(fields, axis=1)
    return np.einsum("rc,rc->r", from_components, fields) / (sizes + 1e-300)
