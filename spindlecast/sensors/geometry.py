"""What a stream does not say of its sensors, taken from the user, a FIF file or a head."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import mne

from spindlecast.base.errors import InputError, listed
from spindlecast.sensors.choice import Say
from spindlecast.sensors.facts import facts_of
from spindlecast.sensors.names import find_channel
from spindlecast.sensors.units import MEG_TYPES


def with_names(info: mne.Info, names: Sequence[str], say: Say) -> mne.Info:
    """names: for all channels in their order, or for all that have no label."""
    unnamed = [name for number, name in enumerate(info["ch_names"], 1) if name == f"ch{number}"]
    old = info["ch_names"] if len(names) == info["nchan"] else unnamed
    if len(names) != len(old):
        raise InputError(
            f"--names gives {len(names)} name(s), and the input has {info['nchan']} channel(s), {len(unnamed)} of them "
            "without a label. Name all, or all of those, in their order."
        )
    mapping, info = dict(zip(old, names, strict=True)), info.copy()
    if len({mapping.get(name, name) for name in info["ch_names"]}) < info["nchan"]:
        raise InputError("With --names, two channels would have one name. Give each its own.")
    mne.rename_channels(info, mapping, verbose="error")
    say(f"Channels named: {listed([f'{before} is {after}' for before, after in mapping.items()])}.")
    return info


def with_types(info: mne.Info, types: dict[str, str]) -> mne.Info:
    """Streams often call all MEG "MEG", or everything EEG."""
    found = {spelt: kind for name, kind in types.items() if (spelt := find_channel(name, info["ch_names"]))}
    return info.copy().set_channel_types(found, on_unit_change="ignore", verbose="error")


def with_geometry(info: mne.Info, path: Path, say: Say) -> mne.Info:
    """The info with the file's sensors, head position, digitised points, projectors, bad marks and SSS history."""
    try:
        source = mne.io.read_info(path, verbose="error")
    except Exception as error:
        cause = f"cannot be read as FIF ({error})" if path.exists() else "does not exist"
        raise InputError(f"--geometry {path} {cause}. Give a FIF recorded with these sensors.") from error
    found = {name: counterpart for name in source["ch_names"] if (counterpart := find_channel(name, info["ch_names"]))}
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    if missing := [name for name, kind in types if kind in MEG_TYPES and name not in found.values()]:
        raise InputError(f"--geometry {path} lacks {listed(missing)}. Give a FIF with the input's channel names.")
    if not found:
        raise InputError(f"--geometry {path} has none of the input's channels. Give a FIF with the same names.")
    if (grade := facts_of(info).compensation) not in (None, source.compensation_grade or 0):
        raise InputError(
            f"--geometry {path} has CTF compensation grade {source.compensation_grade or 0}, and the stream {grade}. "
            "Give a FIF with the stream's grade."
        )
    mne.rename_channels(source, found, verbose="error")

    info, names = info.copy(), set(found.values())
    with info._unlock():  # MNE has no public way to give an info another's geometry
        for channel in source["chs"]:
            if channel["ch_name"] in names:
                counterpart = info["chs"][info["ch_names"].index(channel["ch_name"])]
                counterpart.update(
                    {key: deepcopy(channel[key]) for key in ("kind", "coil_type", "loc", "unit", "coord_frame")}
                )
        for key in ("dev_head_t", "dig", "projs", "proc_history", "comps"):
            info[key] = source[key]
        if not all(name in names for compensation in source["comps"] for name in compensation["data"]["col_names"]):
            info["comps"] = []
    info["bads"] = [
        name for name in info["ch_names"] if name in info["bads"] or (name in names and name in source["bads"])
    ]
    say(f"{len(found)} channel(s) take their geometry from {path.name}.")
    return info
