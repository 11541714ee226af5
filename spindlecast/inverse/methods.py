"""The inverse methods, as kernels from sensors to dipoles normal to the cortex."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse
from scipy.sparse.linalg import splu

from spindlecast.base.block import Array
from spindlecast.inverse.recipe import Method

# Each method's unit, and what one of MNE's is in it. Currents in A m would underflow float32 when squared.
UNITS: dict[Method, tuple[str, float]] = {
    "MNE": ("pAm", 1e12),
    "dSPM": ("dSPM", 1.0),
    "sLORETA": ("sLORETA", 1.0),
    "eLORETA": ("pAm", 1e12),
    "LORETA": ("pAm", 1e12),
}
NEIGHBOUR_WEIGHT = 0.99  # below 1, so that the Laplacian of a closed surface can be inverted


def kernel(inverse: "mne.minimum_norm.InverseOperator", method: Method, lambda2: float) -> Array:
    """(n_dipoles, n_channels) for the channels of the operator's noise covariance, with projectors and whitening."""
    # MNE's own answer to a unit signal on each channel.
    inverse_info, ch_names = inverse["info"], inverse["noise_cov"].ch_names
    picks = [inverse_info["ch_names"].index(name) for name in ch_names]
    types = [mne.channel_type(inverse_info, pick) for pick in picks]
    raw = mne.io.RawArray(np.eye(len(ch_names)), mne.create_info(ch_names, 1.0, types))
    for channel, pick in zip(raw.info["chs"], picks, strict=True):
        channel["coil_type"] = inverse_info["chs"][pick][
            "coil_type"
        ]  # holds CTF's compensation grade, which MNE checks
    if "eeg" in types:
        raw.set_eeg_reference(projection=True)
    fixed = inverse["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
    return mne.minimum_norm.apply_inverse_raw(raw, inverse, lambda2, method, pick_ori=None if fixed else "normal").data


def whitened(inverse: "mne.minimum_norm.InverseOperator") -> tuple[Array, Array]:
    """The operator's whitener with its projectors, and the whitened gain that it was made from.

    The gain is (n_channels, n_dipoles, n_orientations); the last orientation is the normal.
    """
    ready = mne.minimum_norm.prepare_inverse_operator(inverse, inverse["nave"], 1.0, "MNE")
    weights = ready["source_cov"]["data"] ** (1.0 if ready["eigen_leads_weighted"] else 0.5)
    gain = (ready["eigen_fields"]["data"].T * ready["sing"]) @ ready["eigen_leads"]["data"].T / weights
    return ready["whitener"] @ ready["proj"], gain.reshape(len(gain), inverse["nsource"], -1)


def laplacian(neighbours: sparse.csr_array) -> sparse.csc_array:
    """Takes from each dipole the mean of its neighbours."""
    mean = sparse.diags_array(1 / np.maximum(neighbours.sum(1), 1)) @ neighbours
    return sparse.csc_array(sparse.eye_array(mean.shape[0]) - NEIGHBOUR_WEIGHT * mean)


def loreta(gain: Array, neighbours: sparse.csr_array, lambda2: float) -> Array:
    """The smoothest currents j that fit the whitened data y (Pascual-Marqui et al. 1994).

    It minimises |y - G j|^2 + a |L W j|^2, with L the Laplacian and W each dipole's gain, which undoes the bias
    to the surface. As in MNE, a is lambda2 times the mean power of the model in the sensors.
    """
    sizes, smooth = np.linalg.norm(gain, axis=0)[:, None], splu(laplacian(neighbours))
    rough = smooth.solve(np.ascontiguousarray(gain.T / sizes), "T")
    model = rough.T @ rough
    damping = lambda2 * np.trace(model) / np.linalg.matrix_rank(gain @ gain.T, rtol=1e-12, hermitian=True)
    return smooth.solve(rough) / sizes @ np.linalg.inv(model + damping * np.eye(len(model)))
