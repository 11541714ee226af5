"""The signal about each event: at the sensor where it is largest, and in its region."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spindlecast.base.block import Array
from spindlecast.preprocessing.signals import Signals, band_gain
from spindlecast.report.study import Study

REACH_S = 2.0
WIDE_HZ = (0.0, 30.0)


class Trace(NamedTuple):
    """wide, in_band: (n_samples,), over REACH_S to each side of the event's peak; NaN where the signal is bad."""

    name: str
    unit: str
    wide: Array
    in_band: Array


def span_about_peak(event: Any) -> tuple[float, float]:
    """In seconds from its peak. An older run has only the event's window."""
    start, end = (event.start, event.end) if event.end > event.start else (event.onset, event.onset + event.duration)
    return max(start - event.peak, -REACH_S), min(end - event.peak, REACH_S)


@lru_cache(1)  # three sections ask for it
def at_scalp(study: Study) -> pd.DataFrame:
    """For each of the mapped modality's events, the `sensor` at which it is largest, its `amplitude` there, and `unit`.

    A run without sources has measured that itself. Otherwise it is measured from the signal: the height of the band's
    envelope from peak to peak, at the best electrode, or at the best MEG sensor if there is no EEG.
    """
    events = study.mapped_events
    if not study.has_sources:
        sensors = _strongest_sites(study)
        return pd.DataFrame({"sensor": sensors, "amplitude": events["amplitude"], "unit": sensors.map(study.units)})
    if study.sensors is None or events.empty:
        return pd.DataFrame({"sensor": None, "amplitude": np.nan, "unit": None}, events.index)
    scalp, rows = study.sensors.pick(study.scalp_names), []
    for event in events.itertuples():
        start, stop = (round((event.peak + edge) * scalp.sfreq) for edge in span_about_peak(event))
        sizes = np.abs(scalp.analytic(start, stop + 1, band_gain(*study.bands[event.band]), margin=1.0))
        heights = np.nan_to_num(sizes).max(0)
        rows.append((scalp.names[heights.argmax()], 2 * float(heights.max()) or np.nan, study.unit_of(scalp.names[0])))
    return pd.DataFrame(rows, events.index, ["sensor", "amplitude", "unit"])


def _strongest_sites(study: Study) -> pd.Series:
    """Older runs name no site, but may have it as the label, and have its spindle."""
    events = study.mapped_events
    sites = events["site"].astype(object).fillna(events["label"].where(events["label"].isin(study.units)))
    for index, event in events[sites.isna()].iterrows():
        in_band = study.rows(study.spindles, event["band"])
        if len(in_band):
            sites[index] = in_band["site"].iloc[(in_band["peak"] - event["peak"]).abs().argmin()]
    return sites


def traces_of(study: Study, event: Any, sensor: str) -> Iterator[Trace]:
    signals: list[tuple[str, str, Signals]] = [(sensor, study.unit_of(sensor), study.signal().pick([sensor]))]
    region = next((name for name in (event.label, event.site) if name in study.units), None)
    if study.has_sources and region:
        signals.append((region, study.units[region], study.sites(study.modality, [region])))
    for name, unit, signal in signals:
        wide, in_band = (
            signal.about(event.peak, REACH_S, band)[:, 0].real for band in (WIDE_HZ, study.bands[event.band])
        )
        yield Trace(name, unit, wide, in_band)
