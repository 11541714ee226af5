"""Whether the sleep stage was searched a moment ago. Power is late, and so asks that."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper
from spindlecast.base.pinned import record

N_EDGES = 256  # more than can come while any wavelet lags


@record
class Openings:
    is_open: bool = False  # at the latest sample
    n_edges: int = 0


class Searched(NamedTuple):
    now: Array  # the buffer of whether each sample is searched
    times: Array  # that of their times
    edges: Array  # ring (N_EDGES,): the times at which searching began or ended, in turn
    openings: Openings


def new_searched(times: Array, is_open: bool) -> Searched:
    return Searched(np.full(len(times), is_open), times, np.zeros(N_EDGES), Openings(is_open=is_open))


def were_searched(searched: Searched, times: Array, delay: float) -> Array:
    """Whether the stage was searched so long before each of the latest piece's times."""
    openings = searched.openings
    edges = stretch(searched.edges, max(openings.n_edges - N_EDGES, 0), openings.n_edges)
    n_since = len(edges) - edges.searchsorted(np.maximum(times - delay, 0), "right")
    return (n_since & 1) != openings.is_open


@helper()
def was_searched(searched: Searched, time: float) -> bool:
    """The same for one time, within a kernel."""
    n_edges, n_since = searched.openings.n_edges, 0
    while n_since < min(n_edges, N_EDGES) and searched.edges[(n_edges - 1 - n_since) % N_EDGES] > max(time, 0):
        n_since += 1
    return (n_since & 1) != searched.openings.is_open


@helper()
def note_searched(searched: Searched, t: int, is_open: bool) -> None:
    """Take the row `t`."""
    openings, searched.now[t] = searched.openings, is_open
    if is_open != openings.is_open:
        searched.edges[openings.n_edges % N_EDGES] = searched.times[t]
        openings.is_open = is_open
        openings.n_edges += 1
