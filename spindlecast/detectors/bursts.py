"""Stretches in which a site's power stays above the threshold."""

from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import keep_rows, slot_after
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors import rule
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import CHUNK_S, MEMORY_S

OUTSIDE, INSIDE, DROPPED, KNOWN = 0, 1, 2, 4  # bits of the marks


class BurstLimits(NamedTuple):
    """A `rule.Rule`, with its times in samples."""

    low: float
    proofs: tuple[tuple[float, float], tuple[float, float]]
    shortest: int
    longest: int
    drops_long: bool


@record
class BurstCounts:
    seen: int = 0  # samples
    n_ended: int = 0  # the rows of `ended` that have not been taken
    is_reminding: bool = False  # there is news in every piece, even if no spindle has ended
    n_too_long: int = 0
    last_too_long: int = 0  # the sample. Those of other sites then count as one


class BurstState(NamedTuple):
    """The first five are the rings that `Bursts` describes."""

    signal: Array  # (n_slots, n_sites)
    ratio: Array  # (n_slots, n_sites)
    strength: Array  # (n_slots, n_sites)
    marks: Array  # (n_slots, n_sites)
    n_inside: Array  # (n_slots,): `count`
    lengths: Array  # (n_sites,): of the burst that is under way, in samples
    known: Array  # (n_sites,): its length when it became a spindle; 0 until then
    ended: Array  # (n, 4): room for the site, start, stop and confirmation of the spindles that end in one second
    counts: BurstCounts
    by_evidence: bool  # whether the strength is the share, and not the ratio
    limits: BurstLimits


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
        self.longest_kept = self.longest * spindle_rule.drops_long  # 0 if a burst is closed there, and not dropped
        self.proof = float(spindle_rule.proofs[0][1])  # the evidence that a spindle needs, by a rule that has any
        self.signal = np.zeros((length, n_sites), np.float32)
        self.ratio = np.zeros((length, n_sites), np.float32)
        self.strength = np.zeros_like(self.ratio) if spindle_rule.by_evidence else self.ratio
        self.marks = np.zeros((length, n_sites), np.uint8)
        self.count = np.zeros(length, np.int64)
        self._counts = BurstCounts()
        state = BurstState(
            self.signal,
            self.ratio,
            self.strength,
            self.marks,
            self.count,
            lengths=np.zeros(n_sites, np.int32),
            known=np.zeros(n_sites, np.int32),
            ended=np.empty((n_sites * (2 + int(CHUNK_S / spindle_rule.shortest)), 4), np.int64),
            counts=self._counts,
            by_evidence=spindle_rule.by_evidence,
            limits=BurstLimits(
                float(spindle_rule.low), spindle_rule.proofs, self.shortest, self.longest, spindle_rule.drops_long
            ),
        )
        self._state = Pinned(state)

    @property
    def n_too_long(self) -> int:
        """The bursts that were spindles in all but their length."""
        return self._counts.n_too_long

    @property
    def seen(self) -> int:
        return self._counts.seen

    def station(self, signal: Array, ratio: Array, share: Array) -> Station:
        """It does as `push` does with these buffers. Take the ended spindles at least once a second."""
        return Station(_follow_piece, Pinned((signal, ratio, share, self._state)))

    def push(self, signal: Array, ratio: Array, share: Array) -> Array:
        """Take at most `CHUNK_S` of signal, and give `take_ended`."""
        _follow_chunk(*map(np.ascontiguousarray, (signal, ratio, share)), self._state)
        return self.take_ended()

    def keep_reminding(self, wanted: bool) -> None:
        """Have its station report news while a spindle waits to be measured."""
        self._counts.is_reminding = wanted

    def take_ended(self) -> Array:
        """The (site, start, stop, confirmed) of each spindle that has ended since. More signal overwrites them."""
        n_ended, self._counts.n_ended = self._counts.n_ended, 0
        return self._state.value.ended[:n_ended]


@station()
def _follow_piece(piece: Piece, pinned: Pinned[tuple[Array, Array, Array, Pinned[BurstState]]]) -> int:
    signal, ratio, share, bursts = pinned.value
    counts = bursts.value.counts
    n_too_long = counts.n_too_long
    _follow(signal, ratio[: piece.length], share, bursts)
    piece.has_news |= counts.n_ended > 0 or counts.is_reminding or counts.n_too_long > n_too_long
    return GO_ON


@kernel()
def _follow_chunk(signal: Array, ratio: Array, share: Array, pinned: Pinned[BurstState]) -> None:
    _follow(signal, ratio, share, pinned)


@helper()
def _follow(signal: Array, ratio: Array, share: Array, pinned: Pinned[BurstState]) -> None:
    """Take the signal, its power over the median, and its share, each (n_samples, n_sites), into the rings."""
    state = pinned.value
    lengths, known, marks, low = state.lengths, state.known, state.marks, state.limits.low
    (first_ratio, first_share), (second_ratio, second_share) = state.limits.proofs
    least_ratio, least_share = max(min(first_ratio, second_ratio), low), min(first_share, second_share)
    seen = state.counts.seen
    keep_rows(state.signal, seen, signal, len(ratio))
    keep_rows(state.ratio, seen, ratio, len(ratio))
    if state.by_evidence:
        keep_rows(state.strength, seen, share, len(ratio))
    slot = (seen - 1) % len(marks)
    for t in range(len(ratio)):
        slot = slot_after(slot, marks)
        state.n_inside[slot] = 0
        for sites in lanes.groups(len(lengths)):
            # Most bursts never come near a proof, and only their length is kept.
            is_candidate = (known[sites] > 0) | (ratio[t, sites] > least_ratio) & (share[t, sites] > least_share)
            longer = lanes.where(ratio[t, sites] > low, lengths[sites] + 1, 0)
            lengths[sites] = lanes.where(is_candidate, lengths[sites], longer)
            marks[slot, sites] = OUTSIDE
            for s in lanes.columns(sites, is_candidate):
                _close(pinned, s, seen + t, ratio[t, s] > low)
                _extend(pinned, s, slot, ratio[t, s], share[t, s])
    state.counts.seen += len(ratio)


@helper()
def _close(pinned: Pinned[BurstState], s: int, now: int, is_above: bool) -> None:
    """If the spindle at the site `s` ends at the sample `now`, add a row to `state.ended`."""
    state = pinned.value
    length, known, limits = state.lengths[s], state.known[s], state.limits
    counts = state.counts
    if not 0 < known <= length <= limits.longest or (is_above and length < limits.longest):
        return
    if is_above and limits.drops_long:
        state.marks[now % len(state.marks), s] = DROPPED
        counts.n_too_long += now >= counts.last_too_long + limits.longest
        counts.last_too_long = now
        return
    ended, start = state.ended[counts.n_ended], now - length
    ended[0], ended[1], ended[2], ended[3] = s, start, now, start + known - 1
    counts.n_ended += 1


@helper()
def _extend(pinned: Pinned[BurstState], s: int, slot: int, ratio: float, share: float) -> None:
    """Add a sample to the burst at the site `s`, and mark it in the rings if the burst is a spindle."""
    state = pinned.value
    known, limits = state.known, state.limits
    if not ratio > limits.low:
        state.lengths[s] = known[s] = 0
        return
    state.lengths[s] = length = state.lengths[s] + 1
    if known[s] == 0:
        for least_ratio, least_share in limits.proofs:
            if ratio > least_ratio and share > least_share:
                known[s] = max(length, limits.shortest)
    if 0 < known[s] <= length <= limits.longest:
        for back in range(limits.shortest if length == known[s] else 1):  # a new spindle is marked so far back
            state.marks[slot - back, s] = INSIDE
            state.n_inside[slot - back] += 1
        state.marks[slot, s] |= KNOWN
