"""The way from the input's channels to referenced ones, which the searched sensors and the sleep gate's both take."""

import re
from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.preprocessing.conditioning import WORKING_HZ, Conditioner
from spindlecast.preprocessing.conveyor import Station
from spindlecast.preprocessing.heartbeat import HeartFilter
from spindlecast.preprocessing.referencing import Referencer
from spindlecast.sensors.reference import Reference
from spindlecast.sensors.roles import rates_of

LEAST_ECG_HZ = 50.0


def ecg_channel(info: mne.Info) -> str | None:
    """By its type or else its name, if it is good and fast enough to show a QRS complex."""
    rates, types = rates_of(info), dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    usable = [name for name in types if name not in info["bads"] and rates[name] >= min(LEAST_ECG_HZ, info["sfreq"])]
    named = [
        name for name in usable if re.search("e[ck]g", name.lower()) and not re.search("rate|hr|bpm", name.lower())
    ]
    return next(iter([name for name in usable if types[name] == "ecg"] + named), None)


class StoredChannels:
    """Filters the input's channels that the `wanted` ones are made of, takes the heartbeat out, and derives those.

    mends: whether to take the heartbeat out. more: further channels to filter. The other arguments are as for
    `Conditioner`.
    names, types, picks: of the stored channels, with their columns in the input. ecg: its name, if it is used.
    sources: those of them that are more than a reference.
    stored, derived: the bundles of `names` and of `wanted`, which the stations `filtering` and `deriving` write.
    """

    def __init__(
        self, info: mne.Info, samples: Array, wanted: Sequence[str], reference: Reference, mends: bool, settle: float,
        highest: float | None, rate: float = WORKING_HZ, more: Sequence[str] = (),
    ) -> None:  # fmt: skip
        rows, types = {name: row for row, name in enumerate(info["ch_names"])}, info.get_channel_types()
        self.names = names = tuple(dict.fromkeys([*reference.stored(wanted), *more]))
        self.sources = {
            reference.derivations[name].channel if name in reference.derivations else name for name in wanted
        }
        self.types = [types[rows[name]] for name in names]
        self.picks = np.array([rows[name] for name in names])
        self._eeg = np.flatnonzero(np.equal(self.types, "eeg"))
        ecg = ecg_channel(info) if mends and len(self._eeg) else None
        self.ecg = None if ecg in names else ecg

        sfreq, zeros = float(info["sfreq"]), [reference.may_be_zero(name) for name in names]
        self.conditioner = Conditioner(
            sfreq, samples, self.picks, self.types, settle, highest, rate, reference.is_inverted, zeros
        )
        self.stored = self.derived = self.conditioner.out
        self._heart = HeartFilter(self.stored, self._eeg, samples, rows[self.ecg], sfreq, rate) if self.ecg else None
        self._has_told_of_heart = False
        self.filtering = [self.conditioner.station, *(self._heart.stations if self._heart else ())]

        self.referencer: Referencer | None = None
        self.deriving: list[Station] = []
        if tuple(wanted) != names or any(name in reference.derivations for name in wanted):
            self.referencer = Referencer(reference, wanted, names, self.stored, self.conditioner.sfreq)
            self.derived, self.deriving = self.referencer.derived, [self.referencer.station]

    def tell_of_heartbeat(self, tell: Tell, time: float) -> None:
        """Once, as soon as one is being taken out."""
        if self._has_told_of_heart or self._heart is None or self._heart.concerned is None:
            return
        self._has_told_of_heart = True
        names = tuple(self.names[column] for column in self._eeg[self._heart.concerned])
        cause = f"A heartbeat shows in {listed(names, 6)}, and is taken out by means of {self.ecg}."
        remedy = "Keep the ECG's leads in place. Both mastoids as the reference leave less of it."
        tell(Finding("heartbeat", cause, remedy, names, time, level="note"))
