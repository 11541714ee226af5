"""Memory for the kernels, rings, and order statistics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.addresses import copy_rows
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper

LINE = 64  # bytes


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin on a cache line. numpy's need not, and then every wide load touches two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + LINE, np.uint8)
    start = -memory.ctypes.data % LINE
    return memory[start : start + size].view(dtype).reshape(shape)


@helper()
def keep_rows(ring: Array, start: int, rows: Array, n_rows: int) -> None:
    """Within a kernel, write so many rows into a ring that is indexed by sample modulo length, from `start` on."""
    slot = start % len(ring)
    n_before_end = min(n_rows, len(ring) - slot)
    copy_rows(ring, slot, rows, 0, n_before_end)
    copy_rows(ring, 0, rows, n_before_end, n_rows - n_before_end)


@helper()
def slot_before(slot: int, back: int, ring: Array) -> int:
    """`(slot - back) % len(ring)` within a kernel, for at most a ring's length back. A division takes far longer."""
    return slot - back if slot >= back else slot - back + len(ring)


@helper()
def slot_after(slot: int, ring: Array) -> int:
    return slot + 1 if slot + 1 < len(ring) else 0


@helper()
def read_column(ring: Array, column: int, start: int, out: Array) -> None:
    """Within a kernel, fill an array from one column of a ring, from the sample `start` on."""
    slot = start % len(ring)
    for k in range(len(out)):
        out[k] = ring[np.uint64(slot), np.uint64(column)]
        slot = slot_after(slot, ring)


def stretch(ring: Array, start: int, stop: int) -> Array:
    """The rows of a ring that is indexed by sample modulo length. It is a view where it can be."""
    first = start % len(ring)
    past = first + max(stop - start, 0) - len(ring)
    return ring[first : past + len(ring)] if past <= 0 else np.concatenate([ring[first:], ring[:past]])


def quantiles(values: Array, shares: Sequence[float]) -> list[Array]:
    """As `np.quantile(values, shares, axis=0)`, which takes several times as long for a few thousand values."""
    ordered, last = np.sort(values, axis=0), len(values) - 1
    places = [divmod(share * last, 1) for share in shares]
    pairs = [(ordered[int(whole)], ordered[min(int(whole) + 1, last)], part) for whole, part in places]
    return [below + part * (above - below) for below, above, part in pairs]


@helper()
def ranked(values: Array, rank: int) -> float:
    """`np.sort(values)[rank]` within a kernel, for a few dozen values."""
    found = values[0]
    for value in values:
        n_below = n_up_to = 0
        for others in lanes.groups(len(values)):
            n_below += lanes.count(others, values[others] < value)
            n_up_to += lanes.count(others, values[others] <= value)
        if n_below <= rank < n_up_to:
            found = value
            break
    return found
