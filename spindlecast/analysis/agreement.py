"""How two sets of events agree: sensors and sources, or two modalities (Mylonas et al. 2022)."""

import numpy as np
import pandas as pd

from spindlecast.analysis.scoring import match
from spindlecast.analysis.tables import need, spans
from spindlecast.preprocessing.signals import Signals

N_QUIET, RAISED_Z = 200, 1.69


def agreement(events: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Measure how two sets of events agree. Two match at an intersection over union of 0.2.

    Parameters
    ----------
    events : pandas.DataFrame
        Events, as in a run's events.tsv.
    reference : pandas.DataFrame
        The events to compare them with.

    Returns
    -------
    pandas.DataFrame
        One row, with the counts `events`, `reference` and `shared`; `f1`, `precision` and `recall`; and `extent_r`, the
        correlation of the extents of matched events.

    Examples
    --------
    >>> import pandas as pd
    >>> from spindlecast import analysis
    >>> first = pd.DataFrame({"onset": [10, 20, 30], "duration": 1, "extent": 5})
    >>> second = pd.DataFrame({"onset": [10.2, 40], "duration": 1, "extent": 5})
    >>> analysis.agreement(first, second)[["shared", "f1"]]
       shared   f1
    0       1  0.4
    """
    pairs = np.array(match(spans(events), spans(reference)), int).reshape(-1, 2)
    extents = np.array(
        [events["extent"].to_numpy(float)[pairs[:, 0]], reference["extent"].to_numpy(float)[pairs[:, 1]]]
    )
    shared, found, known = len(pairs), len(events), len(reference)
    row = {"events": found, "reference": known, "shared": shared}
    shares = {"f1": (2 * shared, found + known), "precision": (shared, found), "recall": (shared, known)}
    varied = shared > 2 and extents.std(1).all()
    ratios = {name: part / whole if whole else np.nan for name, (part, whole) in shares.items()}
    return pd.DataFrame([row | ratios | {"extent_r": np.corrcoef(extents)[0, 1] if varied else np.nan}])


def unique_events(events: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Find the events that another set lacks.

    Parameters
    ----------
    events : pandas.DataFrame
        Events, as in a run's events.tsv.
    other : pandas.DataFrame
        The events to compare them with.

    Returns
    -------
    pandas.DataFrame
        The rows of `events` that match none of `other`.
    """
    return events.iloc[np.setdiff1d(np.arange(len(events)), [row for row, _ in match(spans(events), spans(other))])]


def where_they_lie(events: pd.DataFrame) -> pd.DataFrame:
    """Count events by gyrus, or without a head by channel.

    Parameters
    ----------
    events : pandas.DataFrame
        Events, as in a run's events.tsv.

    Returns
    -------
    pandas.DataFrame
        The `region`, its number of `events`, and its `share` of them; the commonest first.
    """
    counts = (
        events["gyrus"].fillna(events["label"]).value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    return pd.DataFrame(
        {"region": counts.index, "events": counts.to_numpy(), "share": counts.to_numpy() / max(len(events), 1)}
    )


def sigma_power(
    sensors: Signals, events: pd.DataFrame, every_event: pd.DataFrame, band: tuple[float, float], seed: int = 0
) -> pd.DataFrame:
    """Tell whether the sensors' power is raised during some events.

    Parameters
    ----------
    sensors : Signals
        The sensors.
    events : pandas.DataFrame
        The events to test.
    every_event : pandas.DataFrame
        All events. The seconds that are compared with lie more than 1.5 s from these.
    band : (float, float)
        The edges of the band, in Hz.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        For each event its `peak` in seconds, its `label`, the sensors' mean band power as a score `z`, and whether that
        is `raised` over 1.69.
    """
    seconds = np.flatnonzero(sensors.searched[:: round(sensors.sfreq)]) * round(sensors.sfreq) / sensors.sfreq
    peaks = np.r_[-np.inf, np.sort(every_event["peak"].to_numpy()), np.inf]
    after = np.searchsorted(peaks, seconds)
    quiet = seconds[np.minimum(peaks[after] - seconds, seconds - peaks[after - 1]) > 1.5]
    need(len(quiet) >= 20, "There are fewer than 20 s without spindles to compare with.")

    def power(time: float) -> float:
        band_power = np.abs(sensors.about(time, 0.5, band)) ** 2
        return float(band_power[np.isfinite(band_power)].mean()) if np.isfinite(band_power).any() else np.nan

    usual = np.array([power(time) for time in np.random.default_rng(seed).permutation(quiet)[:N_QUIET]])
    z = (np.array([power(time) for time in events["peak"]]) - np.nanmean(usual)) / np.nanstd(usual)
    return events[["peak", "label"]].assign(z=z, raised=z > RAISED_Z)
