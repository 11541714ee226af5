"""The channels by which the sleeper is watched, filtered apart from those that are searched."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.sleep.epoch_signals import EpochSignals, Samples
from spindlecast.sleep.gate_channels import StandIns, frontal_channels, gate_channels, mastoid_channels, spare_channels

SETTLE_S = 1.5


class SleepSensors:
    """Its columns are the EEG with its spares, the EOG and the EMG; and then what only the blinks or the stager need.

    Artefacts are let through, since they tell of the sleeper.
    picks: their rows in the input. channels: those that the gate usually goes by. brain: the names of the first
    columns. counts: of the first three groups. frontal: the columns in which blinks show.
    notes: words for the user; the caller takes them out.
    """

    def __init__(self, info: mne.Info, searched: Sequence[str]) -> None:
        self.channels = usual = gate_channels(info, searched)
        self._spares = spare_channels(info, searched, usual.brain)
        self._stand_ins = StandIns(len(usual.brain), len(self._spares))
        self.brain = usual.brain + self._spares
        self.counts = (len(self.brain), len(usual.eog), len(usual.emg))
        frontal, self._mastoids = frontal_channels(info), mastoid_channels(info, usual.brain)
        gated = [*self.brain, *usual.eog, *usual.emg]
        # A frontal spare gets a second column, as its first counts as bad while it is not needed.
        self._names = gated + [name for name in (*frontal, *self._mastoids) if name not in (*usual.brain, *usual.eog)]
        self.frontal = self._columns(frontal)
        picks = np.array([info["ch_names"].index(name) for name in self._names])
        types = info.get_channel_types()
        self.picks, self._kinds = picks, [types[pick] for pick in picks]
        self._conditioner = Conditioner(info["sfreq"], np.arange(len(picks)), self._kinds, SETTLE_S, None)
        self.sfreq = self._conditioner.sfreq
        self._left_out: list[int] = []
        self.notes: list[str] = []

    def epoch_signals(self) -> EpochSignals:
        """What takes these columns to the signals of a stager."""
        eeg = [number for number in range(len(self.brain)) if self._kinds[number] == self._kinds[0]]  # not MEG
        columns = {"eeg": eeg, "eog": self._columns(self.channels.eog)}
        columns["emg"] = self._columns(self.channels.emg)
        return EpochSignals(self._conditioner, columns, self._columns(self._mastoids))

    def push(self, data: Array, times: Array, blanked: float) -> Samples:
        """Take the input's rows `picks`, and the times of those that outlast decimation."""
        sensors, good = self._conditioner.push(data)
        if self._left_out:
            good[:, self._left_out] = False
        if self._spares and len(times):
            self._stand_in(good, times)
        return Samples(sensors, good, times, times <= blanked)

    def leave_out(self, names: Sequence[str]) -> None:
        """These count as bad, until this is called again."""
        self._left_out = [number for number, name in enumerate(self._names) if name in names]

    def _columns(self, names: Sequence[str]) -> list[int]:
        last = {name: number for number, name in enumerate(self._names)}
        return [last[name] for name in names]

    def _stand_in(self, good: Array, times: Array) -> None:
        was_needed = self._stand_ins.first_needed is not None
        self._stand_ins.mask(good, times)
        if not was_needed and (time := self._stand_ins.first_needed) is not None:
            self.notes.append(
                f"At {time:.0f} s the sleep gate had no good signal from {listed(self.channels.brain)}. Whenever that "
                f"is so, it judges by {listed(self._spares)}."
            )
