"""Stretches in which a site's power stays above the threshold."""

import numpy as np
from numba import njit

from spindlecast.block import Array
from spindlecast.detectors import rule


class Bursts:
    """Follows each site's bursts, and remembers the last seconds in rings that are indexed by sample modulo length.

    signal, ratio: what was pushed. inside: whether the site was in a spindle. count: how many sites were.
    A burst is known to be a spindle only after `shortest` samples, and is then marked back to its start. So
    `inside` and `count` are final for a sample once `shortest - 1` more have come.
    """

    def __init__(self, sfreq: float, n_sites: int) -> None:
        length = round(rule.MEMORY_S * sfreq)
        self.shortest, self._longest = round(rule.SHORTEST_S * sfreq), round(rule.LONGEST_S * sfreq)
        self.signal = np.zeros((length, n_sites), np.float32)
        self.ratio = np.zeros((length, n_sites), np.float32)
        self.inside = np.zeros((length, n_sites), np.bool_)
        self.count = np.zeros(length, np.int64)
        self.seen = 0
        self._lengths = np.zeros(n_sites, np.int64)
        self._ended = np.empty((n_sites * (2 + int(rule.CHUNK_S / rule.SHORTEST_S)), 3), np.int64)

    def push(self, signal: Array, ratio: Array) -> Array:
        """Take at most `CHUNK_S` of signal; give (site, start, stop) of each spindle that ended in it."""
        n_ended = _follow(
            signal, ratio, self.seen, self.shortest, self._longest, self._lengths, self.signal, self.ratio,
            self.inside, self.count, self._ended,
        )  # fmt: skip
        self.seen += len(ratio)
        return self._ended[:n_ended].copy()


@njit(cache=True, nogil=True)
def _follow(
    signal: Array, ratio: Array, seen: int, shortest: int, longest: int, lengths: Array, signals: Array, ratios: Array,
    inside: Array, count: Array, ended: Array,
) -> int:  # fmt: skip
    n_ended, size = 0, len(count)
    for t in range(len(ratio)):
        now = seen + t
        slot = now % size
        count[slot] = 0
        for s in range(len(lengths)):
            signals[slot, s], ratios[slot, s], inside[slot, s] = signal[t, s], ratio[t, s], False
        for s in range(len(lengths)):
            above, length = ratio[t, s] > rule.THRESHOLD, lengths[s]
            if not above and length == 0:
                continue
            if shortest <= length <= longest and (not above or length == longest):
                ended[n_ended, 0], ended[n_ended, 1], ended[n_ended, 2] = s, now - length, now
                n_ended += 1
            lengths[s] = length = length + 1 if above else 0
            if shortest <= length <= longest:
                for back in range(shortest if length == shortest else 1):
                    inside[(now - back) % size, s] = True
                    count[(now - back) % size] += 1
    return n_ended
