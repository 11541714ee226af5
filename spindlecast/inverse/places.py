"""Where a sensor lies, for pictures and for measures on the scalp."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.block import Array
from spindlecast.inverse.template import standard_positions
from spindlecast.sensors.names import electrode_of, electrodes_among
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.units import MEG_TYPES

CENTRE = np.array([0.0, 0.015, 0.04])  # of the head


def place_of(info: mne.Info, name: str) -> Array | None:
    """In metres in head coordinates: the input's own place, or else that of its 10-05 name."""
    index = info["ch_names"].index(name)
    channel = info["chs"][index]
    if not has_position(channel):
        electrode = electrode_of(name) and electrodes_among(info["ch_names"]).get(name)
        return standard_positions()[electrode.name] if electrode else None
    if mne.channel_type(info, index) in MEG_TYPES and info["dev_head_t"] is not None:
        return mne.transforms.apply_trans(info["dev_head_t"], channel["loc"][:3])
    return channel["loc"][:3]


def places_of(info: mne.Info, names: Sequence[str]) -> Array:
    """(n_names, 3), NaN for a sensor without a place."""
    return np.array([np.full(3, np.nan) if (point := place_of(info, name)) is None else point for name in names])


def flattened(info: mne.Info, name: str) -> tuple[float, float] | None:
    """Seen from above with the nose up, at a distance from the vertex that is 1 for a quarter circle."""
    if (point := place_of(info, name)) is None:
        return None
    x, y, z = point - CENTRE
    distance, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return round(float(distance * np.cos(angle)), 3), round(float(distance * np.sin(angle)), 3)
