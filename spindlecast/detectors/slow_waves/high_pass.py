"""Whether the input has passed a high-pass filter that shifts the phase of slow waves."""

import math
from collections.abc import Callable

import numpy as np

from spindlecast.base.arrays import stretch
from spindlecast.base.block import Array
from spindlecast.base.findings import Finding
from spindlecast.detectors.slow_waves.tracking import WaveCourse

MOST_HZ = 0.16  # a first-order filter with this corner makes a wave of 1 Hz early by 9 degrees
LOOK_S, N_LOOKS = 10.0, 9
LOW_HZ, HIGH_HZ = (0.4, 0.6), (1.2, 1.8)
LEAST_RATIO = 0.25  # of the power density in those two bands. In sleep the lower one has the more
REMEDY = "Record with a high-pass of 0.1 Hz or less."


def stated_high_pass(hz: float) -> Finding | None:
    """About the corner that an input states."""
    if not hz > MOST_HZ:
        return None
    degrees = math.degrees(math.atan(hz))
    cause = (
        f"The input has been high-passed at {hz:g} Hz. If that filter was causal, as an amplifier's is, a slow wave of "
        f"1 Hz shows at least {degrees:.0f} degrees early."
    )
    return Finding("high_pass", cause, REMEDY)


class HighPassCheck:
    """Looks at the spectrum of the first minutes of sleep, since most inputs do not state their filters.

    course: its `due` is set to the step at which to call `look` next. found: the finding, if there is one.
    """

    def __init__(self, rate: float, response: Callable[[Array], Array], course: WaveCourse) -> None:
        self._length = round(LOOK_S * rate)
        self._hz = np.fft.rfftfreq(self._length, 1 / rate)[1:]
        self._gain = np.abs(response(self._hz)) ** 2
        self._ratios: list[float] = []
        self._course, course.due = course, self._length
        self.found: Finding | None = None

    def look(self, means: Array, usual: Array) -> None:
        """Take those two rings of `WaveState`."""
        window = int(self._course.due) - self._length, int(self._course.due)
        self._course.due += self._length
        judged = stretch(usual, *window).all(0)
        if not judged.any():
            return
        tapered = stretch(means, *window)[:, judged] * np.hanning(self._length)[:, None]
        density = np.square(np.abs(np.fft.rfft(tapered, axis=0)[1:])).mean(1) / self._gain
        low, high = (density[(self._hz > a - 0.05) & (self._hz < b + 0.05)].mean() for a, b in (LOW_HZ, HIGH_HZ))
        self._ratios.append(low / (high + 1e-30))
        if len(self._ratios) == N_LOOKS:
            self._course.due = math.inf
            if np.median(self._ratios) < LEAST_RATIO:
                cause = (
                    "The input has so little power at 0.5 Hz that it seems to be high-passed. Slow waves then show "
                    "smaller, and their phase may be off."
                )
                self.found = Finding("high_pass", cause, REMEDY)
