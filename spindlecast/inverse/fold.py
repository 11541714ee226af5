"""Folds an MNE inverse operator and a parcellation into one matrix."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.minimum_norm import InverseOperator, apply_inverse_raw

from spindlecast.block import Array
from spindlecast.inverse.head import Head
from spindlecast.inverse.template import Parcellation

LAMBDA2 = 0.1


def fold(inverse: InverseOperator, parcellation: Parcellation, source: str) -> Head:
    """Each region is the mean of its dipoles' dSPM, after flipping those that oppose the rest.

    Regions without a dipole are left out.
    """
    ch_names = list(inverse["noise_cov"].ch_names)
    kernel, vertices = _kernel(inverse, ch_names)
    region_of = parcellation.of_sources(vertices)
    noise = inverse["noise_cov"].data
    noise = np.diag(noise) if noise.ndim == 1 else noise
    points = np.concatenate([hemi["rr"][used] for hemi, used in zip(inverse["src"], vertices, strict=True)])
    if inverse["src"][0]["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        points = mne.transforms.apply_trans(mne.transforms.invert_transform(inverse["mri_head_t"]), points)

    regions = np.unique(region_of[region_of >= 0])
    members = [np.flatnonzero(region_of == region) for region in regions]
    return Head(
        matrix=np.array([_signs(kernel[own], noise) @ kernel[own] / len(own) for own in members], np.float32),
        ch_names=tuple(ch_names),
        regions=tuple(parcellation.names[region] for region in regions),
        positions=np.array([middle(points[own]) for own in members]) * 1e3,
        source=source,
    )


def _kernel(inverse: InverseOperator, ch_names: list[str]) -> tuple[Array, list[Array]]:
    """MNE's own answer to a unit signal on each channel: (n_dipoles, n_channels), with projectors and whitening."""
    own = inverse["info"]
    picks = [own["ch_names"].index(name) for name in ch_names]
    types = [mne.channel_type(own, pick) for pick in picks]
    raw = mne.io.RawArray(np.eye(len(ch_names)), mne.create_info(ch_names, 1.0, types))
    for channel, pick in zip(raw.info["chs"], picks, strict=True):
        channel["coil_type"] = own["chs"][pick]["coil_type"]  # holds CTF's compensation grade, which MNE checks
    if "eeg" in types:
        raw.set_eeg_reference(projection=True)
    fixed = inverse["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
    estimate = apply_inverse_raw(raw, inverse, LAMBDA2, "dSPM", pick_ori=None if fixed else "normal")
    return estimate.data, estimate.vertices


def _signs(kernel: Array, noise: Array) -> Array:
    """The signs of the first principal component of the dipoles under sensor noise; most of them positive.

    The paper takes them from the whole recording, which a causal detector does not have.
    """
    first = np.linalg.eigh(kernel @ noise @ kernel.T)[1][:, -1]
    return np.where(first * first.sum() < 0, -1.0, 1.0)


def middle(points: Array) -> Array:
    """The dipole nearest to the centre of a region. The centre itself may lie outside a folded cortex."""
    return points[np.linalg.norm(points - points.mean(0), axis=1).argmin()]
