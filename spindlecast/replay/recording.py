"""A recording of any format, as a stream of blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import mne

from spindlecast.base.block import Array, Block
from spindlecast.base.findings import SayOrTell
from spindlecast.replay.scored.model import Extent
from spindlecast.sensors.calibration import Calibration

READ_S, READ_VALUES = 120.0, 1 << 19  # the most that is read from disk at once


def read_size(info: mne.Info) -> int:
    """In whole seconds if it can be: files mostly keep their samples so, and a second that is cut is read twice."""
    most = max(min(round(READ_S * info["sfreq"]), READ_VALUES // info["nchan"]), 1)
    second = max(round(info["sfreq"]), 1)
    return most // second * second or most


class Marker(NamedTuple):
    """Of a marker stream. time: seconds from the first sample."""

    time: float
    stream: str
    text: str


class Annotation(NamedTuple):
    """In seconds from the first sample. channels: those that it is about, or none for all."""

    onset: float
    duration: float
    text: str
    channels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Recording:
    """read: gives the samples from the start, as the format's reader delivers them.

    declared: each channel's factor from those numbers to MNE's units; NaN where the file does not say.
    stored: the factor that the reader has applied to the numbers in the file.
    """

    info: mne.Info
    duration: float
    read: Callable[[], Iterator[Block]]
    declared: Array
    stored: Array | float = 1.0
    from_mne: bool = False  # the info tells the channels' true types, and what the data have been through
    start: datetime | None = None  # the wall clock at the first sample
    markers: Sequence[Marker] = ()
    gaps: Sequence[tuple[int, int]] = ()  # those that are known without reading: each one's first sample and length
    annotations: Sequence[Annotation] = ()  # the file's own

    @property
    def extent(self) -> Extent:
        return Extent(self.start, self.duration)

    def blocks(self, info: mne.Info, sensors: Sequence[str], unit: str | None, say: SayOrTell) -> Iterator[Block]:
        """The samples in MNE's units, with the units of these sensors checked. info: with their true types."""
        return self.calibration(info, sensors, unit, say).apply(self.read())

    def calibration(self, info: mne.Info, sensors: Sequence[str], unit: str | None, say: SayOrTell) -> Calibration:
        return Calibration(info, sensors, self.declared, unit, self.stored, say)


def split(blocks: Iterable[Block], size: int) -> Iterator[Block]:
    """Cut blocks into pieces of at most `size` samples."""
    for block in blocks:
        for start in range(0, max(block.data.shape[1], bool(block.gap)), size):
            yield block.cut(start, start + size)
