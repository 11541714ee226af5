"""The past of a buffer, for whoever looks back: in a ring, or all of it in a file."""

import tempfile

import numpy as np

from spindlecast.base.arrays import aligned, keep_rows, stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import AsBytes, Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Alarm, Piece, Station, alarm_station
from spindlecast.preprocessing.grid import MEMORY_S


@record
class Count:
    seen: int = 0  # samples


class History:
    """The last seconds. ring: indexed by sample modulo length."""

    def __init__(self, sfreq: float, rows: Array, seconds: float = MEMORY_S) -> None:
        self.ring, self._count = aligned((round(seconds * sfreq), *rows.shape[1:]), rows.dtype), Count()
        self.station = Station(_keep, Pinned((AsBytes(rows), AsBytes(self.ring), self._count)))

    def read(self, start: int, stop: int) -> Array:
        return stretch(self.ring, max(start, 0), min(stop, self._count.seen)).copy()

    def read_all(self) -> Array:
        return self.read(self._count.seen - len(self.ring), self._count.seen)

    def read_site(self, site: int, start: int, stop: int) -> Array:
        """One column, with zeros for what lies before the first sample."""
        return stretch(self.ring[:, site], start, stop)

    def close(self) -> None:
        pass


@station()
def _keep(piece: Piece, pinned: Pinned[tuple[Array, Array, Count]]) -> int:
    rows, ring, count = pinned.value
    keep_rows(ring, piece.first, rows, piece.length)
    count.seen = piece.first + piece.length
    return GO_ON


class WholeHistory(History):
    """All of it, in a temporary file, for the offline detector."""

    def __init__(self, rows: Array) -> None:
        self._file, self._rows = tempfile.TemporaryFile(), rows  # noqa: SIM115  (closed by close)
        self.station = alarm_station(Alarm(), self._write)

    def _write(self, piece: Piece, stop: int) -> None:
        self._file.write(self._rows[:stop].tobytes())

    def read(self, start: int, stop: int) -> Array:
        start, size = max(start, 0), self._rows[0].nbytes
        self._file.seek(start * size)
        return np.frombuffer(self._file.read((stop - start) * size), np.float32).reshape(-1, self._rows.shape[1])

    def close(self) -> None:
        self._file.close()
