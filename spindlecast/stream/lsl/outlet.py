"""A recording as an LSL stream."""

import threading
import time
import uuid
from collections.abc import Iterable

import mne
import numpy as np

from spindlecast.base.block import Block
from spindlecast.base.errors import InputError
from spindlecast.sensors.choice import Say
from spindlecast.sensors.units import EEG_TYPES, MEG_TYPES
from spindlecast.stream.feed import paced
from spindlecast.stream.lsl.library import NO_LIBLSL

try:
    from mne_lsl import lsl
except (ImportError, OSError, RuntimeError) as error:
    raise InputError(NO_LIBLSL) from error

LINGER_S = 1.0  # liblsl drops what a receiver has not pulled when the outlet closes


def play(
    info: mne.Info, blocks: Iterable[Block], name: str, speed: float, wait: float, stop: threading.Event, progress: Say,
    at_once: float = 0.0, linger: float | None = LINGER_S,
) -> float:  # fmt: skip
    """Send blocks in V, T and T/m, once a receiver has connected or `wait` seconds have passed. Gives the seconds sent.

    Stamps follow the recording's own time, gaps included. At a speed other than 1 they part from the LSL clock.
    at_once: the first so many seconds are sent without waiting. linger: the seconds for which the stream stays up
    afterwards; None until `stop`.
    """
    outlet = lsl.StreamOutlet(stream_info(info, name, "float64"))
    progress(f"Stream {name!r} is up: {info['nchan']} channel(s) at {info['sfreq']:g} Hz")
    deadline = time.monotonic() + wait
    while not stop.is_set() and time.monotonic() < deadline and not outlet.wait_for_consumers(0.2):
        pass
    progress(f"Playing at {speed:g} times real time")
    start, count = lsl.local_clock(), 0
    for block in paced(blocks, info["sfreq"], speed, stop, at_once):
        stamps = start + (count + block.gap + np.arange(block.data.shape[1])) / info["sfreq"]
        count += block.gap + len(stamps)
        if len(stamps) == 1:
            outlet.push_sample(block.data[:, 0].copy(), float(stamps[0]))
        else:
            outlet.push_chunk(np.ascontiguousarray(block.data.T), stamps)
    stop.wait(linger)
    return count / info["sfreq"]


def stream_info(info: mne.Info, name: str, dtype: str) -> lsl.StreamInfo:
    types = info.get_channel_types()
    kind = "MEG" if set(types) & set(MEG_TYPES) else "EEG"
    stream = lsl.StreamInfo(name, kind, info["nchan"], info["sfreq"], dtype, f"spindlecast-{uuid.uuid4().hex}")
    stream.set_channel_info(info)
    units = dict.fromkeys((*EEG_TYPES, "eog", "ecg", "emg"), "volts") | {"mag": "T", "grad": "T/m"}
    stream.set_channel_units([units.get(channel_type, "0") for channel_type in types])
    # mne-lsl does not send these two.
    channel = stream.desc.child("channels").child("channel")
    for ch_name in info["ch_names"]:
        channel.append_child_value("status", "bad" if ch_name in info["bads"] else "good")
        channel = channel.next_sibling()
    if info["dev_head_t"] is not None:
        stream.desc.append_child_value("dev_head_t", " ".join(map(repr, info["dev_head_t"]["trans"].ravel().tolist())))
    return stream
