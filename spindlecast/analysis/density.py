"""How many spindles there are, when and where, and the choice of threshold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import is_analysed, need
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import gyrus_of
from spindlecast.base.settings import parse_band
from spindlecast.base.stages import STAGES
from spindlecast.detectors.offline import morlet
from spindlecast.preprocessing.grid import grid_step
from spindlecast.preprocessing.signals import Signals

STEP_S = 0.1


def event_density(
    events: pd.DataFrame,
    states: pd.DataFrame,
    duration: float,
    hypnogram: Hypnogram | None = None,
    searches: Sequence[tuple[str, str]] = (),
    judged: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Count events for each minute in which their own modality was analysed, by band and sleep stage.

    Parameters
    ----------
    events : pandas.DataFrame
        Events, as in a run's events.tsv.
    states : pandas.DataFrame
        The run's states, which tell what time was analysed.
    duration : float
        The length of the run, in seconds.
    hypnogram : Hypnogram | None, default None
        With one there is a row for each stage, beside that for "all".
    searches : sequence of (str, str), default ()
        The modalities and bands to list, with or without events. By default they are those that have any.
    judged : mapping of str to float | None, default None
        The seconds for which each modality was analysed. It is needed only for a run of several modalities whose
        states lack the column `idle_modalities`, as those of older run folders do.

    Returns
    -------
    pandas.DataFrame
        `modality`, `band`, `stage`, the analysed `minutes`, the number of `events`, their `density` a minute, and their
        mean `extent` in sites.
    """
    times, rows = np.arange(STEP_S / 2, duration, STEP_S), []
    knows_idle = "idle_modalities" in states and states["idle_modalities"].notna().any()
    for modality, band in searches or sorted(set(zip(events["modality"], events["band"], strict=True))):
        found = events[(events["modality"] == modality) & (events["band"] == band)]
        analysed = times[is_analysed(states, times, modality)]
        minutes_a_step = STEP_S / 60
        if judged and len(judged) > 1 and len(analysed) and not knows_idle:
            minutes_a_step = judged[modality] / 60 / len(analysed)
        parts = {"all": (found, len(analysed))}
        if hypnogram:
            of_events, of_steps = hypnogram.stage_at(found["peak"].to_numpy()), hypnogram.stage_at(analysed)
            parts |= {name: (found[of_events == name], (of_steps == name).sum()) for name in STAGES if name in of_steps}
        for stage, (part, n_steps) in parts.items():
            minutes = n_steps * minutes_a_step
            density = len(part) / minutes if minutes else np.nan
            rows.append((modality, band, stage, minutes, len(part), density, part["extent"].mean()))
    return pd.DataFrame(rows, columns=["modality", "band", "stage", "minutes", "events", "density", "extent"])


def by_region(
    spindles: pd.DataFrame, judged: Mapping[str, float], regions: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Give the spindles' density, frequency, amplitude and duration, as means over each region's sites.

    Parameters
    ----------
    spindles : pandas.DataFrame
        The spindles of one modality and band, as in a run's spindles.tsv.
    judged : mapping of str to float
        The seconds for which each site was analysed.
    regions : mapping of str to str | None, default None
        Each site's region. By default that is its gyrus, or for a sensor the sensor itself.

    Returns
    -------
    pandas.DataFrame
        `region`, its numbers of `sites` and `spindles`, `density` a minute, `frequency` in Hz, `amplitude` in the
        sites' unit, and `duration` in seconds.
    """
    seconds = pd.Series({site: seconds for site, seconds in judged.items() if seconds > 0}, dtype=float)
    grouped = spindles.groupby("site")
    sites = grouped[["frequency", "amplitude", "duration"]].mean().reindex(seconds.index)
    sites["spindles"] = grouped.size().reindex(seconds.index, fill_value=0)
    sites["density"] = 60 * sites["spindles"] / seconds
    sites["region"] = [regions[site] if regions else gyrus_of(site) for site in sites.index]
    means = {name: (name, "mean") for name in ("density", "frequency", "amplitude", "duration")}
    return (
        sites.groupby("region", sort=False)
        .agg(sites=("density", "size"), spindles=("spindles", "sum"), **means)
        .reset_index()
    )


def otsu(signals: Signals, band: str = "fast") -> pd.DataFrame:
    """Find the threshold of power that best parts spindles from background, by Otsu's method.

    Parameters
    ----------
    signals : Signals
        The sites.
    band : str, default 'fast'
        The name of the band.

    Returns
    -------
    pandas.DataFrame
        For each `threshold`, in times the median: the share of the amplitude's variance `between` the two classes, the
        share of samples `above` it, and whether it is the `best`.
    """
    ratios = np.concatenate(
        [strength[:: grid_step(signals.sfreq)].ravel() for strength in morlet.strengths(signals, parse_band(band))]
    )
    sizes = np.sqrt(np.sort(ratios[np.isfinite(ratios)]), dtype=float)
    need(len(sizes) >= 300, "Less than 30 s of signal were judged.")
    thresholds = np.arange(1, 30.1, 0.5)
    below = np.searchsorted(sizes, np.sqrt(thresholds))
    excess, share = np.r_[0, np.cumsum(sizes - sizes.mean())][below] / len(sizes), below / len(sizes)
    between = excess**2 / np.maximum(share * (1 - share), 1e-12) / sizes.var()
    return pd.DataFrame(
        {"threshold": thresholds, "between": between, "above": 1 - share, "best": between == between.max()}
    )


def modality_seconds(run: Mapping[str, Any]) -> dict[str, float]:
    """From a run.json, the seconds for which each modality's best site was analysed."""
    return {name: max(searched["site_judged"].values()) for name, searched in run["modalities"].items()}
