"""Puts a recording's sensors on the template head."""

from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np
from scipy.spatial import KDTree

from spindlecast.block import Array
from spindlecast.errors import listed
from spindlecast.inverse.template import anatomy, head_to_mri
from spindlecast.sensors.choice import Say, has_position
from spindlecast.sensors.names import MONTAGE, electrode_of
from spindlecast.sensors.units import MEG_TYPES

NEAR_SCALP_MM = 15.0  # median distance to the scalp's vertices, which are about 14 mm apart


def standard_positions() -> dict[str, Array]:
    """The 10-05 electrodes on the template, in metres in head coordinates."""
    return mne.channels.transform_to_head(mne.channels.make_standard_montage(MONTAGE)).get_positions()["ch_pos"]


def place_electrodes(info: mne.Info, names: Sequence[str], say: Say) -> dict[str, Array]:
    """Positions for those of the named EEG channels that can have one: the input's own, or else by name."""
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=()) if info["ch_names"][pick] in names]
    own = {channel["ch_name"]: channel["loc"][:3] for channel in eeg if has_position(channel)}
    named = _by_name([channel["ch_name"] for channel in eeg])
    if own:
        points = mne.transforms.apply_trans(head_to_mri(), np.array(list(own.values()))) * 1e3
        distance = np.median(KDTree(anatomy()["layers"][-1]).query(points)[0])
        if distance > NEAR_SCALP_MM:
            say(f"The input's electrode positions are not used: they lie {distance:.0f} mm off the template's scalp.")
        elif 2 * len(own) >= len(named):
            say(f"{len(own)} electrode(s) placed at the positions that the input gives.")
            return own
    # A few matches among many channels are chance: caps numbered A1 to H32 have a "C3" too.
    if not named or 2 * len(named) < len(eeg):
        return {}
    mapping = [f"{channel} at {name}" for channel, name in named.items() if channel != name]
    say(f"{len(named)} electrode(s) placed by name" + (f": {listed(mapping, 6)}." if mapping else "."))
    standard = standard_positions()
    return {channel: standard[name] for channel, name in named.items()}


def _by_name(channels: Sequence[str]) -> dict[str, str]:
    """Each channel's electrode, for the largest set with one reference. The average reference needs a common one."""
    electrodes = {channel: electrode for channel in channels if (electrode := electrode_of(channel))}
    if not electrodes:
        return {}
    reference = Counter(electrode.reference for electrode in electrodes.values()).most_common(1)[0][0]
    first = {}
    for channel, electrode in reversed(electrodes.items()):
        if electrode.reference == reference:
            first[electrode.name] = channel
    return {channel: name for name, channel in reversed(first.items())}


def place_meg(info: mne.Info, names: Sequence[str], say: Say) -> list[str]:
    """Those of the named MEG channels whose place about the head is known."""
    kinds = zip(info["chs"], info.get_channel_types(), strict=True)
    meg = [channel for channel, kind in kinds if kind in MEG_TYPES and channel["ch_name"] in names]
    if not meg or info["dev_head_t"] is None:
        return []
    if np.allclose(info["dev_head_t"]["trans"], np.eye(4)):
        say("The input gives no measured head position in the MEG helmet, so labels may be centimetres off.")
    return [channel["ch_name"] for channel in meg if has_position(channel)]


def placed_info(info: mne.Info, electrodes: dict[str, Array], meg: Sequence[str]) -> mne.Info:
    """An info of the placed sensors alone, with the input's projectors and an average reference."""
    names = {*electrodes, *meg}
    if meg and info["comps"]:  # the forward model of compensated MEG needs the reference sensors
        names |= {info["ch_names"][pick] for pick in mne.pick_types(info, ref_meg=True, exclude=())}
    picked = mne.pick_info(info, [pick for pick, name in enumerate(info["ch_names"]) if name in names])
    picked["bads"] = []
    raw = mne.io.RawArray(np.zeros((len(names), 1)), picked)
    if electrodes:
        # Rounded, so that a trip through float32 or text finds the same entry in the cache.
        positions = {name: np.round(position, 5) + 0.0 for name, position in electrodes.items()}
        raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        raw.set_eeg_reference(projection=True, ch_type="eeg")
    return raw.info
