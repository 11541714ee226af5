"""Positions for caps whose channels are only numbered: one of MNE's montages, or a file."""

import re
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.base.extras import need_for_format
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import coordinates_of
from spindlecast.sensors.electrode_table import read_cap
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.names import electrodes_among

NUMBERED = (
    "GSN-HydroCel-32", "GSN-HydroCel-64_1.0", "GSN-HydroCel-65_1.0", "GSN-HydroCel-128", "GSN-HydroCel-129",
    "GSN-HydroCel-256", "GSN-HydroCel-257", "biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256",
)  # fmt: skip
FEWEST_NUMBERED = 28
BY_SOCKET = ("biosemi16", "biosemi32", "biosemi64")  # MNE lists their electrodes in the order of the sockets A1 to B32
FORMER_NAMES = {"standard_1005": "colin27_1005", "standard_1020": "colin27_1020"}
IN_XML = {".bvef": "BrainVision", ".bvct": "CapTrak", ".xml": "EGI"}
READERS = {".fif": "read_dig_fif", ".bvct": "read_dig_captrak", ".xml": "read_dig_egi"}
REFERENCES = ("vref", "vertexreference")  # EGI's names for Cz


def builtin_montage(name: str) -> str | None:
    names = {known.lower(): known for known in mne.channels.get_builtin_montages()} | FORMER_NAMES
    return names.get(name.strip().lower())


def with_montage(info: mne.Info, montage: str, say: Say) -> mne.Info:
    """The info with these positions for its EEG channels. Others that are typed EEG have none."""
    info, eeg = info.copy(), [info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    positions, has_axes = _positions(montage, say)
    places = _places(montage, positions, eeg)
    if len(places) < min(4, len(eeg)) or 2 * len(places) < min(len(eeg), len(positions)):
        better = f" {fitting} fits its names." if (fitting := fitting_montage(eeg)) else ""
        raise InputError(
            f"--montage {montage} places only {len(places)} of the channels ({listed(eeg, 6)}).{better} Give the cap's "
            "own montage, or its names with --names."
        )
    for channel in (channel for channel in info["chs"] if channel["ch_name"] in eeg):
        channel["loc"][:] = np.append(places.get(channel["ch_name"], np.full(3, np.nan)), np.zeros(9))
    if not len(mne.pick_types(info, meg=True, exclude=())):
        with info._unlock():
            info["dig"] = None  # or the template would be fitted to the points that have been replaced
    say(f"{len(places)} electrode(s) take their positions from the montage {Path(montage).name}.")
    return with_facts(info, facts_of(info)._replace(loose=True, axes="ras" if has_axes else None))


def fitting_montage(channels: list[str]) -> str | None:
    """The numbered cap that has the most of these channels, and hardly any more, if there is one."""
    if len(channels) < FEWEST_NUMBERED or 2 * len(electrodes_among(channels)) > len(channels):
        return None
    caps = {name: _builtin_positions(name) for name in NUMBERED}
    counts = {name: (len(_places(name, positions, channels)), len(positions)) for name, positions in caps.items()}
    best = max(counts, key=lambda name: (counts[name][0], -counts[name][1]))
    return best if counts[best][0] >= 0.9 * max(counts[best][1], len(channels) - 8) else None


def usual_places(channels: list[str]) -> dict[str, Array]:
    """Where these channels lie in the numbered cap that their names fit. Empty if they fit none."""
    montage = fitting_montage(channels)
    return _places(montage, _builtin_positions(montage), channels) if montage else {}


def _places(montage: str, positions: dict[str, Array], channels: list[str]) -> dict[str, Array]:
    electrodes = electrodes_among(channels)
    keyed = {_key(name): place for name, place in positions.items()}
    if builtin_montage(montage) in BY_SOCKET and not electrodes:
        keyed = {f"{'ab'[number // 32]}{number % 32 + 1}": place for number, place in enumerate(positions.values())}
    aliases = {channel: electrode.name.lower() for channel, electrode in electrodes.items()}
    aliases |= {channel: "cz" for channel in channels if _key(channel) in (*REFERENCES, f"e{len(positions)}")}
    found = {channel: keyed.get(_key(channel), keyed.get(aliases.get(channel, ""))) for channel in channels}
    return {channel: place for channel, place in found.items() if place is not None}


def _key(name: str) -> str:
    """ "1-A1" is BioSemi's A1 on the first box, and "EEG 007" is EEG7."""
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", re.sub(r"^\d-|^eeg (?=[a-z])|[\s_.]", "", name.lower()))


def _positions(montage: str, say: Say) -> tuple[dict[str, Array], bool]:
    """With x to the right and y to the nose; and whether that is so, or the file's axes are unknown."""
    path, suffix = Path(montage), Path(montage).suffix.lower()
    if name := builtin_montage(montage):
        return _builtin_positions(name), True
    if not path.is_file():
        raise InputError(
            f"--montage {montage} is neither a file nor one of MNE's montages. Choose from: "
            f"{listed(mne.channels.get_builtin_montages(), 40)}."
        )
    if suffix in (".tsv", ".csv", ".txt"):
        try:
            places, has_axes = read_cap(path, None, say)
            return places, has_axes or not coordinates_of(path).system  # a plain table is to have our axes
        except InputError:
            if suffix != ".txt":  # which may hold angles, as MNE reads them
                raise
    if suffix in IN_XML:
        need_for_format("defusedxml", path, IN_XML[suffix])
    try:
        read = getattr(mne.channels, READERS.get(suffix, "read_custom_montage"))(path)
    except Exception as error:
        raise InputError(
            f"--montage {path} cannot be read ({error}). Give a table of name, x, y and z, or a file of positions "
            "that MNE reads, such as .sfp, .elc, .loc or .bvef."
        ) from error
    return _in_head_axes(read), True


def _builtin_positions(name: str) -> dict[str, Array]:
    return _in_head_axes(mne.channels.make_standard_montage(name))


def _in_head_axes(montage: mne.channels.DigMontage) -> dict[str, Array]:
    if all(montage.get_positions()[point] is not None for point in ("nasion", "lpa", "rpa")):
        montage = mne.channels.transform_to_head(montage)
    return {name: place for name, place in montage.get_positions()["ch_pos"].items() if np.isfinite(place).all()}
