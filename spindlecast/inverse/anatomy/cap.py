"""Puts a cap on the template, whatever origin and unit its positions have."""

import mne
import numpy as np
from scipy import linalg, optimize

from spindlecast.base.block import Array
from spindlecast.inverse.anatomy import template
from spindlecast.sensors.choice import Say
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.roles import has_position

FEWEST = 6  # electrodes, for a sphere to be fitted to them
ROUGHEST = 0.2  # the RMS distance from that sphere, in radii, of what is still a cap


def with_cap_on_template(info: mne.Info, say: Say) -> mne.Info:
    """Loose positions become head coordinates on the template's scalp. Other positions are left as they are.

    Each electrode keeps its direction from the centre of the cap. Where the names tell how the cap is turned, they do;
    otherwise x must point to the right and y to the nose.
    """
    if not facts_of(info).loose:
        return info
    info = with_facts(info.copy(), facts_of(info)._replace(loose=False))
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=()) if has_position(info["chs"][pick])]
    points = np.array([channel["loc"][:3] for channel in eeg]).reshape(-1, 3)
    directions = _directions(points)
    for channel in eeg:
        channel["loc"][:] = np.nan
    if directions is None:
        if len(eeg) >= FEWEST:
            say(f"The positions of {len(eeg)} electrodes are not used: they do not have the shape of a head.")
        return info

    standard = template.standard_positions()
    usual = np.array(list(standard.values()))
    centre, _ = _sphere(usual)
    names = [channel["ch_name"] for channel in eeg]
    if len(named := electrodes_among(names)) >= FEWEST:
        wanted = _unit(np.array([standard[electrode.name] for electrode in named.values()]) - centre)
        directions = directions @ linalg.orthogonal_procrustes(directions[[names.index(n) for n in named]], wanted)[0]
    scalp = mne.transforms.apply_trans(
        np.linalg.inv(template.head_to_mri()["trans"]), template.anatomy()["layers"][-1] / 1e3
    )
    weights = np.exp(150 * (directions @ _unit(scalp - centre).T - 1))  # of the vertices within a few degrees
    radii = weights @ np.linalg.norm(scalp - centre, axis=1) / weights.sum(1)
    for channel, place in zip(eeg, centre + directions * radii[:, None], strict=True):
        channel["loc"][:] = np.append(place, np.zeros(9))
    return info


def _directions(points: Array) -> Array | None:
    if len(np.unique(points, axis=0)) < FEWEST:
        return None
    sizes = np.linalg.svd(points - points.mean(0), compute_uv=False)
    if sizes[2] < 0.1 * sizes[0]:  # a flat layout, made for drawing
        return None
    centre, radius = _sphere(points)
    is_round = np.linalg.norm(points - centre, axis=1).std() < ROUGHEST * radius
    return _unit(points - centre) if is_round else None


def _sphere(points: Array) -> tuple[Array, float]:
    scale = points.std()
    scaled = points / scale
    solution = np.linalg.lstsq(np.column_stack([2 * scaled, np.ones(len(points))]), np.square(scaled).sum(1))[0]
    guess = np.append(solution[:3], np.linalg.norm(scaled - solution[:3], axis=1).mean())
    fit = optimize.least_squares(
        lambda p: np.linalg.norm(scaled - p[:3], axis=1) - p[3], guess, loss="soft_l1", f_scale=0.1
    )
    return fit.x[:3] * scale, float(fit.x[3] * scale)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
