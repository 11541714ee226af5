"""Tells lost samples from jitter in LSL time stamps."""

import numpy as np

from spindlecast.base.block import Array, Block

TOLERANCE_S = 0.1  # a shorter loss cannot be told from jitter, and goes unnoticed
PROOF_S = 1.0  # stamps must stay late for this long to prove a gap
RETURN_S = 10.0  # stamps that step back, and return within this long, have lost nothing
FEW = 32
DRIFT = 0.15  # lateness may creep up by this share of the time, as it does from senders that are timed by sleeping


class GapFinder:
    """Turns stamped samples into blocks with gaps.

    A stamp's lateness is the stamp minus the time that the count of samples predicts. Jitter and bunching make some
    stamps late, but the least lateness stays put; after a loss all stamps are late. So late samples are held back
    until a punctual one follows, or until the gap is proven. Early stamps are never a gap.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._proof = sfreq, round(PROOF_S * sfreq)
        self._count = 0  # samples given out, gaps included
        self._least = self._first = np.inf
        self._held: tuple[Array, Array] | None = None
        self._broken = False
        self._former, self._former_until = np.inf, 0  # the least lateness before a step back; how long that counts

    def push(self, data: Array, stamps: Array) -> list[Block]:
        """Take (n_channels, n_samples) and a stamp for each sample. A block's stamp is free of jitter."""
        if 0 < len(stamps) <= FEW and self._held is None and not self._broken:
            # The usual live case, without numpy: all are punctual.
            late = [stamp - (self._count + n) / self._sfreq for n, stamp in enumerate(stamps.tolist())]
            least = min(self._least, soonest := min(late))
            if self._least - TOLERANCE_S <= soonest and all(delay <= least + TOLERANCE_S for delay in late):
                return [self._give(data, stamps, 0, least, soonest)]
        blocks: list[Block] = []
        if not np.isfinite(stamps).all():
            stamps = self._mended(stamps)
        step = max(self._proof // 4, 1)
        if len(stamps) > step and self._held is None:
            # A backlog without a late stamp passes whole, which is quicker to catch up with.
            lateness = stamps - (self._count + np.arange(len(stamps))) / self._sfreq
            if (lateness <= np.minimum.accumulate(np.fmin(lateness, self._least)) + TOLERANCE_S).all():
                step = len(stamps)
        for start in range(0, len(stamps), step):
            piece = data[:, start : start + step], stamps[start : start + step]
            if self._held is not None:
                piece = np.hstack([self._held[0], piece[0]]), np.concatenate([self._held[1], piece[1]])
            self._held = piece
            blocks += self._release(self._proof)
        return blocks

    def flush(self) -> list[Block]:
        """Give out what is held, when no more samples can be waited for."""
        return self._release(1)

    def restart(self) -> list[Block]:
        """The sender has changed: what follows comes after a gap, whatever its stamps say."""
        blocks = self.flush()
        self._broken = self._count > 0
        return blocks

    def rate_warning(self) -> str | None:
        """Words for the user, if at least 30 s of stamps contradict the nominal rate by more than 2 %."""
        nominal = self._count / self._sfreq
        if nominal < 30 or abs(self._least - self._first) < max(0.02 * nominal, 1.0):
            return None
        return (
            f"The time stamps span {nominal + self._least - self._first:.0f} s where the samples at {self._sfreq:g} Hz "
            f"span {nominal:.0f} s. Times and frequencies follow the samples; if the rate is wrong, give --sfreq."
        )

    def _give(self, data: Array, stamps: Array, gap: int, least: float, soonest: float) -> Block:
        self._count += gap + len(stamps)
        self._least = min(least + DRIFT * len(stamps) / self._sfreq, soonest)
        self._first = self._least if self._first == np.inf else self._first
        return Block(data, gap, self._least + (self._count - 1) / self._sfreq, stamps)

    def _mended(self, stamps: Array) -> Array:
        """A stamp that is no number takes the lateness of its neighbours."""
        known, steps = np.isfinite(stamps), np.arange(len(stamps)) / self._sfreq
        if known.any():
            return steps + np.interp(steps, steps[known], (stamps - steps)[known])
        held = len(self._held[1]) if self._held else 0
        return steps + (self._count + held) / self._sfreq + (self._least if self._least < np.inf else 0)

    def _release(self, proof: int) -> list[Block]:
        blocks = []
        while self._held is not None:
            data, stamps = self._held
            lateness = stamps - (self._count + np.arange(len(stamps))) / self._sfreq
            soonest, gap = float(lateness.min()), 0
            before = self._least if self._least < np.inf else float(lateness[0])
            least = min(before, soonest)
            if soonest < before - TOLERANCE_S and self._count >= self._former_until:
                self._former, self._former_until = before, self._count + round(RETURN_S * self._sfreq)
            if soonest > least + TOLERANCE_S:
                if len(stamps) < proof:
                    break
                if self._count < self._former_until and abs(soonest - self._former) <= TOLERANCE_S:
                    least, self._former_until = soonest, 0
                gap = round((soonest - least) * self._sfreq)
            if self._broken:
                gap, self._broken, self._first = max(gap, 1), False, np.inf
            if gap:
                lateness -= gap / self._sfreq
                least = min(least, soonest := float(lateness.min()))
            stop = len(stamps)
            if lateness[-1] > least + TOLERANCE_S:
                stop = int(np.flatnonzero(lateness <= least + TOLERANCE_S)[-1]) + 1
            blocks.append(self._give(data[:, :stop], stamps[:stop], gap, least, soonest))
            self._held = (data[:, stop:], stamps[stop:]) if stop < len(stamps) else None
        return blocks
