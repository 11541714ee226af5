"""Made-up sleep and wake, and a stager that is told what to say."""

import numpy as np

from spindlecast import Stager
from tests.support import slow_wave_signal

SFREQ = 100


def deep_sleep(seconds, seed=0):
    """Volts, (1, n_samples), with a slow wave every 3.3 s."""
    return slow_wave_signal(SFREQ, seconds, np.arange(2, seconds - 1, 3.3), seed=seed)


def wake(seconds, seed=0):
    """A flat spectrum with alpha."""
    times, rng = np.arange(seconds * SFREQ) / SFREQ, np.random.default_rng(seed)
    return 1e-6 * (rng.normal(0, 8, (1, len(times))) + 15 * np.sin(20 * np.pi * times) * np.sin(times))


class Scripted(Stager):
    """Says these stages in turn, and then keeps to the last. It remembers what it was given."""

    def __init__(self, *stages):
        self.stages, self.signals = stages or ("N3",), []

    def score(self, onset, signals):
        self.signals.append(signals)
        return {self.stages[min(round(onset / 30), len(self.stages) - 1)]: 1.0}
