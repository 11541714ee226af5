"""How two sets of events agree: sensors and sources, or two modalities (Mylonas et al. 2022)."""

import numpy as np
import pandas as pd

from spindlecast.analysis.scoring import match
from spindlecast.analysis.tables import need, spans
from spindlecast.preprocessing.signals import Signals

N_QUIET, RAISED_Z = 200, 1.69


def agreement(events: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """One row. Two events match at an intersection over union of 0.2. extent_r: the correlation of matched extents."""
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
    """The rows of `events` that match none of `other`."""
    return events.iloc[np.setdiff1d(np.arange(len(events)), [row for row, _ in match(spans(events), spans(other))])]


def where_they_lie(events: pd.DataFrame) -> pd.DataFrame:
    """Their count and share by gyrus, or by label without a head; the commonest first."""
    counts = (
        events["gyrus"].fillna(events["label"]).value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    return pd.DataFrame(
        {"region": counts.index, "events": counts.to_numpy(), "share": counts.to_numpy() / max(len(events), 1)}
    )


def sigma_power(
    sensors: Signals, events: pd.DataFrame, every_event: pd.DataFrame, band: tuple[float, float], seed: int = 0
) -> pd.DataFrame:
    """For each event, the sensors' mean band power as a z-score against seconds that are far from `every_event`."""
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
