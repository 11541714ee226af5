"""Where a sensor lies, for pictures and for measures on the scalp."""

from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.anatomy.template import standard_positions
from spindlecast.sensors.names import Electrode, electrode_of, electrodes_among
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.units import MEG_TYPES

CENTRE = np.array([0.0, 0.015, 0.04])  # of the head
BESIDE_EYES, BESIDE_M = ("Fp1", "Fp2", "AF7", "AF8", "F7", "F8", "F9", "F10"), 0.03


def place_of(info: mne.Info, name: str) -> Array | None:
    """In metres in head coordinates: the input's own place, or else that of its 10-05 name."""
    return _place(info, name, electrodes_among(info["ch_names"]) if electrode_of(name) else {})


def _place(info: mne.Info, name: str, electrodes: dict[str, Electrode]) -> Array | None:
    index = info["ch_names"].index(name)
    channel = info["chs"][index]
    if not has_position(channel):
        return standard_positions()[electrodes[name].name] if name in electrodes else None
    if mne.channel_type(info, index) in MEG_TYPES and info["dev_head_t"] is not None:
        return mne.transforms.apply_trans(info["dev_head_t"], channel["loc"][:3])
    return channel["loc"][:3]


def are_beside_eyes(places: Array) -> Array:
    """A mask of these places (n, 3), in metres in head coordinates. One that is not known is not."""
    eyes = np.array([standard_positions()[name] for name in BESIDE_EYES])
    return (np.linalg.norm(places[:, None] - eyes, axis=2) < BESIDE_M).any(1)


def places_of(info: mne.Info, names: Sequence[str]) -> Array:
    """(n_names, 3), NaN for a sensor without a place."""
    electrodes = electrodes_among(info["ch_names"])
    points = (_place(info, name, electrodes) for name in names)
    return np.array([np.full(3, np.nan) if point is None else point for point in points])


def flattened(info: mne.Info, name: str) -> tuple[float, float] | None:
    """Seen from above with the nose up, at a distance from the vertex that is 1 for a quarter circle."""
    if (point := place_of(info, name)) is None:
        return None
    x, y, z = point - CENTRE
    distance, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return round(float(distance * np.cos(angle)), 3), round(float(distance * np.sin(angle)), 3)
