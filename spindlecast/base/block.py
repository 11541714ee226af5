"""The unit in which samples travel."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples of every channel.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_samples)
        The samples, in V, T and T/m. NaN marks a sample that is not to be analysed.
    gap : int, default 0
        The number of samples that were lost just before this block.
    stamp : float | None, default None
        For live input, the time of the last sample on this machine's LSL clock, in seconds. Detection never reads it.
    stamps : ndarray, shape (n_samples,) | None, default None
        Each sample's own time stamp on that clock, jitter and all, for the record.
    correction : float, default 0.0
        The seconds to add to those, where the sender's stamps have turned out not to be on that clock.
    """

    data: Array
    gap: int = 0
    stamp: float | None = None
    stamps: Array | None = None
    correction: float = 0.0

    def cut(self, start: int, stop: int | None = None) -> "Block":
        """Take some of the samples. The gap stays with the first of them, and the stamp with the last.

        Parameters
        ----------
        start : int
            The first sample to take.
        stop : int | None, default None
            The sample after the last. None takes all to the end.

        Returns
        -------
        Block
            Those samples.
        """
        stamp = self.stamp if stop is None or stop >= self.data.shape[1] else None
        stamps = None if self.stamps is None else self.stamps[start:stop]
        return Block(self.data[:, start:stop], 0 if start else self.gap, stamp, stamps, self.correction)
