"""Which channels of an input to use."""

from collections.abc import Callable, Sequence

import mne
import numpy as np

from spindlecast.errors import InputError, listed
from spindlecast.sensors.names import electrode_of, find_channel, is_not_brain, is_numbered
from spindlecast.sensors.units import BRAIN_TYPES, EEG_TYPES, MEG_TYPES

Say = Callable[[str], None]


def has_position(channel: dict[str, np.ndarray]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def choose_sensors(info: mne.Info, modality: str | None, channels: Sequence[str], say: Say) -> list[str]:
    """The named channels, or else every good EEG and MEG channel of the modality. Says what it leaves out."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = _named(info, channels, say) if channels else _brain(info, types, say)
    meg = [name for name in names if types[name] in MEG_TYPES]
    eeg = [name for name in names if types[name] not in MEG_TYPES]
    for kind, present in (("eeg", eeg), ("meg", meg)):
        if modality in (kind, "both") and not present:
            raise InputError(f"--modality {modality} needs {kind.upper()} channels, and there are none. Leave it out.")
    if not names:
        raise InputError(
            f"No good EEG or MEG channel is among {listed(info['ch_names'])}. Name those to search with --channels."
        )
    return {"eeg": eeg, "meg": meg}.get(modality or "both", names)


def _named(info: mne.Info, channels: Sequence[str], say: Say) -> list[str]:
    found = {wanted: find_channel(wanted, info["ch_names"]) for wanted in channels}
    if missing := [wanted for wanted, name in found.items() if name is None]:
        raise InputError(f"There is no channel {listed(missing)}. Choose from: {listed(info['ch_names'], 40)}.")
    if renamed := [f"{wanted} is {name}" for wanted, name in found.items() if wanted != name]:
        say(f"Channels matched by name: {listed(renamed)}.")
    return [name for name in info["ch_names"] if name in found.values()]


def _brain(info: mne.Info, types: dict[str, str], say: Say) -> list[str]:
    """Files and streams often type every channel as EEG, so names decide among those that have no position."""
    typed = [name for name, kind in types.items() if kind in BRAIN_TYPES]
    placed = {channel["ch_name"] for channel in info["chs"] if has_position(channel)}
    eeg = [name for name in typed if types[name] in EEG_TYPES]
    strangers = {name for name in eeg if is_not_brain(name)}
    if any(electrode_of(name) for name in eeg):
        strangers |= {name for name in eeg if not (electrode_of(name) or is_numbered(name) or name in placed)}
    if left := [name for name in typed if name in strangers]:
        say(f"Left out, as their names are not those of EEG electrodes: {listed(left)}. --channels overrides this.")
    if bad := [name for name in typed if name in info["bads"]]:
        say(f"Left out, as they are marked bad: {listed(bad)}.")
    return [name for name in typed if name not in strangers and name not in info["bads"]]
