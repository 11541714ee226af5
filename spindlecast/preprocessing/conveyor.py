"""Takes the signal from kernel to kernel in compiled code, and returns to Python only where something has happened.

The signal is cut into pieces, which end at each step of the grid at the latest. A piece passes all stations in their
order before the next one begins, so whatever a station learns or decides holds for the next piece at all others.
Stations hand a piece on in buffers, in which it lies from row 0.

A station's kernel takes the `Piece` and its own pinned state, and works on the rows from `piece.start` to
`piece.length`. It returns `GO_ON`; or a number of rows, to have its Python part called once so many are done. If rows
are left, the kernel is then called again for those.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spindlecast.base.addresses import address_of, call, copy_bytes
from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_second, grid_step

GO_ON = -1
NEVER = 1 << 62  # samples


@record
class Piece:
    """Samples are counted after decimation, unless they are called inputs. Of a gap, only the stand-ins count."""

    first: int = 0  # the samples before it
    length: int = 0  # its own, which may be none
    fed: int = 0  # the inputs before it
    n_inputs: int = 0
    start: int = 0  # the row from which the present station is to go on
    is_gap: bool = False  # whether it stands for lost samples
    ends_second: bool = False  # of the grid
    is_last: bool = False  # of those that have come so far
    blanked: float = -1.0  # until this time the signal may hold a stimulus's artefact, as known when the step began
    has_news: bool = False  # a station has left something to be collected. Whoever collects it clears this


class Station(NamedTuple):
    kernel: Any  # decorated with `compiled.station`
    state: Pinned[Any]
    attend: Callable[[Piece, int], None] | None = None  # its Python part; it is also told the rows that are done


class Bundle(NamedTuple):
    """The buffers of some channels or sites, both (n_rows, n_columns)."""

    values: Array  # float32
    good: Array  # whether a sample may be judged


def buffer(sfreq: float, *shape: int, dtype: Any = np.float32) -> Array:
    """Zeros, with a row of this shape for each sample of the longest piece."""
    return aligned((grid_second(sfreq), *shape), dtype)


def bundle(sfreq: float, n_columns: int) -> Bundle:
    return Bundle(buffer(sfreq, n_columns), buffer(sfreq, n_columns, dtype=np.bool_))


@record
class Alarm:
    due: int = 0  # the inputs from which on it rings at the end of each piece


def alarm_station(alarm: Alarm, attend: Callable[[Piece, int], None]) -> Station:
    """A station whose work is all in Python."""
    return Station(_ring, Pinned((alarm,)), attend)


@station()
def _ring(piece: Piece, pinned: Pinned[tuple[Alarm]]) -> int:
    return piece.length if piece.fed + piece.n_inputs >= pinned.value[0].due else GO_ON


class Parcel(NamedTuple):
    """Many rows of some buffers, on their way to or from a conveyor."""

    content: Array  # bytes: all rows of one buffer after all of another
    n_rows: int


def packed(arrays: Sequence[Array]) -> Parcel:
    """They must have the types and columns of the buffers that they are for."""
    parts = [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in arrays]
    return Parcel(np.concatenate(parts) if parts[1:] else parts[0].copy(), len(arrays[0]))


@record
class Progress:
    """Where a conveyor stands. Counts are of inputs, unless they are of rows."""

    step: int = 0
    factor: int = 1  # of decimation
    longest: int = 0  # of a piece that begins with a step
    blanked: float = -1.0  # for the pieces from the next step on
    station: int = 0  # the number of the next one
    stop: int = 0  # the rows that the last one has done
    left: int = 0  # to be taken from the source, after the present piece
    source_rows: int = 0
    source_row: int = 0  # the next
    sink_rows: int = 0
    sink_row: int = 0


class Tables(NamedTuple):
    piece: Piece
    progress: Progress
    stations: Array  # (n_stations, 2): the addresses of each one's code and state
    inputs: Array  # (n_buffers, 2): the address of each, and the bytes in its row
    outputs: Array


class Conveyor:
    """Copies each piece from a parcel into the buffers `inputs`, and at the end from `outputs` into another parcel.

    sfreq: after decimation. factor: of decimation, which one of the stations does.
    piece: the latest. progress: its `blanked` may be set at any time.
    """

    def __init__(
        self, sfreq: float, stations: Sequence[Station], inputs: Sequence[Array], outputs: Sequence[Array] = (),
        factor: int = 1,
    ) -> None:  # fmt: skip
        self._stations, self._inputs, self._outputs = stations, inputs, outputs
        step = grid_step(sfreq) * factor
        self.piece, self.progress = Piece(), Progress(step=step, factor=factor, longest=step)
        self._input_bytes, self._output_bytes = (sum(map(_row_bytes, buffers)) for buffers in (inputs, outputs))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}  # a copy has other addresses

    @cached_property
    def _tables(self) -> Pinned[Tables]:
        stations = [(address_of(part.kernel, self.piece, part.state), part.state.address) for part in self._stations]
        inputs, outputs = (
            [(rows.ctypes.data, _row_bytes(rows)) for rows in buffers] for buffers in (self._inputs, self._outputs)
        )
        tables = (np.array(table, np.int64).reshape(-1, 2) for table in (stations, inputs, outputs))
        return Pinned(Tables(self.piece, self.progress, *tables))

    def load(self) -> None:
        """Load or compile all kernels now."""
        self.run(Parcel(np.empty(0, np.uint8), 0), 0, 0, self.piece.is_gap)

    def take_seconds(self, allowed: bool) -> None:
        """Let pieces last up to a second, so that a station with much work in Python is called less often."""
        self.progress.longest = self.progress.step * (STEPS_A_SECOND if allowed else 1)

    def run(self, source: Parcel, start: int, stop: int, is_gap: bool = False) -> Parcel:
        """Take these rows of a parcel through all stations."""
        piece, progress, tables, stations = self.piece, self.progress, self._tables, self._stations
        assert 0 <= start <= stop <= source.n_rows and len(source.content) == source.n_rows * self._input_bytes
        fed = piece.fed + piece.n_inputs
        n_kept = -fed // progress.factor - -(fed + stop - start) // progress.factor
        sink = np.empty(n_kept * self._output_bytes, np.uint8)
        piece.is_gap, progress.station, progress.left = is_gap, len(stations) + 1, stop - start
        progress.source_rows, progress.source_row = source.n_rows, start
        progress.sink_rows, progress.sink_row = n_kept, 0
        while (number := _advance(tables, source.content, sink)) != GO_ON:
            stations[number].attend(piece, progress.stop)
        return Parcel(sink, n_kept)

    def push(self, *arrays: Array) -> list[Array]:
        """Do as `run` does, from arrays like the input buffers to arrays like the output buffers."""
        typed = [np.asarray(array, rows.dtype) for array, rows in zip(arrays, self._inputs, strict=True)]
        content, n_rows = self.run(packed(typed), 0, len(arrays[0]))
        ends = np.cumsum([n_rows * _row_bytes(rows) for rows in self._outputs], dtype=int)
        parts = zip(np.split(content, ends), self._outputs, strict=False)
        return [part.copy().view(rows.dtype).reshape(n_rows, *rows.shape[1:]) for part, rows in parts]


def _row_bytes(rows: Array) -> int:
    assert rows.flags.c_contiguous
    return rows.nbytes // len(rows)


@kernel()
def _advance(pinned: Pinned[Tables], source: Array, sink: Array) -> int:
    """Go on until a station calls for its Python part, and give its number; or `GO_ON` once the source is used up."""
    piece, progress, stations, inputs, outputs = pinned.value
    while True:
        while progress.station < len(stations):
            number = progress.station
            progress.stop = call(stations[number, 0], piece, stations[number, 1])
            has_rows_left = 0 <= progress.stop < piece.length
            piece.start = progress.stop * has_rows_left
            progress.station += not has_rows_left
            if progress.stop != GO_ON:
                return number
        if progress.station == len(stations):
            address = np.int64(sink.ctypes.data)
            for k in range(len(outputs)):
                copy_bytes(address + progress.sink_row * outputs[k, 1], outputs[k, 0], piece.length * outputs[k, 1])
                address += progress.sink_rows * outputs[k, 1]
            progress.sink_row += piece.length
        if not progress.left:
            return GO_ON

        _cut(piece, progress)
        address = np.int64(source.ctypes.data)
        for k in range(len(inputs)):
            copy_bytes(inputs[k, 0], address + progress.source_row * inputs[k, 1], piece.n_inputs * inputs[k, 1])
            address += progress.source_rows * inputs[k, 1]
        progress.source_row += piece.n_inputs
        progress.station = 0


@helper()
def _cut(piece: Piece, progress: Progress) -> None:
    """Make the piece the next one."""
    piece.fed += piece.n_inputs
    piece.first += piece.length
    piece.start, longest = 0, progress.step
    if piece.fed % progress.step == 0:
        piece.blanked, longest = progress.blanked, progress.longest
    piece.n_inputs = min(longest - piece.fed % longest, progress.left)
    piece.length = -(-(piece.fed + piece.n_inputs) // progress.factor) - piece.first
    progress.left -= piece.n_inputs
    piece.ends_second = (piece.fed + piece.n_inputs) % (STEPS_A_SECOND * progress.step) == 0
    piece.is_last = progress.left == 0
