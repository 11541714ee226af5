"""The unit in which samples travel."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples of every channel.

    data: shape (n_channels, n_samples), in MNE's units (V, T, T/m). NaN marks a sample that is not to be judged.
    gap: the number of samples that were lost just before this block.
    stamp: the time of the last sample on this machine's LSL clock, for live input. Detection never reads it.
    """

    data: Array
    gap: int = 0
    stamp: float | None = None
