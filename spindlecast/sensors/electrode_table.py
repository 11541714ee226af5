"""Tables of electrode positions, such as the electrodes.tsv of BIDS."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.base.textfile import find_column, is_total, read_rows, say_total, to_number
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import axes_by_landmarks, axes_of, coordinates_of

LANDMARKS = ("bregma", "lambda", "nasion", "inion", "nas", "lpa", "rpa")
NO_POSITION = ("", "n/a", "na", "nan")


def read_electrodes(
    path: Path, channels: Sequence[str] | None = None, say: Say = lambda note: None
) -> dict[str, Array]:
    """The position of each of these channels that the table has, or of all its rows, in its own unit.

    That is mm where a coordsystem.json of BIDS tells the unit.

    Its columns are a name, and x, y and z; those three may share an ending, as in X-MRI or x (mm). A bipolar
    channel such as "G1-G2" lies midway between its two contacts.
    """
    rows = list(read_rows(path, "table of electrodes"))
    start = next((index for index, (_, cells) in enumerate(rows) if _axes(cells)), None)
    if start is None:
        raise InputError(f"{path} has no columns x, y and z. Give a table with the titles name, x, y and z.")
    header = rows[start][1]
    columns = [find_column(header, "name", "label", "electrode", "channel") or 0, *_axes(header)]
    table: dict[str, Array] = {}
    names, scale = [], coordinates_of(path).millimetres or 1.0
    for line, cells in rows[start + 1 :]:
        name, *values = (cells[column] if column < len(cells) else "?" for column in columns)
        if is_total(cells) and name not in (channels or ()):
            say_total((line, cells), path, say)
            continue
        if not name or any(value.lower() in NO_POSITION for value in values):
            continue
        position = np.array([to_number(value) for value in values], float)
        if not np.isfinite(position).all() or _key(name) in table:
            cause = f"repeats {name}" if _key(name) in table else "has no x, y and z"
            raise InputError(f"Line {line} of {path} {cause}. Mend it, or write n/a for an unknown position.")
        table[_key(name)] = position * scale
        names += [name] * (name.lower() not in LANDMARKS)

    placed, channels = {}, names if channels is None else channels
    for channel in channels:
        ends = [table.get(_key(part)) for part in channel.split("-")]
        known = [table[_key(channel)]] if _key(channel) in table else [end for end in ends if end is not None]
        if known and (_key(channel) in table or ends[0] is not None):
            placed[channel] = np.mean(known, axis=0)
    if not placed:
        raise InputError(f"{path} places none of the channels ({listed(channels)}). Use the same names in both.")
    return placed


def read_cap(path: Path, channels: Sequence[str] | None, say: Say) -> tuple[dict[str, Array], bool]:
    """As `read_electrodes`, with x to the right and y to the nose; and whether the axes are known to be so.

    The coordinate system tells that, or else the nasion and the ears do.
    """
    places, coordinates = read_electrodes(path, channels, say), coordinates_of(path)
    axes = axes_of(coordinates.system)
    if axes is None:
        landmarks = dict(coordinates.landmarks)
        with suppress(InputError):
            landmarks = landmarks or read_electrodes(path, ("nasion", "nas", "lpa", "rpa"))
        axes = axes_by_landmarks(landmarks)
    return (places, False) if axes is None else ({name: place @ axes for name, place in places.items()}, True)


def _key(name: str) -> str:
    return re.sub(r"^(eeg|ecog|seeg|pol)[ _:]+|\s", "", name.strip().lower())


def _axes(header: list[str]) -> list[int]:
    titles = [title.lower() for title in header]
    endings = sorted((title[1:] for title in titles if title.startswith("x")), key=len)
    found = next((end for end in endings if f"y{end}" in titles and f"z{end}" in titles), None)
    return [] if found is None else [titles.index(axis + found) for axis in "xyz"]
