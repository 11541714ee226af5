"""Anterior and posterior spindles, by k-means on their topography (the mouse paper of 2017)."""

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.preprocessing.signals import Signals

STARTS, ROUNDS = 20, 50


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

    k-means always finds two groups, so look at the silhouette.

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
    """
    usable = power.notna().mean() > 0.8
    sizes = np.sqrt(power.loc[:, usable].dropna())
    need(
        sizes.shape[1] >= 2 and np.ptp(forward[usable]) > 0,
        "It takes sensors at two or more places from front to back.",
    )
    need(len(sizes) >= 10, "There are fewer than 10 events with sound signal.")
    points = sizes.to_numpy() / np.linalg.norm(sizes, axis=1, keepdims=True)
    rng, tried = np.random.default_rng(seed), []
    for _ in range(STARTS):
        centres = points[rng.choice(len(points), 2, replace=False)]
        for _ in range(ROUNDS):
            distances = np.linalg.norm(points[:, None] - centres, axis=2)
            members = distances.argmin(1)
            moved = np.array([points[members == k].mean(0) if (members == k).any() else centres[k] for k in (0, 1)])
            if np.array_equal(moved, centres):
                break
            centres = moved
        tried.append((np.square(distances.min(1)).sum(), distances, centres))
    _, distances, centres = min(tried, key=lambda attempt: attempt[0])
    places = centres**2 @ forward[usable] / (centres**2).sum(1)
    front = int(places.argmax())
    cluster = np.where(distances.argmin(1) == front, "anterior", "posterior")
    silhouette = 1 - distances.min(1) / np.maximum(distances.max(1), 1e-12)
    return pd.DataFrame(
        {"peak": sizes.index, "cluster": cluster, "silhouette": silhouette, "centre": places[distances.argmin(1)]}
    )
