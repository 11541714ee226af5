"""The channel description that LSL streams and XDF files carry, as an `mne.Info`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.sensors.facts import ChannelFacts, with_facts
from spindlecast.sensors.limits import check_size
from spindlecast.sensors.names import electrode_of, unique_names
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.units import unit_factor

CTF_GRADIOMETER = 5001
_TYPES = {name: name for name in ("eeg", "mag", "grad", "ecog", "seeg", "dbs", "eog", "ecg", "emg", "stim")} | {
    "meg": "mag",
    "megmag": "mag",
    "meggrad": "grad",
    "meggradplanar": "grad",
    "meggradaxial": "mag",  # as in MNE, since they measure in tesla
    "megrefmag": "ref_meg",
    "megrefgradaxial": "ref_meg",
    "ref_meg": "ref_meg",
    "exg": "eeg",
    "electrode": "eeg",
}
_UNTYPED = ("", "signal", "signals", "biosignal", "data", "raw", "psg", "unknown", "unspecified", "n/a", "none")
_TAGS = ("label", "unit", "loc", "xyz", "coil_type", "status")


@dataclass(frozen=True)
class StreamDescription:
    """What a stream says of itself. Every part but the count and the rate may be missing.

    channels: the text fields of each channel, by lower-case tag. "loc" holds MNE's 12 numbers, parted by spaces,
        and "xyz" the three of XDF's <location>.
    dev_head_t: the 16 numbers of the MEG head position, parted by spaces.
    """

    kind: str
    sfreq: float
    n_channels: int
    channels: Sequence[Mapping[str, str]] = field(default_factory=list)
    dev_head_t: str = ""

    def column(self, tag: str) -> list[str]:
        given = [channel.get(tag, "").strip() for channel in self.channels[: self.n_channels]]
        return given + [""] * (self.n_channels - len(given))

    def declared(self) -> Array:
        """Each channel's factor to MNE's units; NaN where it names no known unit."""
        return np.array([unit_factor(unit) or np.nan for unit in self.column("unit")])

    def info(self, sfreq: float | None = None) -> mne.Info:
        check_size(self.n_channels, sfreq or self.sfreq)
        kind = self.kind.strip().lower()
        names, stated = unique_names(self.column("label")), [text.lower() for text in self.column("type")]
        types = [_type_of(name, text, kind) for name, text in zip(names, stated, strict=True)]
        info = mne.create_info(names, sfreq or self.sfreq, types, verbose="error")
        for channel, loc, coil in zip(info["chs"], self.column("loc"), self.column("coil_type"), strict=True):
            if (numbers := _numbers(loc, 12)) is not None:
                channel["loc"][:] = numbers
            if coil.isdecimal():
                channel["coil_type"] = int(coil)
        eeg = [(info["chs"][index], text) for index, text in enumerate(self.column("xyz")) if types[index] == "eeg"]
        loose = [(channel, xyz) for channel, text in eeg if (xyz := _numbers(text, 3)) is not None and xyz.any()]
        loose = [] if any(has_position(channel) for channel, _ in eeg) else loose
        for channel, xyz in loose:
            channel["loc"][:3] = xyz / 1e3
        coils = [
            channel["coil_type"]
            for channel, given in zip(info["chs"], self.column("coil_type"), strict=True)
            if given.isdecimal()
        ]
        with_facts(info, ChannelFacts(tuple(self.column("unit")), loose=bool(loose), compensation=_grade(coils)))
        statuses = zip(info["ch_names"], self.column("status"), strict=True)
        info["bads"] = [name for name, status in statuses if status.lower() == "bad"]
        if (transform := _numbers(self.dev_head_t, 16)) is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", transform.reshape(4, 4))
        return info


def _type_of(name: str, stated: str, stream: str) -> str:
    """stated, stream: the types that the channel and its stream give."""
    text = stream if stated in _UNTYPED else stated
    if text in _TYPES:
        return _TYPES[text]
    return "eeg" if text in _UNTYPED or "eeg" in text or (stated in _UNTYPED and electrode_of(name)) else "misc"


def _grade(coils: Sequence[int]) -> int | None:
    """MNE keeps CTF's compensation in the upper half of a gradiometer's coil type."""
    return next((coil >> 16 for coil in coils if coil & 0xFFFF == CTF_GRADIOMETER), None)


def position_text(parts: Mapping[str, str]) -> str:
    """A channel's "xyz", from the children of its <location> by lower-case tag."""
    return " ".join(parts.get(axis, "").strip().replace(",", ".") for axis in "xyz")


def _numbers(text: str, count: int) -> Array | None:
    try:
        numbers = np.array(text.split(), float)
    except ValueError:
        return None
    return numbers if len(numbers) == count else None


def joined(parts: Sequence[StreamDescription]) -> StreamDescription:
    """The channels of all, in their order, at the rate of the first."""
    if len(parts) == 1:
        return parts[0]
    channels = [
        {tag: values[index] for tag, values in columns.items()} | {"type": kind}
        for part in parts
        for columns in [{tag: part.column(tag) for tag in _TAGS}]
        for index, kind in enumerate(part.info().get_channel_types())
    ]
    return StreamDescription(
        "", parts[0].sfreq, len(channels), channels, max((part.dev_head_t for part in parts), key=len)
    )
