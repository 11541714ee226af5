"""The head as a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.locator import Locator

RODENT_MM = 30.0  # a rat's brain is shorter


@dataclass(frozen=True, eq=False)
class Head:
    """A head model: all that is linear between the sensors and the regions of the cortex.

    The regions' signals are ``head.matrix @ raw.get_data(head.ch_names)``.

    Parameters
    ----------
    matrix : ndarray of float32, shape (n_regions, n_channels) | None
        The inverse operator, from V, T and T/m to `unit`. It is None for implanted contacts, which are searched as they
        are.
    ch_names : tuple of str
        The channels, in the order of its columns.
    regions : tuple of str
        The names of its rows; for contacts, the region of each channel.
    positions : ndarray, shape (n_regions, 3)
        The regions' centres, in mm in the head's MRI frame. For the template that is MNI305.
    source : str
        Where the head came from, in words.
    modality : str, default ''
        "eeg", "meg" or "both". Left empty, it follows from the channels.
    unit : str, default 'dSPM'
        The unit of the regions' signals.
    locator : object | None, default None
        What finds the patches of cortex behind each event. Without one, an event is placed at its strongest region.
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
        """Measure how far from each region the sources lie that it picks up.

        Parameters
        ----------
        channels : sequence of str
            The names of the rows of `fields`.
        fields : ndarray, shape (n_channels, n_sources)
            The field of each source, in V, T and T/m.
        places : ndarray, shape (n_sources, 3)
            The positions of the sources, in mm.

        Returns
        -------
        ndarray, shape (n_regions,)
            The RMS distance in mm, weighted by the power that is picked up.
        """
        assert self.matrix is not None
        power = np.square(self.matrix.astype(float) @ fields[[channels.index(name) for name in self.ch_names]])
        return np.sqrt((power * np.square(self.positions[:, None] - places).sum(2)).sum(1) / power.sum(1))


def is_human_scalp(head: Head) -> bool:
    """False for implanted contacts, and for a brain whose regions all lie within a rodent's head."""
    spans = np.ptp(head.positions, axis=0) if len(head.positions) > 1 else np.inf
    return head.matrix is not None and not 0 < np.max(spans) < RODENT_MM
