"""From the numbers that an input delivers to MNE's units."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.findings import Finding, SayOrTell
from spindlecast.sensors.units import MEG_TYPES, PROBE_S, given_factor, settle_factors, signal_levels


class Calibration:
    """Scales blocks. It holds back the first 2 s of signal, to check the declared units against their size.

    declared: each channel's factor to MNE's units, NaN where unknown.
    unit: the user's word for the EEG channels, which is taken on trust.
    stored: the factor that the file's reader has applied already, which `unit` replaces.
    """

    def __init__(
        self, info: mne.Info, sensors: Sequence[str], declared: Array, unit: str | None, stored: Array | float,
        say: SayOrTell,
    ) -> None:  # fmt: skip
        self._types, self._say = np.array(info.get_channel_types()), say
        self._factors = np.array(declared, float)
        self._stored = np.broadcast_to(stored, self._factors.shape)
        self._open = np.isin(info["ch_names"], sensors)  # the channels whose unit is still to be checked
        if unit is not None:
            electric = ~np.isin(self._types, MEG_TYPES)
            self._factors[electric] = given_factor(unit) / self._stored[electric]
            self._open &= ~electric
        self._needed = round(PROBE_S * info["sfreq"])
        self._held: list[Block] = []
        self._scale: Callable[[Block], Block] | None = None  # once all units are known

    def apply(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            yield from self.push(block)
        yield from self.flush()

    def push(self, block: Block) -> list[Block]:
        if self._scale:
            return [self._scale(block)]
        self._held.append(block)
        waiting = self._open.any() and sum(held.data.shape[1] for held in self._held) < self._needed
        return [] if waiting else self.flush()

    def flush(self) -> list[Block]:
        blocks, self._held = self._held, []
        factors = self._factors.copy()
        if blocks and self._open.any():
            data = np.hstack([block.data[self._open] for block in blocks]).astype(float)
            windows = np.split(data, range(self._needed, data.shape[1] - self._needed + 1, self._needed), axis=1)
            probes = (signal_levels(window[:, : self._needed]) for window in windows)
            levels = next((sizes for sizes in probes if (sizes > 0).any()), np.full(len(data), np.nan))
            stored, types = self._stored[self._open], self._types[self._open].tolist()
            settled, notes = settle_factors(factors[self._open] * stored, types, levels / stored)
            factors[self._open] = settled / stored
            if notes:
                is_electric = not np.isin(types, MEG_TYPES).all()
                remedy = "--unit overrides this." if is_electric else "Have the sender state the unit."
                self._say(Finding("unit", " ".join(notes), remedy, level="note"))
            if (levels > 0).any():  # else all is flat so far, and the next stretch is tried
                self._factors = factors
                self._open[:] = False
        scale = partial(_scaled, None if (factors == 1).all() else np.nan_to_num(factors, nan=1.0)[:, None])
        self._scale = None if self._open.any() else scale
        return [scale(block) for block in blocks]


def _scaled(factors: Array | None, block: Block) -> Block:
    return block if factors is None else Block(block.data * factors, block.gap, block.stamp, None, block.correction)
