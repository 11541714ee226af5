"""The section in which the reader pages through the spindles."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.report.drawing import band_colour
from spindlecast.report.parts import Pager, Part
from spindlecast.report.study import Study
from spindlecast.report.traces import REACH_S, Trace, at_scalp, span_about_peak, traces_of

MOST_SPINDLES = 2000  # each adds up to 2.5 kB to the page
FULL_SCALE, BAD_SAMPLE = 127, -128


def single_spindles(study: Study) -> Iterator[Part]:
    events = study.mapped_events.assign(sensor=at_scalp(study)["sensor"])
    need(len(events), "No spindle was found.")
    study.signal()
    events = events.dropna(subset="sensor").sort_values("strength", kind="stable")
    need(len(events), "The run does not say at which channel its spindles were.")
    chosen = events.iloc[
        np.unique(np.linspace(0, len(events) - 1, min(len(events), MOST_SPINDLES)).round().astype(int))
    ]
    stages = study.staging.names_at(chosen["peak"].to_numpy())
    yield (
        "Judge the detector by eye: the weakest spindles show where it draws the line. Grey is the signal up to 30 Hz, "
        "colour is the spindle's band, and the shading is its span. Positive is up. "
        + "The left panel is the sensor at which it is largest, and the right one its cortical region. "
        * study.has_sources
        + "Strength is the spindle's power in times the usual power there."
        + f" The page holds {len(chosen)} of the {len(events)}, spread evenly over all strengths."
        * (len(chosen) < len(events))
    )
    spindles = [_packed(study, event, stage) for event, stage in zip(chosen.itertuples(), stages, strict=True)]
    yield Pager({"reach": REACH_S, "spindles": spindles})


def _packed(study: Study, event: Any, stage: str | float) -> dict[str, Any]:
    minutes, seconds = divmod(round(event.peak, 1), 60)
    facts = [f"{minutes:.0f} min {seconds:.1f} s", stage, event.band]
    if pd.notna(event.frequency):
        facts += [
            f"{event.frequency:.1f} Hz",
            f"{event.end - event.start:.2f} s long",
            f"strength {event.strength:.1f}",
        ]
    if pd.notna(event.coupled) and event.coupled:
        facts.append("coupled to a slow wave")
    return {
        "time": event.peak,
        "band": event.band,
        "colour": band_colour(event.band),
        "strength": float(np.nan_to_num(event.strength)),
        "span": np.round(span_about_peak(event), 3).tolist(),
        "words": ", ".join(fact for fact in facts if isinstance(fact, str)),
        "traces": [_packed_trace(trace) for trace in traces_of(study, event, event.sensor)],
    }


def _packed_trace(trace: Trace) -> dict[str, Any]:
    highest = max(float(np.nan_to_num(np.abs([trace.wide, trace.in_band])).max()), 1e-6)
    decade = 10 ** np.floor(np.log10(highest))
    limit = float(f"{np.ceil(2 * highest / decade) / 2 * decade:.2g}")
    packed = {"wide": _as_bytes(trace.wide / limit), "band": _as_bytes(trace.in_band / limit)}
    return {"name": f"{trace.name} ({trace.unit})", "limit": limit} | packed


def _as_bytes(shares: Array) -> str:
    levels = np.nan_to_num((FULL_SCALE * shares.clip(-1, 1)).round(), nan=BAD_SAMPLE)
    return base64.b64encode(levels.astype(np.int8).tobytes()).decode()
