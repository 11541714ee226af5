"""The front of the pipeline: filters, the checks of the channels, the reference, and the heads' products.

Nothing that the rest decides acts back on it. So a replay lets the thread that reads the file run it ahead.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import mne
import numpy as np

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array, Block
from spindlecast.base.findings import Finding
from spindlecast.base.settings import Settings
from spindlecast.detectors.wavelet import wavelet_delay
from spindlecast.engine.channels import ChannelPlan
from spindlecast.engine.site_signals import SiteSignals
from spindlecast.inverse.head import Head
from spindlecast.inverse.places import are_beside_eyes, places_of
from spindlecast.preprocessing.conveyor import Bundle, Conveyor, Parcel
from spindlecast.preprocessing.preprocessor import SETTLE_S, Preprocessor
from spindlecast.sleep.sensors import SleepSensors

FED_GAP_S = 3.0  # so much of a gap runs through as NaN, which ends all that was under way; the rest is only counted
SETTLE_DELAYS = 4.5  # a channel stays bad for so many wavelet delays after a fault, if that is longer than SETTLE_S
MOST_BYTES = 4 << 20  # that are taken or given at once. More would come from the system afresh each time


class Passage(NamedTuple):
    """A stretch of the input that has passed the front."""

    parcel: Parcel  # the buffers that were handed over. It may have no rows
    n_inputs: int
    is_gap: bool  # whether it stands for lost samples
    n_skipped: int  # further ones that follow it
    findings: Sequence[tuple[int, Finding]]  # each with the inputs that had been fed when it came up


class Front:
    """Its parts write buffers. Ask for those that the rest needs by `handed_over`, and then `close` that list.

    received: the copies of those, into which the other conveyor takes a parcel.
    """

    def __init__(self, info: mne.Info, plan: ChannelPlan, heads: Sequence[Head], settings: Settings) -> None:
        self._input_sfreq, self._findings = float(info["sfreq"]), list[tuple[int, Finding]]()
        self.preprocessor = preprocessor = self._make_preprocessor(info, plan, heads, settings)
        self.clock = preprocessor.clock
        self.sleep_sensors = SleepSensors(
            info, preprocessor.samples, self.clock.times, plan.names, plan.reference, settings.mends_signal, self._tell
        )
        preprocessor.on_news = self.sleep_sensors.heed
        of_groups: Sequence[Head | None] = heads if heads else [None for _ in plan.groups]
        groups = zip(of_groups, plan.groups, plan.wave_electrodes, strict=True)
        self.modalities = [
            SiteSignals(head, names, preprocessor, electrodes, settings.learns_filters)
            for head, names, electrodes in groups
        ]
        self._sent, self.received = list[Array](), list[Array]()
        self._ready: deque[list[Passage]] | None = None  # for each block that was worked out ahead

    def _make_preprocessor(
        self, info: mne.Info, plan: ChannelPlan, heads: Sequence[Head], settings: Settings
    ) -> Preprocessor:
        highest = max(band.high for band in settings.bands)
        settle = max(SETTLE_S, *(SETTLE_DELAYS * wavelet_delay(band, info["sfreq"]) for band in settings.bands))
        preprocessor = Preprocessor(
            info, plan.names, plan.reference, settle, highest, settings.mends_signal, self._tell
        )
        if not any(head.matrix is None for head in heads):  # contacts differ in size and noise by nature
            places = places_of(info, preprocessor.stored_names)
            sees_sway = settings.gate and settings.heeds_stages
            preprocessor.compare_neighbours(places, are_beside_eyes(places) if sees_sway else None)
        return preprocessor

    def handed_over(self, rows: Array) -> Array:
        """The buffer in which the rest of the pipeline finds one of the front's."""
        for sent, received in zip(self._sent, self.received, strict=True):
            if sent is rows:
                return received
        self._sent.append(rows)
        self.received.append(aligned(rows.shape, rows.dtype))
        return self.received[-1]

    def bundle_handed_over(self, channels: Bundle) -> Bundle:
        return Bundle._make(map(self.handed_over, channels))

    def close(self) -> None:
        # What the preprocessor finds out in a piece holds for the sleep sensors from the next, so they come first.
        stations = [self.clock.station, *self.sleep_sensors.stations, *self.preprocessor.stations()]
        stations += [station for modality in self.modalities for station in modality.stations]
        conditioner = self.preprocessor.conditioner
        self._conveyor = Conveyor(
            conditioner.sfreq, stations, [self.preprocessor.samples], self._sent, conditioner.factor
        )
        samples = self.preprocessor.samples
        of_second = max(samples.nbytes, sum(rows.nbytes for rows in self._sent))
        self._most_inputs = max(MOST_BYTES * len(samples) // of_second, 1)

    def load(self) -> None:
        self._conveyor.load()
        self.preprocessor.rehearse()

    def push(self, data: Array, gap: int) -> Iterable[Passage]:
        """Take a block's samples, and the lost ones before them."""
        return self._work(data, gap) if self._ready is None else self._ready.popleft()

    def ahead(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass blocks on in parts, each once its share of the work is done. Push all those in order, and no others."""
        ready = self._ready = deque[list[Passage]]()
        for block in blocks:
            for start in range(0, max(block.data.shape[1], 1), self._most_inputs):
                part = block.cut(start, start + self._most_inputs)
                ready.append(list(self._work(part.data, part.gap)))
                yield part

    def finish(self) -> Sequence[Finding]:
        """What only the end of the input shows."""
        self.preprocessor.finish(self._conveyor.piece)
        return [finding for _, finding in self._findings]

    def _tell(self, finding: Finding) -> None:
        piece = self._conveyor.piece
        self._findings.append((piece.fed + piece.n_inputs, finding))

    def _work(self, data: Array, gap: int) -> Iterator[Passage]:
        if gap:
            n_fed = min(gap, round(FED_GAP_S * self._input_sfreq))
            yield self._prepare(np.full((len(data), n_fed), np.nan, order="F"), True, gap - n_fed)
            self.clock.pace.skipped += gap - n_fed
        for start in range(0, data.shape[1], self._most_inputs):
            yield self._prepare(data[:, start : start + self._most_inputs], False, 0)

    def _prepare(self, data: Array, is_gap: bool, n_skipped: int) -> Passage:
        samples = np.array(data.T, np.float64, order="C", copy=None if data.flags.writeable else True)
        source = Parcel(samples.reshape(-1).view(np.uint8), len(samples))
        parcel = self._conveyor.run(source, 0, len(samples), is_gap)
        findings, self._findings = self._findings, []
        return Passage(parcel, len(samples), is_gap, n_skipped, findings)
