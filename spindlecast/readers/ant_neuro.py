"""ANT Neuro's CNT. MNE asks antio for the sleeper's birthday, which ends the process if the file has no such chunk."""

from pathlib import Path

import mne
import numpy as np

from spindlecast.readers.scales import RawScaled
from spindlecast.sensors.names import unique_names
from spindlecast.sensors.units import unit_factor


def read_ant_neuro(path: Path) -> mne.io.BaseRaw:
    if b"info" in _chunk_names(path):
        return mne.io.read_raw_ant(path)
    import antio.parser

    file = antio.read_cnt(path)
    names, units, *_ = antio.parser.read_info(file)
    info = mne.create_info(unique_names(names), file.get_sample_frequency(), "eeg")
    return RawScaled(antio.parser.read_data(file), info, np.array([unit_factor(unit) or np.nan for unit in units]))


def _chunk_names(path: Path) -> list[bytes]:
    """Of a RIFF file's top level. Each chunk is a name, a length, and that many bytes with padding to an even count."""
    names, size = [], path.stat().st_size
    with path.open("rb") as file:
        width = 8 if file.read(4) == b"RF64" else 4
        place = 8 + width
        while place + 4 + width <= size:
            file.seek(place)
            names.append(file.read(4))
            length = int.from_bytes(file.read(width), "little")
            place += 4 + width + length + length % 2
    if b"eeph" not in names:
        raise ValueError("it is cut off, or was not closed")
    return names
