"""The channels by which the sleeper is watched, filtered apart from those that are searched."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.preprocessing.preprocessor import SETTLE_S, ChannelNews
from spindlecast.preprocessing.referencing import Referencer
from spindlecast.preprocessing.stored import StoredChannels
from spindlecast.sensors.reference import AVERAGE, Derivation, Reference
from spindlecast.sleep.epoch_signals import EpochSignals, Samples
from spindlecast.sleep.gate_channels import StandIns, frontal_channels, gate_channels, spare_channels

CAP, MOST_AVERAGED = 19, 32  # electrodes


class SleepSensors:
    """Its columns are the EEG with its spares, the EOG and the EMG; and then what only the blinks need.

    The EEG has the reference that the slow waves have. In a whole cap that holds only for the stager: the gate takes
    the average, against which it tells N1 from N2 better. Artefacts are let through, since they tell of the sleeper.
    picks: the input's rows that all is made of. channels: those that the gate usually goes by. brain: the names of the
    first columns. counts: of the first three groups. frontal: the columns in which blinks show.
    """

    def __init__(self, info: mne.Info, searched: Sequence[str], reference: Reference, mends: bool, tell: Tell) -> None:
        described, searched = reference.described(info), reference.added or searched
        self.channels = usual = gate_channels(described, searched)
        self._spares = spare_channels(described, searched, usual.brain)
        self._stand_ins = StandIns(len(usual.brain), len(self._spares))
        self.brain = usual.brain + self._spares
        self.counts = (len(self.brain), len(usual.eog), len(usual.emg))
        frontal = frontal_channels(described)
        # A frontal spare gets a second column, as its first counts as bad while it is not needed.
        others = [name for name in frontal if name not in (*usual.brain, *usual.eog)]
        self._names = [*self.brain, *usual.eog, *usual.emg, *others]
        self.frontal = self._columns(frontal)
        types = dict(zip(described["ch_names"], described.get_channel_types(), strict=True))
        self.kinds = [types[name] for name in self._names]
        cap = _cap_of(reference, info)
        self._stored = StoredChannels(info, self._names, reference, mends, SETTLE_S, None, takes_inputs=True, more=cap)
        self.picks, self.conditioner = self._stored.inputs, self._stored.conditioner
        self.sfreq, self.has_ecg, self._tell = self.conditioner.sfreq, self._stored.ecg is not None, tell
        self._average: Referencer | None = None
        if cap:
            average = Reference(AVERAGE, {name: Derivation(name, cap) for name in reference.derivations})
            self._average = Referencer(average, self._names, self._stored.names, self.sfreq)
        self._left_out: list[int] = []
        self._factors: Array | None = None

    def epoch_signals(self) -> EpochSignals:
        """What takes these columns to the signals of a stager."""
        eeg = [number for number in range(len(self.brain)) if self.kinds[number] == self.kinds[0]]  # not MEG
        columns = {"eeg": eeg, "eog": self._columns(self.channels.eog), "emg": self._columns(self.channels.emg)}
        return EpochSignals(self.conditioner, columns)

    def push(self, data: Array, times: Array, blanked: float) -> tuple[Samples, Samples]:
        """Take the input's rows `picks`, and the times of those that outlast decimation.

        Gives the samples for the gate, and those for the stager.
        """
        stored, good = self._stored.push(data)
        if self._left_out:
            good[:, self._left_out] = False
        if self._factors is not None:
            stored *= self._factors
        for_gate = for_stager = Samples(*self._stored.derive(stored, good)[:2], times, times <= blanked)
        if self._average:
            for_gate = Samples(*self._average.push(stored, good)[:2], times, for_stager.blanked)
        if self._spares and len(times):
            self._stand_in(for_gate.good, times)
        return for_gate, for_stager

    def rehearse(self) -> None:
        self._stored.rehearse()

    def heed(self, news: ChannelNews) -> None:
        """It holds until this is called again."""
        names, factors = self._stored.names, dict(news.factors)
        self._left_out = [number for number, name in enumerate(names) if name in news.left_out]
        self._factors = None
        if factors:  # an electrode that is not searched is taken to have changed as most have
            usual = float(np.median([factors[name] for name in names if name in factors] or [1.0]))
            pairs = zip(names, self._stored.types, strict=True)
            self._factors = np.array([factors.get(name, usual if kind == "eeg" else 1) for name, kind in pairs], "f4")

    def _columns(self, names: Sequence[str]) -> list[int]:
        last = {name: number for number, name in enumerate(self._names)}
        return [last[name] for name in names]

    def _stand_in(self, good: Array, times: Array) -> None:
        was_needed = self._stand_ins.first_needed is not None
        self._stand_ins.mask(good, times)
        if not was_needed and (time := self._stand_ins.first_needed) is not None:
            cause = (
                f"At {time:.0f} s the sleep gate had no good signal from {listed(self.channels.brain)}. Whenever that "
                f"is so, it judges by {listed(self._spares)}."
            )
            self._tell(Finding("gate_channels", cause, "Renew their contact.", self.channels.brain, time))


def _cap_of(reference: Reference, info: mne.Info) -> tuple[str, ...]:
    """An even spread of the good electrodes, if they make up a whole cap that is referenced anew; else none."""
    names = [name for name in reference.derivations if name not in info["bads"]]
    if len(names) < CAP or reference.added or reference.scheme == AVERAGE:
        return ()
    return tuple(names[:: -(-len(names) // MOST_AVERAGED)])
