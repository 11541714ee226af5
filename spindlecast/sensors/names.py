"""What a channel's name says about it."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import mne

from spindlecast.base.errors import InputError, listed

MONTAGE = "fsaverage_1005"
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}

_NOT_BRAIN = re.compile(
    r"eog|e[ck]g|emg|resp|flow|thor|abdo|chest|chin|snor|pulse|plet|s[ap]o2|temp(?!or)|batter|counter|gyro|accel|trig"
    r"|status|marker|event|photic|heart|position|nasal|cannula|therm|sound|pressure|imped|quality|effort|activity"
    r"|(?<![a-z])(air|light|ppg|eda|mic|[a-z]?pap|(et|tc)?co2|ox|h\.?r|ibi|erg|analog|digital|packet)(?![a-z])"
    r"|^(loc|roc|leg|pol|aux|acc|sti|exg|dc|gsr|time|pos|other)(?![a-z])|^e[12][-:/ ]?[am][12]$"
)
_LETTERED = re.compile(r"(?:eeg )?(?:\d-)?([a-h])(\d+)")
_NUMBERED = re.compile(r"(\d-)?(eeg|e|ch|chan|channel|[a-h])?[ _.:-]*\d+")


class Electrode(NamedTuple):
    name: str  # as in the 10-05 system
    reference: str  # lower case; empty if the channel's name gives none


@cache
def _standard_names() -> dict[str, str]:
    names = {name.lower(): name for name in mne.channels.make_standard_montage(MONTAGE).ch_names}
    return names | {old: names[new] for old, new in OLD_NAMES.items()}


def electrode_of(channel: str) -> Electrode | None:
    """The 10-05 electrode in a name such as "EEG C3-A2", "C3:M2", "Fc5.", "FP1" or "T3"."""
    text = re.sub(r"^eeg[ _.:-]*", "", channel.strip().lower()).rstrip(". ")
    parts = re.fullmatch(r"([a-z]+(?:\d+h?|z))(?:[ _:/-]+(.*)|([am][12]))?", text)
    if parts is None or parts[1] not in _standard_names():
        return None
    return Electrode(_standard_names()[parts[1]], parts[2] or parts[3] or "")


def electrodes_among(channels: Sequence[str]) -> dict[str, Electrode]:
    """`electrode_of` for a whole cap. In one that is numbered A1 to H32, as BioSemi's are, "C3" is only a socket."""
    sockets = {name: parts for name in channels if (parts := _LETTERED.fullmatch(name.strip().lower()))}
    is_lettered = sum(parts[1] in "bd" or (parts[1] == "a" and int(parts[2]) > 2) for parts in sockets.values()) >= 4
    names = [name for name in channels if not (is_lettered and name in sockets)]
    return {name: electrode for name in names if (electrode := electrode_of(name))}


def is_not_brain(channel: str) -> bool:
    return _NOT_BRAIN.search(channel.strip().lower()) is not None


def is_numbered(channel: str) -> bool:
    """Whether the name is one of a high-density cap, such as "E17", "B12" or "EEG 004"."""
    return _NUMBERED.fullmatch(channel.strip().lower()) is not None


def find_channel(wanted: str, channels: Sequence[str]) -> str | None:
    """The channel that a name means: exactly, else in any letter case, else as the same electrode."""
    if wanted in channels:
        return wanted
    found = [name for name in channels if name.strip().lower() == wanted.strip().lower()]
    if not found and (target := electrode_of(wanted)):
        found = [
            name
            for name in channels
            if (electrode := electrode_of(name))
            and electrode.name == target.name
            and target.reference in ("", electrode.reference)
        ]
    if len(found) > 1:
        raise InputError(f"Channel {wanted!r} could be any of {listed(found)}. Give its full name.")
    return found[0] if found else None


def unique_names(labels: Sequence[str]) -> list[str]:
    """Number the channels that have no label, and tell apart those that share one."""
    names: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        name = label.strip() or f"ch{number}"
        while name in names:
            name = f"{name}#{number}"
        names[name] = None
    return list(names)
