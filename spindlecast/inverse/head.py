"""The head as a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.locator import Locator


@dataclass(frozen=True, eq=False)
class Head:
    """Everything linear between sensors and regions: the regions are ``head.matrix @ raw.get_data(head.ch_names)``.

    matrix: float32, (n_regions, n_channels), from V, T and T/m to `unit`. None for intracranial contacts, which are
        searched as they are; `regions` then names the region of each channel.
    positions: (n_regions, 3), in mm in the head's MRI frame; MNI305 for the template.
    source: where the head came from, in words.
    modality: "eeg", "meg" or "both"; left empty, it follows from the channels.
    locator: finds the patches of cortex behind each event. Without one, an event is placed at its strongest region.
    """

    matrix: Array | None
    ch_names: tuple[str, ...]
    regions: tuple[str, ...]
    positions: Array
    source: str
    modality: str = ""
    unit: str = "dSPM"
    locator: Locator | None = None

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each region's row."""
        return {region: number for number, region in enumerate(self.regions)}

    def blur(self, channels: Sequence[str], fields: Array, places: Array) -> Array:
        """For each region, the RMS distance in mm of the sources that it picks up, weighted by that power.

        fields: (n_channels, n_sources). places: the sources', in mm.
        """
        assert self.matrix is not None
        power = np.square(self.matrix.astype(float) @ fields[[channels.index(name) for name in self.ch_names]])
        return np.sqrt((power * np.square(self.positions[:, None] - places).sum(2)).sum(1) / power.sum(1))
