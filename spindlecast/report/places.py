"""The section on the events' sources: the patches of cortex that they were placed on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.maps.atlas import Patch
from spindlecast.report import drawing
from spindlecast.report.overview import sample_events
from spindlecast.report.page import Part, Picture, Table
from spindlecast.report.study import Study


def patches_of(event: Any, centres: dict[str, Array]) -> list[Patch]:
    """A row of events.tsv has the place of its strongest source. The others are put at the centres of their labels."""
    labels = [part.split(",")[0] for part in event.regions.split("|")[1:]]
    further = [Patch._make([*centres[label], event.width]) for label in labels if label in centres]
    return [Patch(event.x, event.y, event.z, event.width), *further]


def sources(study: Study) -> Iterator[Part]:
    events = study.events[study.events["modality"] == study.modality]
    need(events["width"].notna().any(), "Patches need events, and a head that can tell their width.")
    positions = np.array(study.run["site_positions"])
    centres = dict(zip(study.run["sites"], positions, strict=True))
    judged = study.run["modalities"][study.modality]["site_judged"]
    minutes, covered, rows = max(*judged.values(), 1) / 60, {}, []
    for band in study.bands:
        in_band = study.rows(events, band)
        covered[band] = np.zeros(len(positions))
        for event in in_band.itertuples():
            covered[band] += np.any([patch.covers(positions) for patch in patches_of(event, centres)], 0) / minutes
        sides = [(in_band["side"] == side).sum() for side in ("left", "right", "bilateral")]
        rows.append((band, *sides, in_band["width"].median(), in_band["radius"].median()))
    yield (
        "Each event is placed on a patch of cortex, or on one in each hemisphere. The width is that of the patch at "
        "half its strength, and the radius says how far off its centre may be; both are medians in mm. Millimetres "
        "have been checked on simulation only, and widths are rough."
    )
    yield Table("sources", pd.DataFrame(rows, columns=["band", "left", "right", "bilateral", "width", "radius"]))
    yield Picture(drawing.maps(study.atlas, covered, "events a minute"), "The events whose patch covers each region")
    shown = {
        f"{event.peak:.1f} s, {event.band}, {event.side}\n{event.label[:32]}": patches_of(event, centres)
        for event in sample_events(events).itertuples()
    }
    yield Picture(drawing.patch_maps(study.atlas, shown, len(positions)), "The patches of the sample spindles")
