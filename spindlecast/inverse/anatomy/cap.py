"""Puts a cap on the template, whatever origin and unit its positions have."""

import mne
import numpy as np
from scipy import linalg, optimize

from spindlecast.base.block import Array
from spindlecast.inverse.anatomy import template
from spindlecast.sensors.choice import Say
from spindlecast.sensors.coordinates import axes_of
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.montages import usual_places
from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.roles import has_position

FEWEST = 6  # electrodes, for a sphere to be fitted to them
ROUGHEST = 0.2  # the RMS distance from that sphere, in radii, of what is still a cap
FITTING_DEGREES = 20.0  # the median angle between electrodes and their names' usual places, up to which they agree
TURNED_DEGREES = 40.0  # a numbered cap that is turned by less keeps its own tilt


def with_cap_on_template(info: mne.Info, say: Say) -> mne.Info:
    """Loose positions become head coordinates on the template's scalp. Other positions are left as they are.

    Each electrode keeps its direction from the centre of the cap. Where the names tell how the cap is turned, they do.
    Otherwise the input's word on its axes holds. Without that, the positions are dropped, and its facts still say so.
    """
    if not facts_of(info).loose:
        return info
    facts = facts_of(info)
    info = with_facts(info.copy(), facts._replace(loose=False, axes="ras"))
    if not len(mne.pick_types(info, meg=True, exclude=())):
        with info._unlock():
            info["dig"] = None  # or the template would be fitted to the points that are being replaced
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=()) if has_position(info["chs"][pick])]
    points = np.array([channel["loc"][:3] for channel in eeg]).reshape(-1, 3)
    directions = _directions(points @ axes_of(facts.axes or "ras"))
    for channel in eeg:
        channel["loc"][:] = np.nan
    if directions is None:
        if len(eeg) >= FEWEST:
            say(f"The positions of {len(eeg)} electrodes are not used: they do not have the shape of a head.")
        return info

    centre, _ = _sphere(np.array(list(template.standard_positions().values())))
    turn = _turn_by_names([channel["ch_name"] for channel in eeg], directions, centre, say)
    if turn is not None:
        directions = directions @ turn
    elif facts.axes is None:
        say(f"The positions of {len(eeg)} electrodes are not used: neither their system nor their names tell the axes.")
        return with_facts(info, facts._replace(loose=False))
    scalp = mne.transforms.apply_trans(
        np.linalg.inv(template.head_to_mri()["trans"]), template.anatomy()["layers"][-1] / 1e3
    )
    weights = np.exp(150 * (directions @ _unit(scalp - centre).T - 1))  # of the vertices within a few degrees
    radii = weights @ np.linalg.norm(scalp - centre, axis=1) / weights.sum(1)
    for channel, place in zip(eeg, centre + directions * radii[:, None], strict=True):
        channel["loc"][:] = np.append(place, np.zeros(9))
    return info


def _turn_by_names(names: list[str], directions: Array, centre: Array, say: Say) -> Array | None:
    """(3, 3): what brings the directions nearest to the usual ones of their names. None if the names do not tell.

    centre: of the template's electrodes.
    """
    standard = template.standard_positions()
    usual = {name: standard[electrode.name] - centre for name, electrode in electrodes_among(names).items()}
    is_numbered = len(usual) < FEWEST
    if is_numbered and (usual := usual_places(names)):
        middle, _ = _sphere(np.array(list(usual.values())))
        usual = {name: place - middle for name, place in usual.items()}
    if len(usual) < FEWEST:
        return None
    given, wanted = directions[[names.index(name) for name in usual]], _unit(np.array(list(usual.values())))
    sizes, turn = linalg.svdvals(wanted), linalg.orthogonal_procrustes(given, wanted)[0]
    if sizes[2] < 0.1 * sizes[0] or _degrees(given @ turn, wanted) > FITTING_DEGREES:  # one row cannot tell the sides
        return None
    is_turned = max(_degrees(axis[None], axis[None] @ turn) for axis in np.eye(3)) > TURNED_DEGREES
    if is_turned:
        say("The axes of the electrodes' positions do not fit their names. The cap is turned so that they do.")
    return turn if is_turned or not is_numbered else np.eye(3)


def _degrees(directions: Array, others: Array) -> float:
    """The median angle between them."""
    return float(np.degrees(np.arccos(np.clip(np.median((directions * others).sum(1)), -1, 1))))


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
