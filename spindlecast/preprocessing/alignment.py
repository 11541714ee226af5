"""Puts the samples of several streams on the clock of one, by their time stamps."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError

MOST_WAIT_S = 30.0  # of the leader's samples are held for a follower, and so much of a follower is kept
SLEW = 0.002  # the offset between two streams is followed this fast: well above any drift, and deaf to jitter
JUMP_S = 0.05  # a larger change of it is taken at once, and marked as a fault


class _Follower:
    """start: the LSL time of sample 0, by the newest stamp. offset: the leader's start minus this, smoothed."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self.sfreq, self.start, self.offset = sfreq, np.nan, np.nan
        self.samples, self.end = np.empty((n_channels, 0)), 0

    def push(self, block: Block) -> None:
        keep = round(2 * MOST_WAIT_S * self.sfreq)
        lost = np.full((len(self.samples), min(block.gap, keep)), np.nan)
        self.samples = np.hstack([self.samples, lost, block.data])[:, -keep - block.data.shape[1] :]
        self.end += block.gap + block.data.shape[1]
        assert block.stamp is not None
        self.start = block.stamp - (self.end - 1) / self.sfreq

    def offsets(self, leader_start: float, seconds: Array) -> Array:
        """The offset at each of so many seconds from now."""
        error = leader_start - self.start - self.offset
        if not abs(error) <= JUMP_S:
            return np.full(len(seconds), leader_start - self.start)
        return self.offset + np.clip(error, -SLEW * seconds, SLEW * seconds)

    def take(self, places: Array) -> Array:
        """Cubic interpolation at these sample numbers; NaN where there are no samples. Older ones are forgotten."""
        first, result = self.end - self.samples.shape[1], np.full((len(self.samples), len(places)), np.nan)
        known = (places >= first + 1) & (places < self.end - 2)
        index, t = np.floor(places[known]).astype(int) - first, places[known] % 1
        weights = (
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        )
        result[:, known] = sum(weight * self.samples[:, index + shift] for shift, weight in enumerate(weights, -1))
        if len(index):
            self.samples = self.samples[:, max(index[-1] - 4, 0) :]
        return result


class Aligner:
    """Stream 0 leads: its samples and gaps are the output's, with the other streams' channels below its own.

    It should be the fastest, so that nothing is aliased. The output begins where all streams have begun. Where a
    follower has a gap or is silent, its channels are NaN.
    """

    def __init__(self, rates: Sequence[float], n_channels: Sequence[int]) -> None:
        self._sfreq = rates[0]
        self._followers = [_Follower(*shape) for shape in zip(rates[1:], n_channels[1:], strict=True)]
        self._waiting: deque[Block] = deque()
        self._received = self._given = 0  # the leader's samples, gaps included
        self._start, self._begun = np.nan, False

    def push(self, stream: int, block: Block) -> None:
        if stream:
            self._followers[stream - 1].push(block)
            return
        self._waiting.append(block)
        self._received += block.gap + block.data.shape[1]
        assert block.stamp is not None
        self._start = block.stamp - (self._received - 1) / self._sfreq

    def pull(self, silent: Sequence[bool]) -> list[Block]:
        """All that can be given now. silent: for each follower, whether it is not to be waited for."""
        blocks = []
        while self._waiting:
            block = self._waiting[0]
            numbers = self._given + block.gap + np.arange(block.data.shape[1])
            ahead = np.arange(1, len(numbers) + 1) / self._sfreq
            offsets = [follower.offsets(self._start, ahead) for follower in self._followers]
            places = [
                (numbers / self._sfreq + offset) * follower.sfreq
                for follower, offset in zip(self._followers, offsets, strict=True)
            ]
            ready = np.ones(len(numbers), bool)
            for follower, place, quiet in zip(self._followers, places, silent, strict=True):
                if not self._begun and abs(self._start - follower.start) > MOST_WAIT_S:
                    raise InputError(
                        f"The streams' time stamps are {abs(self._start - follower.start):.0f} s apart. "
                        "Have both senders stamp their samples with the LSL clock."
                    )
                ready &= (place < follower.end - 2) | quiet | (numbers < self._received - MOST_WAIT_S * self._sfreq)
            if not (count := int(ready.sum())):
                break
            early = 0 if self._begun else max(int(np.sum(place[:count] < 1)) for place in places)
            parts = [block.data[:, :count]]
            for follower, place, offset in zip(self._followers, places, offsets, strict=True):
                parts.append(follower.take(place[:count]))
                if abs(offset[0] - follower.offset) > JUMP_S:
                    parts[-1][:, 0] = np.nan
                follower.offset = offset[count - 1]
            self._given = int(numbers[count - 1]) + 1
            if early < count:
                stamp = self._start + (self._given - 1) / self._sfreq
                stamps = block.cut(early, count).stamps
                blocks.append(Block(np.vstack(parts)[:, early:], block.gap * self._begun, stamp, stamps))
                self._begun = True
            self._waiting.popleft()
            if count < len(numbers):
                self._waiting.appendleft(block.cut(count))
        return blocks
