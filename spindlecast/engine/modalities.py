"""The chains of a run side by side, and which of them saw each event."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.base.messages import Event, Message
from spindlecast.detectors import rule
from spindlecast.engine.chain import ModalityChain, Projected
from spindlecast.engine.locating import Unlocated, amended

NEAR_S = rule.EVENT_WINDOW_S * 2 / 3  # two windows whose peaks are so far apart overlap by a fifth of their union


class Modalities:
    """valid, warm: those of the latest chunk, (n_samples, n_sites), with the sites of one chain after another's."""

    def __init__(self, chains: Sequence[ModalityChain]) -> None:
        self.chains = chains
        self._by_name = {chain.modality: chain for chain in chains}
        if len(self._by_name) < len(chains):
            raise InputError("Two searches have the same modality. Give one each of eeg, meg and both.")
        self.n_sites = {chain.modality: len(chain.sites.names) for chain in chains}

    def triggering(self, modality: str | None) -> ModalityChain:
        """The chain of a protocol's modality."""
        if modality is None:
            return self._by_name.get("both", self.chains[0])
        if modality not in self._by_name:
            searched = listed(list(self._by_name))
            raise InputError(f"The protocol's modality {modality} is not searched. Choose {searched}.")
        return self._by_name[modality]

    def push(self, projected: Sequence[Projected], times: Array, blanked: float) -> list[Message | Unlocated]:
        if len(self.chains) == 1:
            (chain,) = self.chains
            rows = chain.push(projected[0], times, blanked)
            self.valid: Array = chain.chunk.valid
            self.warm: Array = chain.chunk.warm
            return rows
        pairs = zip(self.chains, projected, strict=True)
        rows = [row for chain, chunk in pairs for row in chain.push(chunk, times, blanked)]
        self.valid = np.hstack([chain.chunk.valid for chain in self.chains])
        self.warm = np.hstack([chain.chunk.warm for chain in self.chains])
        return [amended(row, lambda event: self._witnessed(event, ModalityChain.saw)) for row in rows]

    def finish(self) -> list[Message]:
        """The rows of an offline detector, in the order of their onsets."""
        rows = [row for chain in self.chains for row in chain.finish()]
        events = [row for row in rows if isinstance(row, Event)]

        def saw(chain: ModalityChain, event: Event) -> bool:
            alike = (other for other in events if (other.modality, other.band) == (chain.modality, event.band))
            return any(abs(other.peak - event.peak) <= NEAR_S for other in alike)

        rows = [amended(row, lambda event: self._witnessed(event, saw)) for row in rows]
        return sorted(rows, key=lambda row: getattr(row, "onset", row.time))

    def _witnessed(self, event: Event, saw: Callable[[ModalityChain, Event], bool]) -> Event:
        names = [chain.modality for chain in self.chains if chain.modality == event.modality or saw(chain, event)]
        return replace(event, seen_by=",".join(names))
