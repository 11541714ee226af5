"""What the sidecars of a BIDS recording say of its channels."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spindlecast.base.errors import InputError, listed
from spindlecast.base.textfile import find_column, is_total, letters, read_rows
from spindlecast.replay.recording import Recording
from spindlecast.sensors.choice import Say
from spindlecast.sensors.electrode_table import read_electrodes
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.names import find_channel
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.sidecars import coordinates_of, sidecar

TYPES = {name: name for name in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")} | {"heog": "eog", "veog": "eog"}
NOSE_FIRST = ("eeglab", "eeglab-hj", "ctf", "4dbti", "kityokogawa")  # coordinate systems whose x points to the nose


def is_bids(path: Path) -> bool:
    return re.fullmatch(r"sub-.+_(eeg|meg|ieeg)", path.stem) is not None


def events_of(path: Path) -> Path | None:
    """The table of events beside a BIDS recording."""
    events = path.with_name(re.sub(r"_split-\d+", "", path.stem.rpartition("_")[0]) + "_events.tsv")
    return events if is_bids(path) and events.is_file() else None


def passed_over_events(path: Path) -> list[str]:
    """Words for the user who gives no hypnogram."""
    events = events_of(path)
    return [f"{events.name} is passed over. If it holds sleep stages, give it with --hypnogram."] if events else []


def sidecars_of(path: Path) -> list[Path]:
    """Those that `with_sidecars` may read."""
    found = [sidecar(path, ending) for ending in ("channels.tsv", "electrodes.tsv", "coordsystem.json")]
    return [file for file in found if file and is_bids(path)]


def with_sidecars(recording: Recording, path: Path, say: Say) -> Recording:
    info = recording.info.copy()
    if channels := sidecar(path, "channels.tsv"):
        types, bads = _read_channels(channels, info["ch_names"], say)
        before = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
        changed = {name: kind for name, kind in types.items() if kind != before[name]}
        projected = {name for projector in info["projs"] for name in projector["data"]["col_names"]}
        bads |= projected.intersection(changed)  # MNE does not let their type be changed
        free = {name: kind for name, kind in changed.items() if name not in projected}
        info.set_channel_types(free, on_unit_change="ignore", verbose="error")
        info["bads"] = [name for name in info["ch_names"] if name in bads or name in info["bads"]]
        with_facts(info, facts_of(info)._replace(typed=True))
        others = [f"{name} is {kind}" for name, kind in changed.items()]
        say(f"Types and bad marks are those of {channels.name}" + (f": {listed(others)}." if others else "."))
    eeg = [channel for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True) if kind == "eeg"]
    if eeg and not any(map(has_position, eeg)) and (electrodes := sidecar(path, "electrodes.tsv")):
        try:
            places = read_electrodes(electrodes, [channel["ch_name"] for channel in eeg])
        except InputError as error:
            say(f"The positions are passed over. {error}")
        else:
            is_turned = coordinates_of(electrodes).system.lower() in NOSE_FIRST
            for channel in (channel for channel in eeg if channel["ch_name"] in places):
                x, y, z = places[channel["ch_name"]]
                channel["loc"][:3] = np.array((-y, x, z) if is_turned else (x, y, z)) / 1e3
            with_facts(info, facts_of(info)._replace(loose=True))
            say(f"{len(places)} electrode(s) take their positions from {electrodes.name}.")
    return replace(recording, info=info)


def _read_channels(path: Path, names: list[str], say: Say) -> tuple[dict[str, str], set[str]]:
    """The type of each channel that is neither MEG nor untyped, and those that are marked bad."""
    rows = [cells for _, cells in read_rows(path, "table of channels")]
    top = next((index for index, cells in enumerate(rows) if find_column(cells, "name") is not None), None)
    if top is None:
        raise InputError(f'{path} has no column "name". Mend it, or move it away.')
    types, bads, strangers = {}, set(), []
    for cells in rows[top + 1 :]:
        row = dict(zip((title.lower() for title in rows[top]), cells, strict=False))
        if (name := find_channel(row.get("name", ""), names)) is None:
            strangers += [row.get("name", "")] * (not is_total(cells))
            continue
        kind = letters(row.get("type", ""))
        if kind not in ("", "na") and not kind.startswith("meg"):  # a MEG file knows its coils better
            types[name] = TYPES.get(kind, "stim" if kind == "trig" else "misc")
        if letters(row.get("status", "")) == "bad":
            bads.add(name)
    if strangers:
        say(f"Passed over in {path.name}, as no such channel is read: {listed(strangers)}.")
    return types, bads
