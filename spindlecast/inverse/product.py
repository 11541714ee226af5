"""The product of a matrix with each sample."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station

PANEL = 2 * lanes.WIDTH  # outputs whose sums for four samples the processor's registers hold


class Operands(NamedTuple):
    """All is float32."""

    samples: Array  # the buffers of the input
    results: Array  # and of the output
    panels: Array  # (n_panels, n_inputs, PANEL): the matrix, padded with zeros


class Product:
    """Its station writes the buffer `results` from the buffer `samples`. matrix: (n_outputs, n_inputs)."""

    def __init__(self, matrix: Array, samples: Array, results: Array) -> None:
        panels = aligned((-(-len(matrix) // PANEL), matrix.shape[1], PANEL), np.float32)
        self._operands = Pinned(Operands(samples, results, panels))
        self.station = Station(_multiply, self._operands)
        self.take(matrix)

    def take(self, matrix: Array) -> None:
        """Another of the same shape."""
        padded = np.pad(matrix, ((0, -len(matrix) % PANEL), (0, 0)))
        self._operands.value.panels[:] = padded.reshape(-1, PANEL, matrix.shape[1]).transpose(0, 2, 1)


@station()
def _multiply(piece: Piece, operands: Pinned[Operands]) -> int:
    """The sums have one fixed order. That of BLAS depends on the block's length, and so would the rows of a run.

    Each panel is read from memory once for the piece. Four rows are taken at once, the last of them maybe repeatedly.
    """
    samples, out, panels = operands.value
    whole, last = lanes.group(0, PANEL), piece.length - 1
    for number, outputs in enumerate(lanes.groups_of(out.shape[1], PANEL)):
        for t in range(0, piece.length, 4):
            t1, t2, t3 = min(t + 1, last), min(t + 2, last), min(t + 3, last)
            first = second = third = fourth = lanes.full(whole, np.float32(0))
            for c in range(samples.shape[1]):
                weights = panels[number, c, whole]
                first = lanes.add_product(first, samples[np.uint64(t), c], weights)
                second = lanes.add_product(second, samples[np.uint64(t1), c], weights)
                third = lanes.add_product(third, samples[np.uint64(t2), c], weights)
                fourth = lanes.add_product(fourth, samples[np.uint64(t3), c], weights)
            out[t, outputs], out[t1, outputs], out[t2, outputs], out[t3, outputs] = first, second, third, fourth
    return GO_ON
