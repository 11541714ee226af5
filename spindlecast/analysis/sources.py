"""One event's sources: under four inverse methods, and as a film (the mouse paper of 2017)."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.inverse.head import Head
from spindlecast.inverse.methods import loreta
from spindlecast.inverse.prepared import Prepared
from spindlecast.preprocessing.signals import Signals
from spindlecast.sensors.units import working_unit

LAMBDA2 = 0.1
FRAME_S, FILM_S = 0.02, 0.8


def _sensors(
    prepared: Prepared, head: Head, signals: Signals, peak: float, reach: float, band: tuple[float, float]
) -> tuple[list[int], Array]:
    """The head's rows among the prepared channels, and its sensors' analytic signal in V, T and T/m."""
    need(head.matrix is not None, "Contacts are searched as they are, with no inverse.")
    rows = [prepared.record["channels"].index(name) for name in head.ch_names]
    scales = [working_unit(prepared.record["types"][row]).scale for row in rows]
    return rows, np.nan_to_num(signals.pick(head.ch_names).about(peak, reach, band)) / scales


def compare_methods(
    prepared: Prepared, modality: str, signals: Signals, peak: float, band: tuple[float, float]
) -> pd.DataFrame:
    """Locate the second about a moment by minimum norm, LORETA, sLORETA and eLORETA.

    They are solved for the regions' fields, which every head has at hand, and not for single dipoles.

    Parameters
    ----------
    prepared : Prepared
        The head models.
    modality : str
        Which of them to use.
    signals : Signals
        Its sensors.
    peak : float
        The moment, in seconds.
    band : (float, float)
        The edges of the band, in Hz.

    Returns
    -------
    pandas.DataFrame
        A row for each region and a column for each method, with the power as a share of the strongest region's.
    """
    head = prepared.heads[modality]
    rows, wave = _sensors(prepared, head, signals, peak, 0.5, band)
    need(head.locator, "This head has no whitener.")
    assert head.locator is not None
    gain, data = head.locator.whitener @ prepared.fields[rows], head.locator.whitener @ wave.T
    gain /= np.linalg.norm(gain)

    def solved(weights: Array) -> tuple[Array, Array]:
        model = gain * weights @ gain.T
        inverse = np.linalg.inv(model + LAMBDA2 * np.trace(model) / min(gain.shape) * np.eye(len(model)))
        return gain.T @ inverse, np.maximum(np.einsum("ij,ij->j", gain, inverse @ gain), 1e-30)

    plain, resolution = solved(weights := np.ones(gain.shape[1]))
    for _ in range(20):
        weights = solved(weights)[1] ** -0.5
    nearest = KDTree(head.positions).query(head.positions, list(range(2, min(8, len(weights) + 1))))[1]
    links = sparse.csr_array(
        (np.ones(nearest.size), (np.repeat(np.arange(len(nearest)), nearest.shape[1]), nearest.ravel())),
        (len(nearest),) * 2,
    )
    kernels = {
        "MNE": plain,
        "LORETA": loreta(gain, links.maximum(links.T), LAMBDA2),
        "sLORETA": plain / np.sqrt(resolution)[:, None],
        "eLORETA": weights[:, None] * solved(weights)[0],
    }
    table = pd.DataFrame(
        {name: (np.abs(kernel @ data) ** 2).mean(1) for name, kernel in kernels.items()},
        pd.Index(head.regions, name="region"),
    )
    return table / table.max()


def film(prepared: Prepared, modality: str, signals: Signals, peak: float, band: tuple[float, float]) -> pd.DataFrame:
    """Follow each region's envelope through 0.8 s about a moment, by the head's own method.

    Parameters
    ----------
    prepared : Prepared
        The head models.
    modality : str
        Which of them to use.
    signals : Signals
        Its sensors.
    peak : float
        The moment, in seconds.
    band : (float, float)
        The edges of the band, in Hz.

    Returns
    -------
    pandas.DataFrame
        A row for each frame of 20 ms, by its seconds from the moment, and a column for each region, in the head's unit.
    """
    head = prepared.heads[modality]
    wave = _sensors(prepared, head, signals, peak, FILM_S / 2 + 0.1, band)[1]
    assert head.matrix is not None
    envelope, times = np.abs(wave @ head.matrix.T), (np.arange(len(wave)) - len(wave) // 2) / signals.sfreq
    frames = (np.arange(round(FILM_S / FRAME_S)) * FRAME_S - FILM_S / 2).round(2)
    values = np.column_stack([np.interp(frames, times, course) for course in envelope.T])
    return pd.DataFrame(values, pd.Index(frames, name="time"), head.regions)
