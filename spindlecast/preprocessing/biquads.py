"""Filters of second order, for kernels that keep their memory in lanes (`base/lanes.py`)."""

from typing import Any, NamedTuple

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper
from spindlecast.base.lanes import Lanes


class Section(NamedTuple):
    """A biquad's coefficients: each is a number, or has one for each lane."""

    b0: Any
    b1: Any
    b2: Any
    a1: Any
    a2: Any


class Memory(NamedTuple):
    """What a biquad adds to its next output, and to the one after. Both are (n_columns,)."""

    next: Array
    later: Array


def sections_of(sos: Array) -> tuple[Section, ...]:
    """From scipy's form, (n_sections, 6) or (n_sections, 6, n_columns)."""
    return tuple(Section(*(row[k].copy() for k in (0, 1, 2, 4, 5))) for row in sos)


def memories(n_sections: int, n_columns: int, dtype: Any) -> tuple[Memory, ...]:
    return tuple(Memory(*(aligned((n_columns,), dtype) for _ in Memory._fields)) for _ in range(n_sections))


@helper(fastmath={"contract"})
def biquad(x: Lanes, section: Section, memory: Lanes) -> Lanes:
    """Take one sample through it. memory: held in lanes."""
    y = section.b0 * x + memory.next
    memory.next = section.b1 * x + memory.later - section.a1 * y
    memory.later = section.b2 * x - section.a2 * y
    return y
