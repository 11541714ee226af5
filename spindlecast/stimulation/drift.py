"""Whether a slow wave rides on a drift, as of sweat, that would shift its phase.

The sleeper's sign of sweat takes some seconds to show, and goes by other channels. This looks at the target itself, at
the moment of the decision.
"""

import math
from collections import deque
from statistics import median

import numpy as np
from scipy import signal

from spindlecast.base.block import Array

LOOK_S, NOW_S = 12.0, 1.0  # the drift's power fades in the second of these
DRIFT_HZ, DELTA_HZ, DELTA_S = 0.1, (0.8, 4.0), 3.0
# In log10, the drift's power over that of delta. A sleeper's waves stay within the first of their own median, which an
# amplifier's high-pass lowers. Until so many have shown that, the limit is the second, which large K-complexes reach.
MOST_OVER_USUAL, FIRST_MOST, FEWEST = 0.8, -0.8, 10


class DriftCheck:
    """rate: Hz of the signal that it is given."""

    def __init__(self, rate: float) -> None:
        self.length = round(LOOK_S * rate)
        self._drift = signal.butter(1, DRIFT_HZ, fs=rate)
        self._delta = signal.butter(2, DELTA_HZ, "bandpass", fs=rate)
        ago = np.arange(self.length)[::-1] / rate
        self._weights = [np.exp(-ago / seconds) / (seconds * rate) for seconds in (NOW_S, DELTA_S)]
        self._usual: deque[float] = deque(maxlen=50)

    def drifts(self, recent: Array) -> bool:
        """Take the last `length` values of a site at which a wave asks for a trigger."""
        drift, delta = (
            weights @ np.square(signal.lfilter(*coefficients, recent)) + 1e-30
            for weights, coefficients in zip(self._weights, (self._drift, self._delta), strict=True)
        )
        level = math.log10(drift / delta)
        most = median(self._usual) + MOST_OVER_USUAL if len(self._usual) >= FEWEST else FIRST_MOST
        if level <= FIRST_MOST:
            self._usual.append(level)
        return bool(level > most)
