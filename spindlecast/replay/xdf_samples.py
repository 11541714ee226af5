"""The samples of an XDF file's signal streams, read from disk a chunk at a time.

pyxdf works out the time stamps, and would keep every sample in memory. Here it is given none to keep, and each chunk's
place in the file is noted instead.
"""

import gzip
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from spindlecast.base.block import Array

SAMPLES_TAG = 3
STAMP_BYTES = 8


class SampleChunk(NamedTuple):
    start: int | None  # the byte of its count of samples; None if the file ends within it
    end: int
    n_samples: int


def open_xdf_file(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return cast(BinaryIO, gzip.open(path)) if is_packed else path.open("rb")


class StoredSamples:
    """Where the samples of some streams lie in a file. It learns that while pyxdf reads `file`, through `take`."""

    def __init__(self, path: Path, file: BinaryIO, streams: list[int]) -> None:
        self._path, self._file = path, file
        self._chunks: dict[int, list[SampleChunk]] = {number: [] for number in streams}
        self._layouts: dict[int, tuple[np.dtype[Any], int]] = {}  # each stream's type of value, and its channels
        self._starts = dict(_sample_chunks(file))
        file.seek(0)

    def take(self, values: Any, stamps: Array, header: Any, number: int) -> tuple[Any, Array, Any]:
        """pyxdf's `on_chunk`."""
        if number not in self._chunks:
            return values, stamps, header
        end = self._file.tell()
        self._chunks[number].append(SampleChunk(self._starts.get(end), end, len(stamps)))
        self._layouts[number] = values.dtype.newbyteorder("<"), values.shape[1]
        return np.empty((len(stamps), 0)), stamps, header

    def pieces(self, number: int, first: int, stop: int, step: int) -> Iterator[Array]:
        """(step, n_channels), and a shorter one last: a stream's samples from `first` until `stop`."""
        held: list[Array] = []
        n_held, position = 0, 0
        with open_xdf_file(self._path) as file:
            for chunk in self._chunks[number]:
                begin, position = position, position + chunk.n_samples
                if position <= first or begin >= stop:
                    continue
                held.append(_values(file, chunk, *self._layouts[number])[max(first - begin, 0) : stop - begin])
                n_held += len(held[-1])
                if n_held >= step:
                    values, whole = np.concatenate(held), n_held - n_held % step
                    yield from np.split(values[:whole], whole // step)
                    held, n_held = [values[whole:]], n_held - whole
        if n_held:
            yield np.concatenate(held)


def _sample_chunks(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """The end of each, and the start of what follows its stream's number."""
    file.seek(4)
    while (width := file.read(1)) in (b"\x01", b"\x04", b"\x08"):
        length = int.from_bytes(file.read(width[0]), "little")
        start = file.tell()
        if file.read(2) == struct.pack("<H", SAMPLES_TAG):
            yield start + length, start + 6
        file.seek(start + length)


def _values(file: BinaryIO, chunk: SampleChunk, kind: np.dtype[Any], n_channels: int) -> Array:
    """(n_samples, n_channels). Each sample begins with a byte that tells whether a time stamp follows."""
    if chunk.start is None:
        return np.full((chunk.n_samples, n_channels), np.nan, np.float32)
    file.seek(chunk.start)
    body, size = file.read(chunk.end - chunk.start), kind.itemsize * n_channels
    place, rows = 1 + body[0], []
    for lead in (1, 1 + STAMP_BYTES):
        if len(body) - place == chunk.n_samples * (lead + size):  # none has a stamp, or all have
            return np.frombuffer(body, np.uint8, offset=place).reshape(-1, lead + size)[:, lead:].copy().view(kind)
    for _ in range(chunk.n_samples):
        place += 1 + STAMP_BYTES * bool(body[place]) + size
        rows.append(body[place - size : place])
    return np.frombuffer(b"".join(rows), kind).reshape(-1, n_channels)
