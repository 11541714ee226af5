"""Where the sleeper's head lies in an anatomy, and whether a transform can be right."""

import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.inverse.anatomy import template
from spindlecast.sensors.choice import Say

LEAST_POINTS = 15
NEAR_SCALP_MM = 15.0
SCALES = (0.7, 1.3)


@dataclass(frozen=True, eq=False)
class Coregistration:
    """trans: from head coordinates to the MRI frame of the anatomy, after that has been scaled."""

    trans: mne.Transform
    scale: float = 1.0


def distance_to(points: Array, vertices: Array, triangles: Array) -> Array:
    """To a surface, measured at ten places in each triangle."""
    weights = np.array([(a, b, 3 - a - b) for a in range(4) for b in range(4 - a)]) / 3
    return KDTree((weights @ vertices[triangles]).reshape(-1, 3)).query(points)[0]


def off_scalp(points: Array, fit: Coregistration) -> float:
    """The median distance in mm from points in head coordinates to the template's scalp."""
    scalp = template.anatomy()["layers"][-1] * fit.scale
    moved = mne.transforms.apply_trans(fit.trans, points) * 1e3
    return float(np.median(distance_to(moved, scalp, template.anatomy()["layer_triangles"])))


def digitised(info: mne.Info) -> Array:
    """The points on the scalp, in head coordinates."""
    kinds = (FIFF.FIFFV_POINT_EEG, FIFF.FIFFV_POINT_EXTRA)
    points = [
        point["r"]
        for point in info["dig"] or []
        if point["kind"] in kinds and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]
    known = np.array(points).reshape(-1, 3)
    return known[np.isfinite(known).all(1) & known.any(1)]


def fit_template(info: mne.Info, say: Say) -> Coregistration:
    """Move and scale the template to the fiducials and the points on the scalp, where the input has them."""
    plain, points = Coregistration(template.head_to_mri()), digitised(info)
    fiducials = [point for point in info["dig"] or [] if point["kind"] == FIFF.FIFFV_POINT_CARDINAL]
    if len(points) < LEAST_POINTS or len(fiducials) != 3:
        return plain
    if np.median(KDTree(list(template.standard_positions().values())).query(points)[0]) < 1e-4:
        return plain  # they are the template's own electrodes
    with tempfile.TemporaryDirectory() as folder:
        (bem := Path(folder, "fsaverage", "bem")).mkdir(parents=True)
        for name in ("fsaverage-head.fif", "fsaverage-fiducials.fif"):
            shutil.copy(template.MNE_DATA / "fsaverage" / name, bem)
        try:
            fitting = mne.coreg.Coregistration(info, "fsaverage", folder).set_scale_mode("uniform").fit_fiducials()
            fitting.fit_icp(20, nasion_weight=2.0).omit_head_shape_points(0.01).fit_icp(20, nasion_weight=2.0)
            fit = Coregistration(fitting.trans, float(fitting.scale[0]))
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            fit = Coregistration(plain.trans, np.nan)
    if not SCALES[0] <= fit.scale <= SCALES[1] or (distance := off_scalp(points, fit)) > NEAR_SCALP_MM / 2:
        say(f"The {len(points)} digitised points do not have the shape of a head, and the template is not fitted.")
        return plain
    say(f"The template is fitted to {len(points)} digitised points: scaled by {fit.scale:.2f}, {distance:.1f} mm off.")
    return fit


def check_transform(trans: mne.Transform, name: str, info: mne.Info, scalp: tuple[Array, Array] | None) -> None:
    """Refuse a head-to-MRI transform that is not rigid, or that leaves the digitised points off the scalp (mm)."""
    rotation = trans["trans"][:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
        raise InputError(f"The transform {name} scales, shears or mirrors. Give the rigid one that mne coreg saves.")
    points = digitised(info)
    if scalp is not None and len(points):
        distance = np.median(distance_to(mne.transforms.apply_trans(trans, points) * 1e3, *scalp))
        if distance > NEAR_SCALP_MM / 2:
            raise InputError(
                f"The transform {name} leaves the digitised points {distance:.0f} mm off the scalp. "
                "Give the one made for this recording and subject, or coregister again."
            )
