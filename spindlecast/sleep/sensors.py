"""The channels by which the sleeper is watched, filtered apart from those that are searched."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Tell
from spindlecast.preprocessing.columns import Correction
from spindlecast.preprocessing.preprocessor import SETTLE_S, ChannelNews
from spindlecast.preprocessing.referencing import Referencer
from spindlecast.preprocessing.stored import StoredChannels
from spindlecast.sensors.reference import AVERAGE, Derivation, Reference
from spindlecast.sleep.epoch_signals import EpochSignals
from spindlecast.sleep.gate_channels import frontal_channels, gate_channels, spare_channels
from spindlecast.sleep.stand_ins import StandIns

CAP, MOST_AVERAGED = 19, 32  # electrodes


class SleepSensors:
    """Its columns are the EEG with its spares, the EOG and the EMG; and then what only the blinks need.

    The EEG has the reference that the slow waves have. In a whole cap that holds only for the stager: the gate takes
    the average, against which it tells N1 from N2 better. Artefacts are let through, since they tell of the sleeper.
    samples, times: the buffers of the input, and of the times of what outlasts decimation.
    channels: those that the gate usually goes by. brain: the names of the first columns. counts: of the first three
    groups. frontal: the columns in which blinks show. for_gate, for_stager: the bundles that the `stations` write.
    """

    def __init__(
        self, info: mne.Info, samples: Array, times: Array, searched: Sequence[str], reference: Reference, mends: bool,
        tell: Tell,
    ) -> None:  # fmt: skip
        described, searched = reference.described(info), reference.added or searched
        self.channels = usual = gate_channels(described, searched)
        spares = spare_channels(described, searched, usual.brain)
        self.brain = usual.brain + spares
        self.counts = (len(self.brain), len(usual.eog), len(usual.emg))
        frontal = frontal_channels(described)
        # A frontal spare gets a second column, as its first counts as bad while it is not needed.
        others = [name for name in frontal if name not in (*usual.brain, *usual.eog)]
        self._names = [*self.brain, *usual.eog, *usual.emg, *others]
        self.frontal = self._columns(frontal)
        types = dict(zip(described["ch_names"], described.get_channel_types(), strict=True))
        self.kinds = [types[name] for name in self._names]
        cap = _cap_of(reference, info)
        self._stored = stored = StoredChannels(info, samples, self._names, reference, mends, SETTLE_S, None, more=cap)
        self.conditioner, self.sfreq = stored.conditioner, stored.conditioner.sfreq
        self.has_ecg = stored.ecg is not None

        self._correction = Correction(stored.stored)
        self.stations = [*stored.filtering, self._correction.station, *stored.deriving]
        self.for_gate = self.for_stager = stored.derived
        if cap:
            average = Reference(AVERAGE, {name: Derivation(name, cap) for name in reference.derivations})
            referencer = Referencer(average, self._names, stored.names, stored.stored, self.sfreq)
            self.for_gate = referencer.derived
            self.stations.append(referencer.station)
        if spares:
            self.stations.append(StandIns(usual.brain, spares, self.for_gate.good, times, tell).station)

    def epoch_signals(self) -> EpochSignals:
        """What takes these columns to the signals of a stager."""
        eeg = [number for number in range(len(self.brain)) if self.kinds[number] == self.kinds[0]]  # not MEG
        columns = {"eeg": eeg, "eog": self._columns(self.channels.eog), "emg": self._columns(self.channels.emg)}
        return EpochSignals(self.conditioner, columns)

    def heed(self, news: ChannelNews) -> None:
        """It holds until this is called again."""
        names, known, factors = self._stored.names, dict(news.factors), None
        if known:  # an electrode that is not searched is taken to have changed as most have
            usual = float(np.median([known[name] for name in names if name in known] or [1.0]))
            pairs = zip(names, self._stored.types, strict=True)
            factors = np.array([known.get(name, usual if kind == "eeg" else 1) for name, kind in pairs])
        self._correction.set(factors, np.array([name in news.left_out for name in names]))

    def _columns(self, names: Sequence[str]) -> list[int]:
        last = {name: number for number, name in enumerate(self._names)}
        return [last[name] for name in names]


def _cap_of(reference: Reference, info: mne.Info) -> tuple[str, ...]:
    """An even spread of the good electrodes, if they make up a whole cap that is referenced anew; else none."""
    names = [name for name in reference.derivations if name not in info["bads"]]
    if len(names) < CAP or reference.added or reference.scheme == AVERAGE:
        return ()
    return tuple(names[:: -(-len(names) // MOST_AVERAGED)])
