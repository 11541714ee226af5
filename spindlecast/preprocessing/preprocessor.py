"""The first stage of the pipeline, which all modalities share: from input samples to sensors that can be searched."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Finding
from spindlecast.preprocessing import contact
from spindlecast.preprocessing.conditioning import WORKING_HZ
from spindlecast.preprocessing.contact import ContactWatch, MainsWatch, ReferenceWatch
from spindlecast.preprocessing.gain import GainWatch
from spindlecast.preprocessing.screening import Screening
from spindlecast.preprocessing.seconds import SecondMeter
from spindlecast.preprocessing.stored import StoredChannels
from spindlecast.preprocessing.sway import FEWEST, Sway
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sensors.reference import AVERAGE, Reference

SETTLE_S = 1.5  # for which a channel stays bad after a fault, at the least


class Sensors(NamedTuple):
    """A stretch of the signal after filtering and decimation, as float32 in µV, fT and fT/cm. It may be empty."""

    signal: Array  # (n_samples, n_channels): against the reference
    good: Array  # (n_samples, n_channels): whether a sample is free of faults and artefacts
    stored: Array  # (n_samples, n_stored): as the input has them, for a head
    stored_good: Array
    is_referenced: Array | None  # (n_samples,): False while no mastoid is good; None without a reference


class ChannelNews(NamedTuple):
    """What the preprocessor holds of the stored channels, for whoever filters some of them apart."""

    left_out: tuple[str, ...] = ()  # as noisy or loose
    factors: tuple[tuple[str, float], ...] = ()  # that undo a change of gain


class Preprocessor:
    """Filters, checks, mends and references the named channels. Its `timeline` is fed by the pipeline.

    settle: the seconds for which a channel stays bad after a fault. highest: the top of the searched bands, in Hz.
    mends: whether to undo a heartbeat and a change of gain. rate: the least that is kept, in Hz.
    stored_names: the input's channels that `ch_names` are made of. types: of both, by name.
    lost: the seconds that have passed without samples. found: findings; the caller takes them out.
    """

    def __init__(
        self, info: mne.Info, ch_names: Sequence[str], reference: Reference, settle: float, highest: float, mends: bool,
        rate: float = WORKING_HZ,
    ) -> None:  # fmt: skip
        self._channels = channels = StoredChannels(info, ch_names, reference, mends, settle, highest, rate)
        self.ch_names, self.stored_names, self.settle = tuple(ch_names), channels.names, settle
        self.conditioner, described = channels.conditioner, reference.described(info)
        self.types = dict(zip(described["ch_names"], described.get_channel_types(), strict=True))
        self.timeline = Timeline(float(info["sfreq"]), self.conditioner.factor)
        self.lost, self._seen = 0.0, 0
        self.found: list[Finding] = []
        self.news = ChannelNews()

        names, types, tell = channels.names, channels.types, self._tell
        self._meter = SecondMeter(len(names), self.conditioner.sfreq)
        self._contact = ContactWatch(names, tell)
        self._mains = MainsWatch(names, types, channels.picks, float(info["sfreq"]), tell)
        self._gain = GainWatch(names, types, tell) if mends else None
        self._screening: Screening | None = None
        self._sway: Sway | None = None
        self._reference: ReferenceWatch | None = None
        if channels.referencer and reference.scheme != AVERAGE:
            self._reference = ReferenceWatch(channels.referencer, self.conditioner.sfreq, tell)

    def compare_neighbours(self, places: Array, beside_eyes: Array | None) -> None:
        """Leave out channels that are noisy from the start; and with `beside_eyes`, electrodes that come loose.

        places: (n_stored, 3), NaN where unknown. beside_eyes: a mask of the stored channels.
        """
        names, types, sfreq = self.stored_names, self._channels.types, self.conditioner.sfreq
        # An electrode that is only the reference has no neighbours to speak of, and a watch of its own.
        types = [kind if name in self._channels.sources else "" for name, kind in zip(names, types, strict=True)]
        self._screening = Screening(names, types, places, sfreq, self._tell)
        eeg = np.flatnonzero(np.equal(types, "eeg"))
        if beside_eyes is not None and len(eeg) >= FEWEST:
            self._sway = Sway(names, eeg, places[eeg], beside_eyes[eeg], sfreq, self._tell)

    def push(self, samples: Array, is_gap: bool = False) -> Sensors:
        """Take (n_input_channels, n_samples) in V, T and T/m, which lie within one second of the grid.

        is_gap: they stand for samples that were lost.
        """
        if is_gap:
            self._contact.last_gap = self._meter.seconds
        if samples.size and self._mains.is_due(self._meter):
            self._mains.add(samples)
        stored, good = self._channels.push(samples)
        ends_second = False
        if len(stored):
            self._seen += len(stored)
            ends_second = self._meter.push(stored, good)
            if self._gain and self._gain.factors is not None:
                stored *= self._gain.factors
            if self._screening and not self._screening.is_over:
                self._screening.push(stored, good, self._time)
                if self._sway:
                    self._sway.excused = self._screening.noisy
            if self._sway:
                self._sway.push(stored, good, self._time)
        signal, is_good, is_referenced = self._channels.derive(stored, good)
        if ends_second:
            self._look()
        return Sensors(signal, is_good, stored, good, is_referenced)

    def rehearse(self) -> None:
        self._channels.rehearse()

    def finish(self) -> None:
        """The input has ended. If it was short, judge what there is."""
        if self._screening and not self._screening.is_over:
            self._screening.finish(self._time)
        if self._meter.seconds < contact.LOOK_S:
            self._contact.look(self._meter, self.conditioner.is_flat, self._time)

    def _tell(self, finding: Finding) -> None:
        self.found.append(finding)

    @property
    def _time(self) -> float:
        return self._seen / self.conditioner.sfreq + self.lost

    def _look(self) -> None:
        meter, time = self._meter, self._time
        self._mains.look(meter, time)
        if meter.seconds % contact.LOOK_S == 0:
            self._contact.look(meter, self.conditioner.is_flat, time)
            self._channels.tell_of_heartbeat(self._tell, time)
        if self._gain:
            self._gain.look(meter, time)
        if self._reference:
            self._reference.look(meter, time)
        self._renew_news()

    def _renew_news(self) -> None:
        screening, names = self._screening, self.stored_names
        noisy = np.flatnonzero(screening.noisy).tolist() if screening and not screening.is_over else []
        left_out = (*(names[channel] for channel in noisy), *(self._sway.loose if self._sway else ()))
        news = ChannelNews(left_out, self._gain.named if self._gain else ())
        if news != self.news:
            self.news = news
