"""Where the spindles were: at which channels or regions, and on which patches of cortex."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.base.messages import gyrus_of
from spindlecast.maps.atlas import Patch
from spindlecast.report import drawing
from spindlecast.report.parts import Part, Picture, Table
from spindlecast.report.study import Study

N_SAMPLES = 6
SIDES = {"-lh": "left", "-rh": "right"}


def plain_name(region: str) -> str:
    """The plain name of precentral-lh is "left precentral"."""
    return f"{SIDES[region[-3:]]} {region[:-3]}" if region[-3:] in SIDES else region


def patches_of(event: Any, centres: dict[str, Array]) -> list[Patch]:
    """A row of events.tsv has the place of its strongest source. The others are put at the centres of their labels."""
    labels = [part.split(",")[0] for part in event.regions.split("|")[1:]]
    further = [Patch._make([*centres[label], event.width]) for label in labels if label in centres]
    return [Patch(event.x, event.y, event.z, event.width), *further]


def _per_minute(study: Study, counts: Array) -> Array:
    """Each site's count over its own analysed time."""
    judged = study.run["modalities"][study.modality]["site_judged"]
    return 60 * counts / np.array([judged.get(site) or np.nan for site in study.run["sites"]])


def _density_at_sites(study: Study) -> dict[str, Array]:
    counts = {band: study.rows(study.spindles, band)["site"].value_counts() for band in study.bands}
    return {
        band: _per_minute(study, count.reindex(study.run["sites"], fill_value=0).to_numpy())
        for band, count in counts.items()
    }


def event_map(study: Study) -> Picture:
    """For the first screen: how often each region lay in a spindle's source, or else each site's density."""
    events = study.mapped_events.dropna(subset="width")
    if events.empty:
        figure = drawing.maps(study.atlas, _density_at_sites(study), "spindles per minute", width=4.4)
        return Picture(figure, f"How often each {study.site_word} shows a spindle, be it strongest there or not.")
    positions = np.array(study.run["site_positions"])
    centres, densities = dict(zip(study.run["sites"], positions, strict=True)), {}
    for band in study.bands:
        counts = np.zeros(len(positions))
        for event in study.rows(events, band).itertuples():
            counts += np.any([patch.covers(positions) for patch in patches_of(event, centres)], 0)
        densities[band] = _per_minute(study, counts)
    figure = drawing.maps(study.atlas, densities, "spindles per minute", width=4.4)
    return Picture(figure, "How often each part of the cortex lay in a spindle's estimated source.")


def regions(study: Study) -> Iterator[Part]:
    need(len(study.spindles), "No spindle was found.")
    sites, word = study.run["sites"], study.site_word
    yield f"Here each {word} is searched by itself, so a spindle counts at every {word} that shows it."
    if len(sites) > 1:
        leak = " Each region also picks up the spindles of others." * study.has_sources
        figure = drawing.maps(study.atlas, _density_at_sites(study), "spindles per minute")
        yield Picture(figure, f"Spindle density at each {word}.{leak}")
    named = study.spindles.dropna(subset="region").groupby("site")["region"].first().map(gyrus_of).to_dict()
    groups = {site: named.get(site, gyrus_of(site)) for site in sites}
    tables = [
        analysis.by_region(study.rows(study.spindles, band, modality), searched["site_judged"], groups)
        .sort_values("density", ascending=False, kind="stable")
        .assign(modality=modality, band=band)
        for modality, searched in study.run["modalities"].items()
        for band in study.bands
    ]
    table = pd.concat(tables)[["modality", "band", *tables[0].columns[:-2]]]
    titles = {
        "band": "Class",
        "region": "Densest gyri" if study.run["head"] else "Densest channels",
        "density": "Density (per min)",
        "frequency": "Frequency (Hz)",
        "amplitude": f"Amplitude, peak to peak ({', '.join(sorted(set(study.run['site_units'])))})",
        "duration": "Time above threshold (s)",
    }
    densest = table[table["modality"] == study.modality].groupby("band").head(6)
    yield Table(None, densest.assign(region=densest["region"].map(plain_name)), titles, 24)
    yield Table("regions", table)
    yield from _front_to_back(study)


def _front_to_back(study: Study) -> Iterator[Part]:
    sites, found = study.run["sites"], study.spindles[study.spindles["modality"] == study.modality]
    places = dict(zip(sites, study.run["site_positions"], strict=True)) if study.run["head"] else study.places(sites)
    forward = found["site"].map({site: place[1] for site, place in places.items()}).dropna()
    if len(set(forward)) > 1:
        low, high = np.percentile([place[1] for place in places.values()], [33, 67])
        thirds = {"front": forward > high, "middle": forward.between(low, high), "back": forward < low}
        parts = {name: found.loc[forward.index[inside]] for name, inside in thirds.items()}
        rows = [(name, len(part), part["frequency"].mean()) for name, part in parts.items()]
        titles = {
            "sites": f"Third of the {study.site_word}s",
            "spindles": "Detections, all classes",
            "frequency": "Frequency (Hz)",
        }
        yield Table("front_to_back", pd.DataFrame(rows, columns=list(titles)), titles)


def sources(study: Study) -> Iterator[Part]:
    need(study.has_sources, "It needs a head model, and this run searched the channels.")
    events = study.mapped_events.dropna(subset="width")
    need(len(events), "It needs spindles, and a head model that can tell their width.")
    rows = []
    for band in study.bands:
        in_band = study.rows(events, band)
        sides = [(in_band["side"] == side).sum() for side in ("left", "right", "bilateral")]
        rows.append((band, *sides, in_band["width"].median(), in_band["radius"].median()))
    yield (
        "Each spindle is placed on a patch of cortex, or on one in each hemisphere. Distances have been checked on "
        "simulation only. On real sleep the stated uncertainty is too small, and widths are rough."
    )
    titles = {
        "band": "Class",
        "left": "Left",
        "right": "Right",
        "bilateral": "Both sides",
        "width": "Median width at half strength (mm)",
        "radius": "Median uncertainty of the centre (mm)",
    }
    yield Table("sources", pd.DataFrame(rows, columns=list(titles)), titles)
    centres = dict(zip(study.run["sites"], np.array(study.run["site_positions"]), strict=True))
    chosen = events.iloc[np.unique(np.linspace(0, len(events) - 1, N_SAMPLES + 2)[1:-1].round().astype(int))]
    shown = {
        f"{event.peak:.1f} s, {event.band}, {event.side}\n{event.label[:32]}": patches_of(event, centres)
        for event in chosen.itertuples()
    }
    figure = drawing.patch_maps(study.atlas, shown, len(centres))
    yield Picture(figure, "The sources of a few spindles, taken evenly from the whole run.")
