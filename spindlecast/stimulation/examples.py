"""The kernels by which a `PhasePredictor` turns one more second of signal into examples.

An example is a moment: the taps before it, and the true analytic signal at two moments after it. The second's examples
lie one tap apart.
"""

import math
from typing import NamedTuple

from spindlecast.base.arrays import read_column
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel
from spindlecast.base.pinned import Pinned

MEMORY_S = 300  # of examples
ERROR_MEMORY_S = 120
MOST_WEIGHT = 30.0  # times the usual power; a stronger moment, which may be an artefact, counts no more than that
LEAST_SIZE = 1.5  # times the usual envelope; the error is measured on moments that are predicted to be so large


class Examples(NamedTuple):
    """Analytic signals are in four real parts: the real and imaginary one at the first moment, and at the second."""

    stride: int  # samples in a tap
    first_tap: int  # the sample of the window at which the first example's oldest tap begins
    size_step: int  # samples between the moments at which the sites' sizes are taken
    test_step: int  # examples between those on which the error is measured
    truth: Array  # (4, n_weights): from the samples about a moment to its analytic signal
    log_sizes: Array  # (n_sites,): of the usual envelope
    n_sizes: Array  # (n_sites,): the seconds that it rests on
    window: Array  # (n_window,): of the strongest site, over its usual size
    taps: Array  # (n_examples + n_taps - 1,): those of all examples, in a row
    rows: Array  # (n_examples, n_taps + 4): each one's taps, and then its analytic signal
    weighted: Array  # (n_examples, n_taps): its taps, times its weight in the least squares
    weights: Array  # (4, n_taps): the filter; zeros until there is one
    sine_share: float
    sines: Array  # (n_tested, 2): the fitted sine's prediction at the first moment, if that has a share
    errors: Array  # (2,): the sums of error times size, and of their number


@kernel(fastmath=True)
def choose_site(ring: Array, first: int, is_fit: Array, pinned: Pinned[Examples]) -> None:
    """Renew the sizes of the fit sites, and take the window of that at which the rhythm is strongest.

    ring: (n_slots, n_sites), in which the window begins at the sample `first`.
    """
    examples = pinned.value
    window, truth, strongest, most = examples.window, examples.truth, 0, -1.0
    starts = range(0, len(window) - truth.shape[1] + 1, examples.size_step)
    for site in range(len(is_fit)):
        if not is_fit[site]:
            continue
        _read(ring, first, site, 1.0, window)
        logs = top = 0.0
        for start in starts:
            size = math.hypot(_dot(truth[0], window[start:]), _dot(truth[1], window[start:]))
            logs, top = logs + math.log(size + 1e-20) / len(starts), max(top, size)
        examples.n_sizes[site] += 1
        examples.log_sizes[site] += (logs - examples.log_sizes[site]) / min(examples.n_sizes[site], MEMORY_S)
        if top / math.exp(examples.log_sizes[site]) > most:
            strongest, most = site, top / math.exp(examples.log_sizes[site])
    _read(ring, first, strongest, math.exp(examples.log_sizes[strongest]), window)


@kernel(fastmath=True)
def make_examples(has_learnt: bool, pinned: Pinned[Examples]) -> None:
    """Write the window's `rows`, and test the filter on them if there is one."""
    examples = pinned.value
    stride, taps, n_taps = examples.stride, examples.taps, examples.weighted.shape[1]
    for tap in range(len(taps)):
        total = 0.0
        for k in range(stride):
            total += examples.window[examples.first_tap + tap * stride + k]
        taps[tap] = total / stride
    for number in range(len(examples.rows)):
        row, weighted, past = examples.rows[number], examples.weighted[number], taps[number:]
        for part in range(4):
            row[n_taps + part] = _dot(examples.truth[part], examples.window[number * stride :])
        power = row[n_taps] ** 2 + row[n_taps + 1] ** 2
        weight = min(power, MOST_WEIGHT) / max(power, MOST_WEIGHT)
        for tap in range(n_taps):
            row[tap], weighted[tap] = past[tap], weight * past[tap]
    if has_learnt:
        _note_errors(pinned)


@helper(fastmath=True)
def _note_errors(pinned: Pinned[Examples]) -> None:
    """A phase's error falls as the size grows, so their product is added up."""
    examples = pinned.value
    share, errors = examples.sine_share, examples.errors
    errors[0] *= 1 - 1 / ERROR_MEMORY_S
    errors[1] *= 1 - 1 / ERROR_MEMORY_S
    for test in range(len(examples.sines)):
        past = examples.rows[test * examples.test_step]
        true = past[-4:]
        real = (1 - share) * _dot(examples.weights[0], past) + share * examples.sines[test, 0]
        imaginary = (1 - share) * _dot(examples.weights[1], past) + share * examples.sines[test, 1]
        size = math.hypot(real, imaginary)
        if size >= LEAST_SIZE:
            turn = math.atan2(imaginary * true[0] - real * true[1], real * true[0] + imaginary * true[1])
            errors[0] += abs(math.degrees(turn)) * size
            errors[1] += 1


@helper(fastmath=True)
def _read(ring: Array, first: int, site: int, unit: float, window: Array) -> None:
    read_column(ring, site, first, window)
    for t in range(len(window)):
        window[t] /= unit


@helper(fastmath=True)
def _dot(weights: Array, values: Array) -> float:
    """With the first of the values."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * values[k]
    return total
