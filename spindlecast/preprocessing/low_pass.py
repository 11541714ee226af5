"""Whether the input has passed a low-pass filter at about 20 Hz or less. That makes wake look like sleep.

Headers are often silent about filters, so it is judged from the spectrum: EEG falls off steadily, and most steeply in
deep sleep. All levels are log10 of power density.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Finding

MOST_HZ = 21.0
LEAST_RATE_HZ = 90.0  # below this, only a steep filter shows
SEGMENT_S, FITTED_HZ = 2.0, (3.0, 35.0)
# From 15-19 Hz to 29-35 Hz, EEG falls by no more than this, and this share of its fall from 1-3 Hz to there.
MOST_FALL, SLEEPY_SHARE = 1.15, 0.3
LEAST_FALL = 0.8  # the gentlest such filter adds this much. A spectrum that falls less shows that there is none
WHOLE_FALL = 3.2  # from 4-7 Hz to 20-28 Hz it falls by less. Past a steep filter there is only the file's rounding
CORNERS_HZ, ORDERS = np.arange(9.0, MOST_HZ + 0.1), (2, 3, 4, 6, 10, 30, 100)
SHARP_ORDER, HIGHER_HZ = 10, np.arange(MOST_HZ + 1, 33)  # the edge of so sharp a filter can be told further up too
# Such an edge lies above most of what the gate needs, if the spectrum falls by less than the first from 15-19 Hz to
# 22-24 Hz, and by more than the second after that.
HARMLESS_FALL, CLIFF = 0.9, 2.0
SLOPE = 1.8  # the usual fall for a tenfold frequency
# The fit expects the first, and the second times the fall from 1-3 Hz to 5-8 Hz. It holds to that so firmly, and
# takes none steeper: to make too much of a filter only keeps the gate shut a little longer.
FLAT_SLOPE, SLOPE_GROWTH, SLOPE_WEIGHT = 0.6, 1.6, 0.1
FLAT, FLAT_IF_FILTERED = 0.35, 0.55  # that fall in wake
FLAT_TO_SIGMA = 1.3  # the fall from 1-3 Hz to 15-19 Hz in wake behind a gentle filter. It shows a wake with blinks too
DOUBTFUL, SUSPECT = -0.35, -0.1  # the excess from which on a filter cannot be ruled out; and is likely
STEEP_LOSS = 1.8
PEAK = 0.2  # what stands higher over the fit is a rhythm or a line


class LowPass(NamedTuple):
    """A Butterworth filter like the one that the input has passed."""

    corner: float  # Hz
    order: int

    @property
    def is_steep(self) -> bool:
        """Whether it leaves less of the muscle's band than a spindle leaks into that."""
        return bool(self.loss(np.array(25.0)) > STEEP_LOSS)

    def loss(self, hz: Array) -> Array:
        return np.log10(1 + np.minimum(hz / self.corner, 10) ** (2 * self.order))


def log_spectrum(samples: Array, sfreq: float) -> tuple[Array, Array] | None:
    """The frequencies and the mean level of (n_samples, n_channels), which are NaN where bad; None if too much is."""
    length = round(SEGMENT_S * sfreq)
    segments = samples[: len(samples) // length * length].T.reshape(-1, length)
    segments = segments[np.isfinite(segments).all(1)]
    if len(segments) < max(len(samples) // length // 2, 1):
        return None
    powers = np.square(np.abs(np.fft.rfft(segments * np.hanning(length))))
    return np.fft.rfftfreq(length, 1 / sfreq), np.log10(powers + 1e-30).mean(0)


def excess_fall(hz: Array, levels: Array) -> float:
    """How much more steeply a spectrum falls than EEG does. It is below 0 for EEG, and where that cannot be told."""
    if hz[-1] <= 24:
        return -1.0
    steep = _level(hz, levels, 4, 7) - _level(hz, levels, 20, min(28, 0.9 * hz[-1])) - WHOLE_FALL
    if hz[-1] < LEAST_RATE_HZ / 2:
        return steep
    slow, middle, fast = (_level(hz, levels, *band) for band in ((1, 3), (15, 19), (29, 35)))
    return max(middle - fast - MOST_FALL - SLEEPY_SHARE * max(slow - middle, 0.5), steep)


def may_hide_wake(hz: Array, levels: Array, has_filter: bool, has_heartbeat: Callable[[], bool]) -> bool:
    """Whether a spectrum may be that of wake which has passed a gentle filter.

    A large heartbeat makes sleep look like that from 8 Hz on. It is asked for only where it matters.
    """
    slow = _level(hz, levels, 1, 3)
    fall = slow - _level(hz, levels, 5, 8)
    if has_filter:
        return fall < FLAT_IF_FILTERED
    if (excess := excess_fall(hz, levels)) <= DOUBTFUL:
        return False
    is_suspect = excess > SUSPECT or slow - _level(hz, levels, 15, 19) < FLAT_TO_SIGMA
    return fall < FLAT or (is_suspect and not has_heartbeat())


def refutes_low_pass(hz: Array, levels: Array) -> bool:
    """Whether a spectrum falls too little to have passed one, as it mostly does in wake."""
    if hz[-1] < LEAST_RATE_HZ / 2 or excess_fall(hz, levels) > -0.5:
        return False
    return _level(hz, levels, 15, 19) - _level(hz, levels, 29, 35) < LEAST_FALL


def is_harmless(found: LowPass, hz: Array, levels: Array) -> bool:
    """Whether a filter that was fitted to this spectrum leaves enough of it."""
    if hz[-1] < LEAST_RATE_HZ / 2:
        return False
    below, at, above = (_level(hz, levels, *band) for band in ((15, 19), (22, 24), (27, 35)))
    return found.order >= SHARP_ORDER and below - at < HARMLESS_FALL and at - above > CLIFF


def _level(hz: Array, levels: Array, low: float, high: float) -> float:
    """That of a band, beneath any narrow line."""
    inside = np.sort(levels[(hz >= low) & (hz <= high)])
    return float(inside[len(inside) // 3])


def fitted_low_pass(hz: Array, levels: Array, stated: float | None) -> LowPass:
    """The filter that best explains a spectrum, together with a steady fall. stated: the header's corner."""
    expected = FLAT_SLOPE + SLOPE_GROWTH * min(max(_level(hz, levels, 1, 3) - _level(hz, levels, 5, 8), 0.0), 1.1)
    inside = (hz >= FITTED_HZ[0]) & (hz <= min(FITTED_HZ[1], 0.9 * hz[-1]))
    hz, levels = hz[inside], levels[inside]
    candidates = [LowPass(float(corner), order) for corner in ([stated] if stated else CORNERS_HZ) for order in ORDERS]
    candidates += [] if stated else [LowPass(float(corner), order) for corner in HIGHER_HZ for order in ORDERS[-3:]]
    losses, rounding = np.array([candidate.loss(hz) for candidate in candidates]), np.quantile(levels, 0.1)
    costs = []
    for slope in expected + np.arange(-0.6, 0.1, 0.3):
        shapes = -slope * np.log10(hz) - losses
        heights = np.median((levels - shapes)[:, levels > min(rounding + 1, np.median(levels))], 1)
        rests = levels - np.maximum(shapes + heights[:, None], rounding)
        costs.append(np.abs(np.minimum(rests, PEAK + 0.2 * rests)).mean(1) + SLOPE_WEIGHT * (slope - expected) ** 2)
    return candidates[int(np.min(costs, 0).argmin())]


def finding_of_low_pass(corner: float, is_stated: bool, since: float = 0.0) -> Finding:
    source = f"has been low-passed at {corner:g} Hz" if is_stated else f"seems to be low-passed at about {corner:g} Hz"
    cause = (
        f"The EEG {source}. The sleep gate allows for that, but sees muscle and arousals less well, and fast spindles "
        "may show too small."
    )
    return Finding("low_pass", cause, "Record or export with a low-pass of 35 Hz or more.", since=since)
