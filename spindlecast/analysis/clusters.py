"""Anterior and posterior spindles, by k-means on their topography (the mouse paper of 2017)."""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans
from scipy.spatial.distance import cdist

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.preprocessing.signals import Signals

STARTS = 20
SETTLED = 1e-9  # the change in the mean distance at which a try ends; the maps have length 1
N_NULLS, NULL_STARTS = 39, 4


def topographies(sensors: Signals, peaks: Array, band: tuple[float, float]) -> pd.DataFrame:
    """Measure the power at each sensor in the second about some moments.

    Parameters
    ----------
    sensors : Signals
        The sensors.
    peaks : array of float
        The moments, in seconds.
    band : (float, float)
        The edges of the band, in Hz.

    Returns
    -------
    pandas.DataFrame
        A row for each moment and a column for each sensor, in the sensors' unit squared.
    """
    rows = [(np.abs(sensors.about(time, 0.5, band)) ** 2).mean(0) for time in peaks]
    return pd.DataFrame(np.reshape(rows, (len(peaks), len(sensors.names))), pd.Index(peaks, name="peak"), sensors.names)


def cluster_topographies(power: pd.DataFrame, forward: Array, seed: int = 0) -> pd.DataFrame:
    """Split events into an anterior and a posterior group, by k-means on their scalp maps.

    k-means always finds two groups, so compare the silhouette with its null. That comes from maps which vary as much
    as these do, but are spread evenly. Of all clouds without a gap, such a one splits best.

    Parameters
    ----------
    power : pandas.DataFrame
        What `topographies` gave.
    forward : ndarray, shape (n_sensors,)
        How far to the front each sensor lies, in any unit.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        For each event its `peak` and its `cluster`. The `silhouette`, from 0 to 1, tells how much nearer it is to its
        own cluster than to the other. `centre` is how far to the front its cluster's power lies.
        `null_silhouette`, the same in every row, is the mean silhouette that only one null in twenty passes.
    """
    usable = power.notna().mean() > 0.8
    sizes = np.sqrt(power.loc[:, usable].dropna())
    need(
        sizes.shape[1] >= 2 and np.ptp(forward[usable]) > 0,
        "It takes sensors at two or more places from front to back.",
    )
    need(len(sizes) >= 10, "There are fewer than 10 events with sound signal.")
    points = sizes.to_numpy() / np.linalg.norm(sizes, axis=1, keepdims=True)
    rng = np.random.default_rng(seed)
    distances, centres = _two_means(points, STARTS, rng)
    places = centres**2 @ forward[usable] / (centres**2).sum(1)
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False)  # the null's shape; its direction is no matter
    nulls = [_two_means(_even_cloud(len(points), spreads, rng), NULL_STARTS, rng)[0] for _ in range(N_NULLS)]
    return pd.DataFrame(
        {
            "peak": sizes.index,
            "cluster": np.where(distances.argmin(1) == places.argmax(), "anterior", "posterior"),
            "silhouette": _silhouettes(distances),
            "centre": places[distances.argmin(1)],
            "null_silhouette": np.sort([_silhouettes(null).mean() for null in nulls])[-2],
        }
    )


def _even_cloud(n_points: int, spreads: Array, rng: np.random.Generator) -> Array:
    """Uniform points in a box, with exactly these singular values."""
    cloud = rng.random((n_points, min(len(spreads), n_points - 1)))
    return np.linalg.qr(cloud - cloud.mean(0))[0] * spreads[: cloud.shape[1]]


def _two_means(points: Array, starts: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each point's distance to both centres, and the centres, of the best of so many tries."""
    centres, _ = kmeans(points, 2, iter=starts, thresh=SETTLED, rng=rng)
    centres = centres[[0, -1]]  # scipy gives only one if all points are the same
    return cdist(points, centres), centres


def _silhouettes(distances: Array) -> Array:
    return 1 - distances.min(1) / np.maximum(distances.max(1), 1e-12)
