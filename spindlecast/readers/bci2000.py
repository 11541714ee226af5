"""BCI2000's .dat. MNE gives the amplifier's counts, and passes over the header's names, offsets and gains."""

import re
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from spindlecast.readers.scales import RawScaled
from spindlecast.sensors.names import unique_names
from spindlecast.sensors.units import unit_factor

_QUANTITY = re.compile(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?)(\w*)", re.IGNORECASE)


def read_bci2000(path: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_bci2k(path, preload=True).pick("eeg")
    with path.open("rb") as file:
        length = re.search(rb"HeaderLen=\s*(\d+)", file.readline())
        header = file.read(int(length[1]) - file.tell() if length else 0).decode("latin-1")

    def listing(parameter: str) -> list[str]:
        """One value for each channel, after their count or their labels in braces."""
        line = re.search(rf"\s{parameter}=\s*(?:(\d+)|\{{[^}}]*\}})(.*?)(//|$)", header, re.MULTILINE)
        values = line[2].split()[: int(line[1]) if line[1] else None] if line else []
        return (values + [""] * len(raw.ch_names))[: len(raw.ch_names)]

    names = [
        unquote(name.strip("%")) or given for name, given in zip(listing("ChannelNames"), raw.ch_names, strict=True)
    ]
    offsets = [float(parts[1]) if (parts := _QUANTITY.fullmatch(text)) else 0.0 for text in listing("SourceChOffset")]
    gains = np.array([_volts(text) for text in listing("SourceChGain")])
    microvolts = (raw.get_data() - np.array(offsets)[:, None]) * np.nan_to_num(1e6 * gains, nan=1.0)[:, None]
    info = mne.create_info(unique_names(names), raw.info["sfreq"], "eeg")
    return RawScaled(microvolts, info, np.where(np.isnan(gains), np.nan, 1e-6))


def _volts(gain: str) -> float:
    """Of one count. A bare number is in µV."""
    parts = _QUANTITY.fullmatch(gain)
    factor = parts and unit_factor(parts[2].replace("mu", "u") or "uV")
    return float(parts[1]) * factor if parts and factor else np.nan
