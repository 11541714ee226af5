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
    stamps: each sample's own time stamp on that clock, jitter and all, for the record.
    correction: the seconds to add to those, where the sender's stamps have turned out not to be on that clock.
    """

    data: Array
    gap: int = 0
    stamp: float | None = None
    stamps: Array | None = None
    correction: float = 0.0

    def cut(self, start: int, stop: int | None = None) -> "Block":
        """Some of the samples. The gap stays with the first of them, and the stamp with the last."""
        stamp = self.stamp if stop is None or stop >= self.data.shape[1] else None
        stamps = None if self.stamps is None else self.stamps[start:stop]
        return Block(self.data[:, start:stop], 0 if start else self.gap, stamp, stamps, self.correction)
