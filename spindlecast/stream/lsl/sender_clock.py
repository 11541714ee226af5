"""Checks a sender's time stamps against the arrival of its samples."""

import math
from collections.abc import Callable

from spindlecast.base.block import Array

AHEAD_S = 0.05  # no sample arrives before it was taken. This much allows for senders that stamp a chunk by its start
BEHIND_S, PATIENCE_S = 2.0, 5.0  # stamps are said to lag if none was younger than the first for as long as the second
LEAP_S = 3600.0  # stamps that gain so much on the wall clock at once have changed their clock, and tell of no gap
CREEP = 1e-3  # seconds a second by which the correction may grow: more than any drift, and too slow to hide a backlog


class SenderClock:
    """Stamps that lie ahead are replaced by arrival. Stamps that lag cannot be told from a real delay, so they stand.

    trusted: whether the stamps are on the LSL clock, as far as can be seen. lags: whether they have been said to lag.
    correction: the seconds to add to a stamp for its time on this machine's LSL clock.
    """

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        self._name, self._warn = name, warn
        self.trusted, self.lags, self.correction = True, False, 0.0
        self._leap = 0.0  # what is taken from every stamp
        self._ahead = math.nan  # the last stamp, less its arrival
        self._checked, self._old_since = math.nan, math.inf

    def restart(self) -> None:
        """The sender is a new one, which may have been mended."""
        self.trusted, self.lags, self.correction = True, False, 0.0
        self._leap, self._old_since = 0.0, math.inf

    def continuous(self, stamps: Array, now: float) -> Array:
        """These stamps, which have just arrived, without any leap to another clock."""
        gain = stamps[-1] - self._leap - now - self._ahead
        if LEAP_S < gain < math.inf:
            self._leap += gain
            self._distrust(gain)
            self.correction = 0.0
        stamps = stamps - self._leap if self._leap else stamps
        if math.isfinite(stamps[-1]):
            self._ahead = stamps[-1] - now
        return stamps

    def check(self, stamp: float, now: float) -> None:
        """Take the stamp of a block's last sample, free of jitter, as the block arrives."""
        age = now - stamp
        if age < -AHEAD_S:
            self._distrust(-age)
        if not self.trusted:
            crept = self.correction + CREEP * (now - self._checked)
            self.correction = crept if crept < age else age
        self._old_since = math.inf if age - self.correction < BEHIND_S else min(self._old_since, now)
        if now - self._old_since > PATIENCE_S and not self.lags:
            self.lags = True
            self._warn(
                f"By its time stamps, every sample of {self._name!r} is {age - self.correction:.1f} s old or more when "
                "it arrives. Detection goes on, but no trigger is sent on old signal. Mend the delay, or have the "
                "sender stamp its samples with pylsl.local_clock()."
            )
        self._checked = now

    def _distrust(self, ahead: float) -> None:
        if self.trusted:
            self.trusted, self.correction = False, -ahead
            cause = "are in Unix time" if ahead > 1e9 else f"lie {ahead:.2f} s ahead of the LSL clock"
            self._warn(
                f"The time stamps of {self._name!r} {cause}. Detection goes on, and triggers are timed by the samples' "
                "arrival, which is not exact enough for a phase. To aim at one, have the sender stamp its samples with "
                "pylsl.local_clock()."
            )
