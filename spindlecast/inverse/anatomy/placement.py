"""Which sensors have a place on the head, and where."""

from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.inverse.anatomy.coregistration import NEAR_SCALP_MM, Coregistration, off_scalp
from spindlecast.inverse.anatomy.template import head_to_mri, standard_positions
from spindlecast.sensors.choice import Say
from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.roles import has_position
from spindlecast.sensors.units import MEG_TYPES


def given_positions(info: mne.Info, names: Sequence[str]) -> dict[str, Array]:
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    return {
        channel["ch_name"]: channel["loc"][:3]
        for channel in eeg
        if channel["ch_name"] in names and has_position(channel)
    }


def place_electrodes(info: mne.Info, names: Sequence[str], fit: Coregistration, say: Say) -> dict[str, Array]:
    """Places on the template for those of the named EEG channels that can have one: their own, or else by name."""
    eeg = [name for pick in mne.pick_types(info, eeg=True, exclude=()) if (name := info["ch_names"][pick]) in names]
    given, named = given_positions(info, names), _by_name(eeg)
    if given:
        distance = off_scalp(np.array(list(given.values())), fit)
        if distance > NEAR_SCALP_MM:
            say(f"The input's electrode positions are not used: they lie {distance:.0f} mm off the template's scalp.")
        elif 2 * len(given) >= len(named):
            say(f"{len(given)} electrode(s) placed at the positions that the input gives.")
            return given
    # A few matches among many channels are chance.
    if not named or 2 * len(named) < len(eeg):
        return {}
    mapping = [f"{channel} at {name}" for channel, name in named.items() if channel != name]
    say(f"{len(named)} electrode(s) placed by name" + (f": {listed(mapping, 6)}." if mapping else "."))
    standard, back = standard_positions(), mne.transforms.invert_transform(fit.trans)
    in_mri = {channel: mne.transforms.apply_trans(head_to_mri(), standard[name]) for channel, name in named.items()}
    return {channel: mne.transforms.apply_trans(back, point * fit.scale) for channel, point in in_mri.items()}


def _by_name(channels: Sequence[str]) -> dict[str, str]:
    """Each channel's electrode, for the largest set with one reference. The average reference needs a common one."""
    electrodes = electrodes_among(channels)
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
    """An info of the placed sensors alone, with the input's projectors, bad marks and digitised points."""
    names = {*electrodes, *meg}
    if meg and info["comps"]:  # the forward model of compensated MEG needs the reference sensors
        names |= {info["ch_names"][pick] for pick in mne.pick_types(info, ref_meg=True, exclude=())}
    picked = mne.pick_info(info, [pick for pick, name in enumerate(info["ch_names"]) if name in names])
    for channel in picked["chs"]:
        if channel["ch_name"] in electrodes:
            # Rounded, so that a trip through float32 or text finds the same entry in the cache.
            channel["loc"] = np.append(np.round(electrodes[channel["ch_name"]], 5) + 0.0, np.zeros(9))
    return picked
