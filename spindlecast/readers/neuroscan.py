"""Neuroscan's CNT. Its header does not say how wide a sample is, and often counts the samples wrongly."""

import struct
from pathlib import Path
from typing import BinaryIO

import mne
import numpy as np

from spindlecast.sensors.choice import Say

HEADER, CHANNEL_HEADER = 900, 75  # bytes
N_CHANNELS_AT, N_SAMPLES_AT, EVENTS_AT = 370, 864, 886
LARGEST = 2e9  # bytes, past which the place of the events does not fit its field
PROBE_VALUES = 1 << 18


def read_neuroscan(path: Path, say: Say) -> mne.io.BaseRaw:
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER).ljust(HEADER, b"\0")
        (n_channels,) = struct.unpack_from("<H", header, N_CHANNELS_AT)
        (stated,), (events,) = (struct.unpack_from("<i", header, place) for place in (N_SAMPLES_AT, EVENTS_AT))
        first, end = HEADER + CHANNEL_HEADER * n_channels, events if size < LARGEST else size
        if not n_channels or not first < end <= size:
            raise ValueError("it is cut off, or its header is not Neuroscan's")
        fitting = [width for width in (2, 4) if stated * n_channels * width == end - first]
        width = fitting[0] if fitting else _width_by_signal(file, n_channels, first, end)
    present = (end - first) // (n_channels * width)
    if size < LARGEST and 0 < stated != present:
        say(f"The header of {path.name} counts {stated} samples, and there is room for {present}. The fewer are read.")
    raw = mne.io.read_raw_cnt(
        path,
        data_format=f"int{8 * width}",
        date_format="dd/mm/yy" if _is_day_first(header) else "mm/dd/yy",
        recompute_n_samples=size < LARGEST and not 0 < stated <= present,
    )
    return raw.set_montage(None)  # MNE makes its positions up from the channels' places on the screen


def _is_day_first(header: bytes) -> bool:
    first = header[225:227]
    return first.isdigit() and int(first) > 12


def _width_by_signal(file: BinaryIO, n_channels: int, first: int, end: int) -> int:
    """Read as values of four bytes: if they are, their upper halves hardly change from one sample to the next."""
    frame = 4 * n_channels
    n_frames = min((end - first) // frame, PROBE_VALUES // n_channels)
    file.seek(first + ((end - first) // frame - n_frames) // 2 * frame)
    halves = np.frombuffer(file.read(n_frames * frame), "<i2").reshape(n_frames, n_channels, 2)
    lower, upper = np.abs(np.diff(halves.astype(float), axis=0)).sum((0, 1))
    return 4 if 4 * upper < lower else 2
