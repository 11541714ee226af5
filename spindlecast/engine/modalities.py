"""The chains of a run side by side, and which of them saw each event."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from spindlecast.base.errors import InputError, listed
from spindlecast.base.messages import Event, Message
from spindlecast.detectors import rule
from spindlecast.engine.chain import ModalityChain
from spindlecast.engine.locating import Unlocated, amended
from spindlecast.preprocessing.conveyor import Piece

NEAR_S = rule.EVENT_WINDOW_S * 2 / 3  # two windows whose peaks are so far apart overlap by a fifth of their union


class Modalities:
    def __init__(self, chains: Sequence[ModalityChain]) -> None:
        self.chains = chains
        self._by_name = {chain.modality: chain for chain in chains}
        if len(self._by_name) < len(chains):
            raise InputError("Two searches have the same modality. Give one each of eeg, meg and both.")

    def triggering(self, modality: str | None) -> ModalityChain:
        """The chain of a protocol's modality."""
        if modality is None:
            return self._by_name.get("both", self.chains[0])
        if modality not in self._by_name:
            searched = listed(list(self._by_name))
            raise InputError(f"The protocol's modality {modality} is not searched. Choose {searched}.")
        return self._by_name[modality]

    def collect(self, piece: Piece) -> list[Message | Unlocated]:
        rows = [row for chain in self.chains for row in chain.collect(piece)]
        if len(self.chains) == 1:
            return rows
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
