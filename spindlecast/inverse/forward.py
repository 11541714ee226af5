"""The template's forward model and inverse operator for a set of placed sensors."""

import mne
import numpy as np

from spindlecast.inverse import template
from spindlecast.inverse.cache import digest
from spindlecast.sensors.choice import Say

_latest: dict[str, mne.Forward] = {}  # a simulation and the head that then searches it share one model


def geometry_digest(info: mne.Info) -> str:
    kinds = [(channel["ch_name"], int(channel["kind"]), int(channel["coil_type"])) for channel in info["chs"]]
    places = np.nan_to_num([channel["loc"] for channel in info["chs"]]).round(5) + 0.0
    has_meg = len(mne.pick_types(info, meg=True))
    return digest(template.anatomy_digest(), kinds, places, info["dev_head_t"]["trans"] if has_meg else None)


def template_forward(info: mne.Info, progress: Say) -> mne.Forward:
    """The field at the sensors of each dipole of the white surface, in three orientations."""
    key = geometry_digest(info)
    if key not in _latest:
        progress("Template head, step 1 of 3: skull and scalp (BEM)")
        bem = template.bem()
        progress(f"Template head, step 2 of 3: forward model for {info['nchan']} sensors")
        _latest.clear()
        _latest[key] = mne.make_forward_solution(info, template.head_to_mri(), template.source_space(), bem)
    return _latest[key]


def template_inverse(info: mne.Info, progress: Say) -> mne.minimum_norm.InverseOperator:
    """Dipoles normal to the cortex. No quiet recording is at hand, so each type of sensor gets its usual noise."""
    forward = template_forward(info, progress)
    progress("Template head, step 3 of 3: inverse operator")
    noise = mne.make_ad_hoc_cov(info)
    return mne.minimum_norm.make_inverse_operator(info, forward, noise, fixed=True, depth=None, rank="info")
