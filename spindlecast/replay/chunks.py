"""Finds the chunks of a run's signal, also where the file is damaged. docs/run-folder.md describes the format.

The checksum covers a chunk's stamps and samples. Its header is checked by the next chunk's start and the stamps.
"""

import struct
import zlib
from typing import BinaryIO, NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.preprocessing.gaps import DRIFT, TOLERANCE_S

MARK = b"SPND"
CHUNK = struct.Struct("<4sIIIq")  # the mark, the samples, bytes a value, the CRC-32 of what follows, the gap before
ITEMSIZES = (4, 8)
SEARCHED_BYTES = 1 << 20  # at a time
LONGEST_GAP_S = 1e7


class Chunk(NamedTuple):
    start: int  # the byte at which its header begins
    n_samples: int
    itemsize: int
    crc: int
    gap: int


class ChunkFile:
    """width: the channels. After `index`: whether it met damage, and the bytes at the end that are no whole chunk."""

    def __init__(self, file: BinaryIO, width: int, sfreq: float) -> None:
        self._file, self._width, self._sfreq, self._size = file, width, sfreq, file.seek(0, 2)
        self.damaged, self.left_over = False, 0

    def index(self) -> list[Chunk]:
        chunks: list[Chunk] = []
        start, skipped = 0, 0
        while start + CHUNK.size <= self._size:
            is_marked, chunk = self._header(start)
            if not (is_marked and self._is_followed(chunk)) and self.body(chunk) is None:
                after = self._next_sound(start + 1)
                mended = self._resized(chunk, after or self._size)
                if mended is None and after is None:
                    break
                self.damaged = True
                if mended is None:
                    start, skipped = after or 0, (after or 0) - start
                    continue
                chunk = mended
            self.damaged |= not is_marked
            if skipped or chunk.gap:
                chunk = self._with_true_gap(chunk, chunks[-1] if chunks else None, skipped)
            chunks.append(chunk)
            start, skipped = self._end(chunk), 0
        self.left_over = self._size - start
        return chunks

    def body(self, chunk: Chunk) -> bytes | None:
        """None if it is damaged."""
        if chunk.itemsize not in ITEMSIZES or self._end(chunk) > self._size:
            return None
        body = self._read(chunk.start + CHUNK.size, self._end(chunk) - chunk.start - CHUNK.size)
        return body if zlib.crc32(body) == chunk.crc else None

    def _read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)

    def _header(self, start: int) -> tuple[bool, Chunk]:
        mark, *fields = CHUNK.unpack(self._read(start, CHUNK.size).ljust(CHUNK.size, b"\xff"))
        return mark == MARK, Chunk(start, *fields)

    def _end(self, chunk: Chunk) -> int:
        return chunk.start + CHUNK.size + chunk.n_samples * (8 + self._width * chunk.itemsize)

    def _is_followed(self, chunk: Chunk) -> bool:
        end = self._end(chunk)
        return chunk.itemsize in ITEMSIZES and end <= self._size and MARK.startswith(self._read(end, len(MARK)))

    def _next_sound(self, start: int) -> int | None:
        """Where the next chunk begins whose checksum is right."""
        for first in range(start, self._size, SEARCHED_BYTES):
            stretch, place = self._read(first, SEARCHED_BYTES + len(MARK) - 1), -1
            while (place := stretch.find(MARK, place + 1)) >= 0:
                if self.body(self._header(first + place)[1]):
                    return first + place
        return None

    def _resized(self, chunk: Chunk, end: int) -> Chunk | None:
        """The chunk with the length that lets it end here, if its checksum confirms that."""
        for itemsize in ITEMSIZES:
            n_samples, rest = divmod(end - chunk.start - CHUNK.size, 8 + self._width * itemsize)
            if (
                n_samples > 0
                and not rest
                and self.body(resized := chunk._replace(n_samples=n_samples, itemsize=itemsize))
            ):
                return resized
        return None

    def _lateness(self, chunk: Chunk | None, first: int) -> Array | None:
        """Each stamp less its sample's number, in samples, if the chunk's first has the number `first`."""
        if chunk is None or not (body := self.body(chunk)):
            return None
        lateness = np.frombuffer(body, "<f8", chunk.n_samples) * self._sfreq - first - np.arange(chunk.n_samples)
        return lateness if np.isfinite(lateness).all() else None

    def _with_true_gap(self, chunk: Chunk, previous: Chunk | None, skipped: int) -> Chunk:
        """skipped: the bytes before it that are no chunk."""
        before, after = self._lateness(previous, -previous.n_samples if previous else 0), self._lateness(chunk, 0)
        gap = chunk.gap if 0 <= chunk.gap < LONGEST_GAP_S * self._sfreq else 0
        if before is None or after is None:
            gap *= previous is not None  # times count from the first sample that there is
            gap += skipped // (8 + self._width * chunk.itemsize)
        else:
            by_stamps = after.min() - before.min()
            is_exact = max(np.ptp(before), np.ptp(after)) < 0.01
            doubt = 0.75 if is_exact else TOLERANCE_S * self._sfreq + DRIFT * abs(by_stamps)
            is_restart = gap == 1 and by_stamps < -0.5  # a new sender, whose stamps may begin anywhere
            if skipped or (abs(gap - by_stamps) > doubt and not is_restart) or abs(by_stamps) < gap / 2:
                gap = max(round(by_stamps), 0) if skipped or by_stamps > doubt else 0
        self.damaged |= gap != chunk.gap
        return chunk._replace(gap=gap)
