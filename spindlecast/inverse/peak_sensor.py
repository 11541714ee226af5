"""Which patches could be the strongest source of a rhythm, by the sensor at which it is strongest.

A real spindle often has sources at both ends of the head. The patch that explains most of the whitened signal may then
be the lesser of them, or lie between. So the first source must also show well where the spindle does.
"""

from functools import cached_property

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.locator import Locator
from spindlecast.inverse.panels import Panels

# A patch that has this share of its own highest power at the sensor keeps its prior. Below it, the prior falls with
# the square of that share, to a floor which a good fit can still overcome.
ENOUGH, FLOOR = 0.5, 0.05


class SensorView:
    """The sensors as the locator sees them: cleaned, free of their reference, and with all types of about one size.

    scales: from V, T and T/m to the units of the samples; they tell the types apart.
    matrix: (n_channels, n_channels), by which samples are multiplied from the right.
    """

    def __init__(self, locator: Locator, scales: Array) -> None:
        sizes = np.linalg.norm(locator.whitener, axis=0)
        for scale in np.unique(scales):
            sizes[scales == scale] = np.median(sizes[scales == scale]) or 1
        self._locator, self._from_components = locator, np.linalg.pinv(locator.whitener / sizes).T.astype(np.float32)
        self.matrix = ((locator.whitener / scales).T @ self._from_components).astype(np.float32)

    @cached_property
    def odds(self) -> Array:
        """(n_channels, n_candidates): what is added to each one's log odds if that sensor is the strongest."""
        return self._odds_of(self._locator.panels)

    @cached_property
    def few_odds(self) -> Array:
        """The same for those of a first guess."""
        return self._odds_of(self._locator.few_panels)

    def _odds_of(self, panels: Panels) -> Array:
        fields = panels.patches.fields
        power = sum(np.square(fields[:, number] @ self._from_components) for number in range(fields.shape[1]))
        power = np.vstack([power, np.asarray(power)[panels.pairs].sum(1)])
        shares = power / (ENOUGH * power.max(1, keepdims=True) + np.float32(1e-30))
        return np.ascontiguousarray(2 * np.log(FLOOR + np.minimum(shares, 1)).T)
