"""Which channels the sleep gate listens to, and which can stand in for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import mne

from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.roles import rates_of

CENTRAL = ("Cz", "C3", "C4", "Fz", "Pz", "F3", "F4", "P3", "P4")
FRONTAL = ("Fpz", "Fp1", "Fp2", "AFz", "AF3", "AF4", "Fz", "F3", "F4")
MOST_CHANNELS = 5
LOWEST_HZ, LOWEST_EOG_HZ = 50.0, 12.0  # rates that hold the gate's bands. An EMG envelope at 1 Hz does not


class GateChannels(NamedTuple):
    brain: tuple[str, ...]
    eog: tuple[str, ...]
    emg: tuple[str, ...]


def _usable(info: mne.Info, lowest: float) -> list[str]:
    rates = rates_of(info)
    return [name for name in rates if name not in info["bads"] and rates[name] >= min(lowest, info["sfreq"])]


def _spread(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names[:: max(len(names) // MOST_CHANNELS, 1)][:MOST_CHANNELS])


def gate_channels(info: mne.Info, searched: Sequence[str]) -> GateChannels:
    """Up to five central electrodes, searched or not; else some of the searched sensors. And the EOG and chin EMG."""
    types, central = dict(zip(info["ch_names"], info.get_channel_types(), strict=True)), _electrodes_at(info, CENTRAL)
    eeg, magnetometers = ([name for name in searched if types[name] == kind] for kind in ("eeg", "mag"))
    pool = [name for name in central if name in searched] or eeg or central or magnetometers or list(searched)

    def named(kind: str, pattern: str, lowest: float) -> list[str]:
        others = [name for name in _usable(info, lowest) if name not in searched and name not in pool]
        return [name for name in others if types[name] == kind or re.search(pattern, name.strip().lower())]

    eog = named("eog", r"eog|^[lr]oc(?![a-z])|^e[12][-:/ ]?[am][12]$", LOWEST_EOG_HZ)
    emg = [name for name in named("emg", "emg|chin", LOWEST_HZ) if not re.search("leg|tib|arm|hand", name.lower())]
    brain = tuple(pool[:MOST_CHANNELS]) if set(pool) <= set(central) else _spread(pool)
    return GateChannels(brain, tuple(eog[:2]), tuple(emg[:1]))


def spare_channels(info: mne.Info, searched: Sequence[str], usual: Sequence[str]) -> tuple[str, ...]:
    """A spread of the other searched sensors: EEG, or else magnetometers."""
    types, good = dict(zip(info["ch_names"], info.get_channel_types(), strict=True)), set(_usable(info, LOWEST_HZ))
    others = [name for name in searched if name in good and name not in usual]
    kind = types[usual[0]] if any(types[name] == types[usual[0]] for name in others) else "mag"
    return _spread([name for name in others if types[name] == kind])


def frontal_channels(info: mne.Info) -> tuple[str, ...]:
    """The two electrodes nearest to the eyes, in which blinks are looked for."""
    return tuple(_electrodes_at(info, FRONTAL)[:2])


def _electrodes_at(info: mne.Info, places: Sequence[str]) -> list[str]:
    """The usable EEG channels at these places, in their order."""
    types, good = dict(zip(info["ch_names"], info.get_channel_types(), strict=True)), _usable(info, LOWEST_HZ)
    electrodes = electrodes_among([name for name in good if types[name] == "eeg"])
    return [name for place in places for name in electrodes if electrodes[name].name == place]
