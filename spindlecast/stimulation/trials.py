"""Which trials are sham."""

import random

from spindlecast.stimulation.protocol import Protocol

ROUND = 10


class Trials:
    """Shuffles the shams within each round of ten trials, so that both kinds spread evenly over the nap."""

    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._protocol, self._random = protocol, random.Random(seed)
        self._round: list[bool] = []
        self._dealt = 0

    def in_off_block(self, time: float) -> bool:
        on, off = self._protocol.on, self._protocol.off
        return on is not None and off is not None and time % (on + off) >= on

    def next_is_sham(self) -> bool:
        if not self._round:
            before, self._dealt = self._dealt, self._dealt + ROUND
            n_sham = round(self._protocol.sham * self._dealt) - round(self._protocol.sham * before)
            # Of all that `random` offers, only random() is promised to give the same numbers in every Python.
            order = sorted(range(ROUND), key=lambda _: self._random.random())
            self._round = [index < n_sham for index in order]
        return self._round.pop()
