"""The head as a value."""

from dataclasses import dataclass

from spindlecast.block import Array


@dataclass(frozen=True, eq=False)
class Head:
    """Everything linear between sensors and regions: ``head.matrix @ raw.get_data(head.ch_names)`` is in dSPM units.

    matrix: float32, (n_regions, n_channels). It takes MNE's units (V, T, T/m) and includes the average reference.
    positions: (n_regions, 3), in mm in the head's MRI frame; MNI305 for the template.
    source: where the head came from, in words.
    """

    matrix: Array
    ch_names: tuple[str, ...]
    regions: tuple[str, ...]
    positions: Array
    source: str
