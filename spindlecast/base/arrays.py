"""Memory for the kernels."""

import math
from typing import Any

import numpy as np

from spindlecast.base.block import Array

LINE = 64  # bytes


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin on a cache line. numpy's need not, and then every wide load touches two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + LINE, np.uint8)
    start = -memory.ctypes.data % LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def store(ring: Array, start: int, rows: Array) -> None:
    """Write rows into a ring that is indexed by sample modulo length, from the sample `start` on."""
    first = start % len(ring)
    if (past := first + len(rows) - len(ring)) > 0:
        ring[first:], ring[:past] = rows[:-past], rows[-past:]
    else:
        ring[first : first + len(rows)] = rows


def stretch(ring: Array, start: int, stop: int) -> Array:
    """The rows of a ring that is indexed by sample modulo length. It is a view where it can be."""
    first = start % len(ring)
    past = first + max(stop - start, 0) - len(ring)
    return ring[first : past + len(ring)] if past <= 0 else np.concatenate([ring[first:], ring[:past]])
