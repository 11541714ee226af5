"""What the sidecars of a BIDS recording say of its channels."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.errors import InputError, listed
from spindlecast.base.textfile import find_column, is_total, letters, read_rows, say_total
from spindlecast.replay.recording import Recording
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import axes_of, coordinates_of
from spindlecast.sensors.electrode_table import read_cap
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.names import find_channel
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.sidecars import inherited, sidecar

TYPES = {name: name for name in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")} | {"heog": "eog", "veog": "eog"}


def _name_of(path: Path) -> str:
    return path.name.partition(".")[0]


def is_bids(path: Path) -> bool:
    return re.fullmatch(r"sub-.+_(eeg|meg|ieeg)", _name_of(path)) is not None


def events_of(path: Path) -> Path | None:
    """The table of events beside a BIDS recording."""
    events = path.with_name(re.sub(r"_split-\d+", "", path.stem.rpartition("_")[0]) + "_events.tsv")
    return events if is_bids(path) and events.is_file() else None


def passed_over_events(path: Path) -> list[str]:
    """Words for the user who gives no hypnogram."""
    events = events_of(path)
    return [f"{events.name} is passed over. If it holds sleep stages, give it with --hypnogram."] if events else []


def sidecars_of(path: Path) -> list[Path]:
    """Those that a replay may read."""
    endings = ("channels.tsv", "electrodes.tsv", "coordsystem.json", "events.json")
    return [file for ending in endings for file in inherited(path, ending)] if is_bids(path) else []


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
    if tables := inherited(path, "electrodes.tsv"):
        tables = [table for table in tables if table.parent == tables[0].parent]
        if _name_of(path).endswith("_ieeg"):
            with_facts(info, facts_of(info)._replace(contact_tables=tuple(tables)))
        else:
            _place_electrodes(info, tables, say)
    return replace(recording, info=info)


def _place_electrodes(info: mne.Info, tables: list[Path], say: Say) -> None:
    """Unless the recording has positions of its own. Of tables in several spaces, one with known axes is taken."""
    eeg = [channel for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True) if kind == "eeg"]
    if not eeg or (any(map(has_position, eeg)) and facts_of(info).axes):
        return
    try:
        table = max(tables, key=lambda table: axes_of(coordinates_of(table).system) is not None)
        places, has_axes = read_cap(table, [channel["ch_name"] for channel in eeg], say)
    except InputError as error:
        say(f"The positions are passed over. {error}")
        return
    for channel in eeg:
        channel["loc"][:3] = places.get(channel["ch_name"], np.full(3, np.nan)) / 1e3
    with_facts(info, facts_of(info)._replace(loose=True, axes="ras" if has_axes else None))
    say(f"{len(places)} electrode(s) take their positions from {table.name}.")


def _read_channels(path: Path, names: list[str], say: Say) -> tuple[dict[str, str], set[str]]:
    """The type of each channel that is neither MEG nor untyped, and those that are marked bad."""
    rows = list(read_rows(path, "table of channels"))
    top = next((index for index, (_, cells) in enumerate(rows) if find_column(cells, "name") is not None), None)
    if top is None:
        raise InputError(f'{path} has no column "name". Mend it, or move it away.')
    types, bads, strangers = {}, set(), []
    for line, cells in rows[top + 1 :]:
        row = dict(zip((title.lower() for title in rows[top][1]), cells, strict=False))
        if (name := find_channel(row.get("name", ""), names)) is None:
            if is_total(cells):
                say_total((line, cells), path, say)
            else:
                strangers.append(row.get("name", ""))
            continue
        kind = letters(row.get("type", ""))
        if kind not in ("", "na") and not kind.startswith("meg"):  # a MEG file knows its coils better
            types[name] = TYPES.get(kind, "stim" if kind == "trig" else "misc")
        if letters(row.get("status", "")) == "bad":
            bads.add(name)
    if strangers:
        say(f"Passed over in {path.name}, as no such channel is read: {listed(strangers)}.")
    return types, bads
