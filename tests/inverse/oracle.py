"""What MNE itself makes of a recording, to hold heads against."""

import mne
import numpy as np
from mne.minimum_norm import apply_inverse_raw

from spindlecast.inverse.projection import Projection
from spindlecast.preprocessing.conveyor import Conveyor, bundle


def mne_regions(raw, inverse, region_of, pick_ori=None, method="dSPM"):
    """`apply_inverse_raw`, then each region's mean after flipping by the first singular vector of its noise."""
    estimate = apply_inverse_raw(raw, inverse, 0.1, method, pick_ori=pick_ori)
    noise = inverse["noise_cov"]
    values, vectors = np.linalg.eigh(np.diag(noise.data) if noise.data.ndim == 1 else noise.data)
    calibration = mne.io.RawArray(vectors * np.sqrt(values.clip(0)), raw.copy().pick(noise.ch_names).info)
    under_noise = apply_inverse_raw(calibration, inverse, 0.1, method, pick_ori=pick_ori).data
    regions = np.concatenate([of_side[used] for of_side, used in zip(region_of, estimate.vertices, strict=True)])
    rows = []
    for region in np.unique(regions[regions >= 0]):
        first = np.linalg.svd(under_noise[regions == region], full_matrices=False)[0][:, 0]
        rows.append((np.sign(first * first.sum())[:, None] * estimate.data[regions == region]).mean(0))
    return np.array(rows)


def projected(head, sensors, good, scales):
    """The regions of (n_samples, n_channels), and whether they are valid."""
    buffers = bundle(250.0, len(scales))
    projection = Projection(head, buffers, 250.0, scales, np.zeros(len(scales), bool), 1)
    return Conveyor(250.0, projection.stations, buffers, projection.regions).push(sensors, good)


def assert_float32_equal(head, raw, expected, tolerance=1e-5):
    """Through the kernel that live blocks take. Each region is held to its own size."""
    data = raw.get_data(list(head.ch_names)).T.astype(np.float32, order="C")
    found, _ = projected(head, data, np.ones(data.shape, bool), np.ones(data.shape[1]))
    assert head.matrix.dtype == np.float32 and found.T.shape == expected.shape
    assert (np.abs(found.T - expected).max(1) < tolerance * np.abs(expected).max(1)).all()


def noise_raw(info, n_samples=200):
    sizes = [{"eeg": 1e-5, "mag": 3e-13, "grad": 6e-12}[kind] for kind in info.get_channel_types()]
    return mne.io.RawArray(np.random.default_rng(0).normal(0, sizes, (n_samples, len(sizes))).T, info)
