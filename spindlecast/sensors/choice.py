"""Which channels of an input to use."""

from collections.abc import Callable, Sequence

import mne
import numpy as np

from spindlecast.errors import InputError, listed
from spindlecast.sensors.names import electrode_of, find_channel, is_not_brain, is_numbered
from spindlecast.sensors.units import BRAIN_TYPES, MEG_TYPES

Say = Callable[[str], None]
MODALITIES = ("eeg", "meg", "both")


def has_position(channel: dict[str, np.ndarray]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def modality_of(types: Sequence[str]) -> str:
    meg = [kind in MEG_TYPES for kind in types]
    return "meg" if all(meg) else "both" if any(meg) else "eeg"


def sensors_of(info: mne.Info, names: Sequence[str], modality: str) -> list[str]:
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    return [name for name in names if modality in ("both", modality_of([types[name]]))]


def brain_channels(info: mne.Info) -> list[str]:
    """All that may be EEG or MEG, the bad ones too."""
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in types if kind in BRAIN_TYPES and not is_not_brain(name)]


def choose_sensors(
    info: mne.Info, modalities: Sequence[str], channels: Sequence[str], say: Say, by_name: bool = True
) -> list[str]:
    """The named channels, or else every good EEG and MEG channel, of these modalities. Says what it leaves out.

    by_name: leave out channels whose names are not those of electrodes. A table of electrodes knows better.
    """
    names = _named(info, channels, say) if channels else _brain(info, by_name, say)
    for modality in modalities:
        if modality not in MODALITIES:
            raise InputError(f"--modality cannot be {modality!r}. Use eeg, meg or both.")
        for kind in ("eeg", "meg") if modality == "both" else (modality,):
            if not sensors_of(info, names, kind):
                raise InputError(
                    f"--modality {modality} needs {kind.upper()} channels, and there are none. Leave it out."
                )
    if not names:
        raise InputError(
            f"No good EEG or MEG channel is among {listed(info['ch_names'])}. Name those to search with --channels."
        )
    return sensors_of(info, names, modalities[0] if len(set(modalities)) == 1 else "both")


def _named(info: mne.Info, channels: Sequence[str], say: Say) -> list[str]:
    found = {wanted: find_channel(wanted, info["ch_names"]) for wanted in channels}
    if missing := [wanted for wanted, name in found.items() if name is None]:
        raise InputError(f"There is no channel {listed(missing)}. Choose from: {listed(info['ch_names'], 40)}.")
    if renamed := [f"{wanted} is {name}" for wanted, name in found.items() if wanted != name]:
        say(f"Channels matched by name: {listed(renamed)}.")
    return [name for name in info["ch_names"] if name in found.values()]


def _brain(info: mne.Info, by_name: bool, say: Say) -> list[str]:
    """Files and streams often type every channel as EEG, so names decide among those that have no position."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    typed = [name for name, kind in types.items() if kind in BRAIN_TYPES]
    placed = {channel["ch_name"] for channel in info["chs"] if has_position(channel)}
    eeg = [name for name in typed if by_name and types[name] == "eeg"]
    strangers = {name for name in eeg if is_not_brain(name)}
    if any(electrode_of(name) for name in eeg):
        strangers |= {name for name in eeg if not (electrode_of(name) or is_numbered(name) or name in placed)}
    if left := [name for name in typed if name in strangers]:
        say(f"Left out, as their names are not those of EEG electrodes: {listed(left)}. --channels overrides this.")
    if bad := [name for name in typed if name in info["bads"]]:
        say(f"Left out, as they are marked bad: {listed(bad)}.")
    return [name for name in typed if name not in strangers and name not in info["bads"]]
