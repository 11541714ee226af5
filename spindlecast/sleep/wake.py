"""The sleeper's own waking EEG, which the sleep gate measures sleep against."""

import math

import numpy as np

from spindlecast.base.block import Array
from spindlecast.sleep.spectra import ALPHA_POWER, DELTA, FLOOR, HOP_S, N_LEVELS

STRETCH_S, N_STRETCHES = 60.0, 3
CLEARLY_AWAKE = -0.4  # the general score's median over a stretch; drowsiness and light sleep lie above
KEPT = [DELTA, ALPHA_POWER, FLOOR]


class WakeReference:
    """Learns from the first three minutes in which the gate stayed closed and the EEG was clearly that of wake.

    It keeps the one with the least delta, since blinks and movements add to that, and would make sleep look shallow.
    levels: (n_channels, 3), the median of each of `KEPT`; NaN where it is not known.
    """

    def __init__(self, n_channels: int) -> None:
        self.levels = np.full((n_channels, len(KEPT)), np.nan)
        self._stretch = np.empty((round(STRETCH_S / HOP_S), N_LEVELS, n_channels))
        self._scores: list[float] = []
        self._n_stretches = 0

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.levels).any())

    def interrupt(self) -> None:
        """The stretch under way is no wake."""
        self._scores.clear()

    def shift(self, changes: Array) -> None:
        """The levels are measured otherwise from now on, by (N_LEVELS,). A saved wake was so already."""
        self.interrupt()
        if self._n_stretches:
            self.levels += changes[KEPT]

    def add(self, channels: Array, levels: Array, score: float, may_be_wake: bool) -> None:
        """Take what `Spectra.levels` gave while the gate was closed, and the general score of that moment.

        may_be_wake: False if other evidence speaks against the stretch so far.
        """
        if self._n_stretches == N_STRETCHES:
            return
        moment = self._stretch[len(self._scores)]
        moment[:], moment[:, channels] = np.nan, levels
        self._scores.append(score)
        if len(self._scores) == len(self._stretch):
            if may_be_wake and np.median(self._scores) < CLEARLY_AWAKE:
                self._learn()
            self._scores.clear()

    def _learn(self) -> None:
        mostly_good = np.isfinite(self._stretch[:, DELTA]).mean(0) > 0.5
        levels = np.full_like(self.levels, np.nan)
        levels[mostly_good] = np.nanmedian(self._stretch[:, KEPT][:, :, mostly_good], axis=0).T
        # A channel takes its first stretch, also in place of a saved one, and after that those with less delta.
        is_better = mostly_good & ~(levels[:, 0] >= self.levels[:, 0]) if self._n_stretches else mostly_good
        self.levels[is_better] = levels[is_better]
        self._n_stretches += 1

    def rises(self, channels: Array, levels: Array) -> list[float] | None:
        """How far delta, alpha and the floor stand over wake, in the mean of the channels for which that is known."""
        rises = levels.take(KEPT, 0).T - self.levels.take(channels, 0)
        known = [row for row in rises.tolist() if not math.isnan(row[0])]  # with so few, Python is quicker than numpy
        return [sum(column) / len(known) for column in zip(*known, strict=True)] or None
