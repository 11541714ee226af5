"""Electrodes that MNE hands on as head coordinates, though they have the origin and the axes of their file."""

import mne
import numpy as np
from mne.io.constants import FIFF

from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.roles import has_position

# The axes in which each reader leaves them. The origin is mostly the centre of a sphere, some 4 cm above the head's.
AXES = {"RawBrainVision": "ras", "RawEEGLAB": "ras", "RawCurry": "lps"}
FEWEST = 6  # fewer are no cap


def with_loose_positions(info: mne.Info, reader: str) -> mne.Info:
    """Changes the info in place. reader: the name of the raw's class."""
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    has_meg = len(mne.pick_types(info, meg=True, exclude=())) > 0
    if reader not in AXES or has_meg or sum(map(has_position, eeg)) < FEWEST or _is_head_frame(info):
        return info
    return with_facts(info, facts_of(info)._replace(loose=True, axes=AXES[reader]))


def _is_head_frame(info: mne.Info) -> bool:
    """Whether ears and nasion lie on their axes, as after `set_montage`, and are not those that MNE makes up."""
    points = {point["ident"]: point["r"] for point in info["dig"] or [] if point["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    if len(points) < 3:
        return False
    lpa, nasion, rpa = (
        points[ident] for ident in (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)
    )
    are_on_axes = np.allclose([*lpa[1:], *rpa[1:], *nasion[::2]], 0, atol=1e-4) and lpa[0] < 0 < nasion[1] < 0.2
    return bool(are_on_axes and not np.isclose(nasion[1], rpa[0]))
