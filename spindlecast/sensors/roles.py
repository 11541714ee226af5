"""Whether a channel is EEG or MEG that can be searched, by its type, unit, rate and name together.

Files and streams often type every channel as EEG, so no one of the four can decide alone.
"""

import re
from collections.abc import Collection, Mapping

import mne
import numpy as np

from spindlecast.sensors.facts import facts_of
from spindlecast.sensors.names import electrode_of, electrodes_among, is_not_brain, is_numbered
from spindlecast.sensors.units import BRAIN_TYPES, unit_factor

USUAL_HIGHEST_HZ = 16.0  # of the bands
# Each ends "Left out, as ...".
BY_TYPE, BY_RATE, BY_UNIT = (
    "their type is neither EEG nor MEG",
    "they are sampled too slowly",
    "their unit is no voltage",
)
BY_NAME, MARKED_BAD = "their names are not those of EEG electrodes", "they are marked bad"

_OTHER_UNIT = re.compile(
    r"%|percent|bpm|1?/min|m?bar|[hk]?pa|[cm]m ?h(2o|g)|m?l/?(s|min)?|(°|deg).*|celsius|m?g|m/s.*|lux|db|k?ohms?|m?s|hz"
)


def has_position(channel: dict[str, np.ndarray]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def rates_of(info: mne.Info) -> dict[str, float]:
    """Hz at which each channel was sampled."""
    rates = facts_of(info).rates
    return dict(
        zip(info["ch_names"], rates if len(rates) == info["nchan"] else [info["sfreq"]] * info["nchan"], strict=True)
    )


def units_of(info: mne.Info) -> dict[str, str]:
    """As the input writes them; empty where it does not."""
    units = facts_of(info).units
    return dict(zip(info["ch_names"], units if len(units) == info["nchan"] else [""] * info["nchan"], strict=True))


def is_too_slow(rate: float, info: mne.Info, highest: float) -> bool:
    return bool(rate <= 2 * highest and rate < info["sfreq"])


def likely_eeg(units: Mapping[str, str], placed: Collection[str] = (), typed: bool = False) -> list[str]:
    """Of these channels, each with its unit. typed: a person has called them EEG, so an unknown name is no doubt."""
    named = {name for name in units if electrode_of(name) or "eeg" in name.lower()}
    electric = [name for name in units if name in named or not _OTHER_UNIT.fullmatch(units[name].strip().lower())]
    possible = [name for name in electric if not is_not_brain(name)]
    if not possible:  # the inputs of a board for any biosignal
        return [name for name in electric if re.fullmatch(r"exg[ _-]*(ch[a-z]*)?[ _-]*\d*", name.strip().lower())]
    if typed:
        return possible
    known = [name for name in possible if name in named or name in placed or is_numbered(name)]
    if named.intersection(possible) or 2 * len(known) > len(possible):
        return known
    return [name for name in possible if unit_factor(units[name])] or possible


def reasons_against(info: mne.Info, by_name: bool = True, highest: float = USUAL_HIGHEST_HZ) -> dict[str, str]:
    """For each channel that is not searched unless it is named, why. highest: the Hz that the bands reach."""
    types, rates, units = (
        dict(zip(info["ch_names"], info.get_channel_types(), strict=True)),
        rates_of(info),
        units_of(info),
    )
    reasons = {name: BY_TYPE for name, kind in types.items() if kind not in BRAIN_TYPES}
    eeg = {name: units[name] for name, kind in types.items() if by_name and kind == "eeg"}
    placed = {channel["ch_name"] for channel in info["chs"] if has_position(channel)}
    likely = set(likely_eeg(eeg, placed, facts_of(info).typed))
    for name in (name for name in types if name not in reasons):
        if name in eeg and name not in likely and not is_not_brain(name) and _OTHER_UNIT.fullmatch(eeg[name].lower()):
            reasons[name] = BY_UNIT
        elif name in eeg and name not in likely:
            reasons[name] = BY_NAME
        elif is_too_slow(rates[name], info, highest):
            reasons[name] = BY_RATE
        elif name in info["bads"]:
            reasons[name] = MARKED_BAD
    return reasons


def reasons_for(info: mne.Info) -> dict[str, str]:
    """What speaks for each channel, should it be searched."""
    electrodes, units, reasons = electrodes_among(info["ch_names"]), units_of(info), {}
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        name = channel["ch_name"]
        signs = [
            (kind != "eeg", f"typed {kind}"),
            (has_position(channel), "has a position"),
            (name in electrodes, f"electrode {electrodes[name].name if name in electrodes else ''}"),
            ("eeg" in name.lower(), "named EEG"),
            (is_numbered(name), "of a numbered cap"),
            (facts_of(info).typed, "typed EEG"),
            (unit_factor(units[name]), "a voltage, and nothing is more like EEG"),
        ]
        reasons[name] = next((words for holds, words in signs if holds), "nothing is more like EEG")
    return reasons
