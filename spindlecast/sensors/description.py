"""The channel description that LSL streams and XDF files carry, as an `mne.Info`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np

from spindlecast.block import Array
from spindlecast.sensors.limits import check_size
from spindlecast.sensors.names import unique_names
from spindlecast.sensors.units import unit_factor

_TYPES = {name: name for name in ("eeg", "mag", "grad", "ecog", "seeg", "dbs", "eog", "ecg", "emg", "stim")} | {
    "meg": "mag",
    "megmag": "mag",
    "meggrad": "grad",
    "meggradplanar": "grad",
    "exg": "eeg",
    "electrode": "eeg",
}
_SIGNAL_STREAMS = ("", "eeg", "exg", "psg", "signal", "signals", "data", "raw")


@dataclass(frozen=True)
class Description:
    """What a stream says of itself. Every part but the count and the rate may be missing.

    channels: the text fields of each channel, by lower-case tag. "loc" holds MNE's 12 numbers, parted by spaces.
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
        default = "eeg" if kind in _SIGNAL_STREAMS or "eeg" in kind else _TYPES.get(kind, "misc")
        types = [_TYPES.get(own.lower(), "misc") if own else default for own in self.column("type")]
        info = mne.create_info(unique_names(self.column("label")), sfreq or self.sfreq, types, verbose="error")
        for channel, loc, coil in zip(info["chs"], self.column("loc"), self.column("coil_type"), strict=True):
            if (numbers := _numbers(loc, 12)) is not None:
                channel["loc"][:] = numbers
            if coil.isdecimal():
                channel["coil_type"] = int(coil)
        statuses = zip(info["ch_names"], self.column("status"), strict=True)
        info["bads"] = [name for name, status in statuses if status.lower() == "bad"]
        if (transform := _numbers(self.dev_head_t, 16)) is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", transform.reshape(4, 4))
        return info


def _numbers(text: str, count: int) -> Array | None:
    try:
        numbers = np.array(text.split(), float)
    except ValueError:
        return None
    return numbers if len(numbers) == count else None


def joined(parts: Sequence[Description]) -> Description:
    """The channels of all, in their order, at the rate of the first."""
    if len(parts) == 1:
        return parts[0]
    channels = [
        {tag: values[index] for tag, values in columns.items()} | {"type": kind}
        for part in parts
        for columns in [{tag: part.column(tag) for tag in ("label", "unit", "loc", "coil_type", "status")}]
        for index, kind in enumerate(part.info().get_channel_types())
    ]
    return Description("", parts[0].sfreq, len(channels), channels, max((part.dev_head_t for part in parts), key=len))
