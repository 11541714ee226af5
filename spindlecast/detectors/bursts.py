"""Stretches in which a site's power stays above the threshold."""

import numpy as np

from spindlecast.base.arrays import store
from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.detectors import rule
from spindlecast.preprocessing.grid import CHUNK_S, MEMORY_S

OUTSIDE, INSIDE, DROPPED, KNOWN = 0, 1, 2, 4  # bits of the marks


class Bursts:
    """Follows each site's bursts, and remembers the last seconds in rings that are indexed by sample modulo length.

    signal, ratio, strength: what was pushed. count: how many sites were in a spindle.
    marks: INSIDE where a site was, and DROPPED at the sample where its burst proved too long for one.
    A burst is known to be a spindle only after `shortest` samples, or later, and is then marked so many samples back.
    So `marks` and `count` are final for a sample once `shortest - 1` more have come. Only the bit KNOWN, which
    says that the site was by then known to be in a spindle, is final at once.
    """

    def __init__(self, sfreq: float, n_sites: int, spindle_rule: rule.Rule) -> None:
        length = round(MEMORY_S * sfreq)
        self.shortest, self.longest = round(spindle_rule.shortest * sfreq), round(spindle_rule.longest * sfreq)
        self._limits = spindle_rule.low, np.array(spindle_rule.proofs), spindle_rule.drops_long
        self.signal = np.zeros((length, n_sites), np.float32)
        self.ratio = np.zeros((length, n_sites), np.float32)
        self.strength = np.zeros_like(self.ratio) if spindle_rule.by_evidence else self.ratio
        self.marks = np.zeros((length, n_sites), np.uint8)
        self.count = np.zeros(length, np.int64)
        self.seen = 0
        self._state = np.zeros((2, n_sites), np.int32)  # the burst's length; its length when it became a spindle
        self._ended = np.empty((n_sites * (2 + int(CHUNK_S / spindle_rule.shortest)), 4), np.int64)

    def push(self, signal: Array, ratio: Array, share: Array) -> Array:
        """Take at most `CHUNK_S` of signal; give (site, start, stop, confirmed) of each spindle that ended in it.

        The next call overwrites them.
        """
        n_ended = _follow(
            signal, ratio, share, self.seen, *self._limits, self.shortest, self.longest, self._state, self.signal,
            self.ratio, self.marks, self.count, self._ended,
        )  # fmt: skip
        if self.strength is not self.ratio:
            store(self.strength, self.seen, share)
        self.seen += len(ratio)
        return self._ended[:n_ended]


@njit(cache=True, nogil=True)
def _follow(
    signal: Array, ratio: Array, share: Array, seen: int, low: float, proofs: Array,
    drops_long: bool, shortest: int, longest: int, state: Array, signals: Array, ratios: Array, marks: Array,
    count: Array, ended: Array,
) -> int:  # fmt: skip
    n_ended, size, lengths, known = 0, len(count), state[0], state[1]
    weakest, least_share = max(min(proofs[0, 0], proofs[1, 0]), low), min(proofs[0, 1], proofs[1, 1])
    for t in range(len(ratio)):
        now = seen + t
        slot = now % size
        count[slot] = 0
        n_odd = 0
        for s in range(len(lengths)):
            signals[slot, s], ratios[slot, s] = signal[t, s], ratio[t, s]
        for s in range(len(lengths)):
            # Most bursts never pass a proof. They are only counted, in a loop that runs across sites.
            odd = (known[s] > 0) | (ratio[t, s] > weakest) & (share[t, s] > least_share)
            lengths[s] = lengths[s] if odd else (lengths[s] + 1) * (ratio[t, s] > low)
            marks[slot, s] = odd
            n_odd += odd
        for s in range(len(lengths) if n_odd else 0):
            if not marks[slot, s]:
                continue
            above, length, marks[slot, s] = ratio[t, s] > low, lengths[s], OUTSIDE
            if 0 < known[s] <= length <= longest and (not above or length == longest):
                if above and drops_long:
                    marks[slot, s] = DROPPED
                else:
                    row, start = ended[n_ended], now - length
                    row[0], row[1], row[2], row[3] = s, start, now, start + known[s] - 1
                    n_ended += 1
            lengths[s] = length = length + 1 if above else 0
            if not above:
                known[s] = 0
            for k in range(len(proofs) if above and known[s] == 0 else 0):
                if ratio[t, s] > proofs[k, 0] and share[t, s] > proofs[k, 1]:
                    known[s] = max(length, shortest)
            if 0 < known[s] <= length <= longest:
                for back in range(shortest if length == known[s] else 1):
                    marks[slot - back, s] = INSIDE
                    count[slot - back] += 1
                marks[slot, s] |= KNOWN
    return n_ended
