"""How spindles spread: who leads, which kinds of scalp map there are, and one spindle's sources over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.tables import need
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE
from spindlecast.report.parts import Part, Picture, Table
from spindlecast.report.study import Study


def propagation(study: Study) -> Iterator[Part]:
    band = max(study.bands, key=lambda name: len(study.rows(study.spindles, name)))
    spindles, word = study.rows(study.spindles, band), study.site_word
    need(spindles["site"].nunique() > 1, f"It needs spindles at two or more {word}s.")
    together = analysis.co_occurrence(spindles)
    matrix, leaders = analysis.lead_lag(spindles), analysis.leading_regions(spindles)
    figure, (left, right) = drawing.panels(2, 3.6)
    left.bar(together["sites"], 100 * together["share"], 1 if len(together) > 20 else 0.8, color=BLUE)
    left.set(xlabel=f"Number of {word}s in a spindle at once", ylabel="Share of the spindle time (%)")
    left.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    order, limit = leaders["region"].tolist(), max(float(np.nanmax(matrix.abs())), 0.1)
    image = right.imshow(matrix.loc[order, order], cmap="PuOr_r", vmin=-limit, vmax=limit)
    names = [name[:22] for name in order] if len(order) <= 20 else []
    right.set(yticks=range(len(names)), yticklabels=names, xticks=[], xlabel="Places, in the order of the rows")
    figure.colorbar(image, label="Row before column (log ratio)", shrink=0.8)
    yield Picture(
        figure, f"The extent of the {band} spindles, and which place begins before which; the earliest first."
    )
    titles = {
        "region": "Earliest places",
        "pairs": "Overlaps with others",
        "lead": "Earlier against later (log ratio; 0 is even)",
        "q": "p, corrected for the false discovery rate",
    }
    note = "A strong spindle passes the threshold sooner, so a place may lead merely because its spindles are larger."
    yield Table("leading_regions", leaders, titles, 6, note)
    yield Table("co_occurrence", together)
    yield Table("lead_lag", matrix.reset_index())


def clusters(study: Study) -> Iterator[Part]:
    places = study.places(study.electrodes().names)
    need(len(places) > 1, "It needs two or more electrodes with known positions.")
    events = study.mapped_events.sort_values("peak")
    peaks = events["peak"].to_numpy()[np.diff(events["peak"], prepend=-1) > 0.5]  # one may show in two bands
    edges = min(low for low, _ in study.bands.values()), max(high for _, high in study.bands.values())
    power = analysis.topographies(study.signal().pick(list(places)), peaks, edges)
    table = analysis.cluster_topographies(power, np.array([place[1] for place in places.values()]))
    table = table.merge(events.drop_duplicates("peak")[["peak", "band", "label"]])
    found, null = table["silhouette"].mean(), table["null_silhouette"].iloc[0]
    yield (
        f"The two groups are {'more' if found > null else 'no more'} distinct than chance would make them. Their "
        f"silhouette is {found:.2f} on a scale from 0 to 1, and evenly spread maps reach {null:.2f} once in twenty "
        "times."
    )
    counts = pd.crosstab(table["cluster"], table["band"]).rename(columns=lambda band: f"Spindles: {band}")
    counts["Centre of power, from back to front (mm)"] = table.groupby("cluster")["centre"].mean().round()
    yield Table.as_it_is(counts.rename_axis("Group").reset_index())
    shares = power.div(power.max(axis=1), axis=0)
    means = {str(name): shares.loc[members["peak"]].mean().to_numpy() for name, members in table.groupby("cluster")}
    figure = drawing.maps(study.scalp(list(places)), means, "power, of each spindle's highest")
    yield Picture(figure, "The mean map of each group. Groups with close centres differ otherwise, as by their side.")
    yield Table("clusters", table)


def one_event(study: Study) -> Iterator[Part]:
    need(study.has_sources, "It needs a head model, and this run searched the channels.")
    sensors, events = study.signal(), study.mapped_events
    need(len(events), "No spindle was found.")
    assert study.prepared is not None
    event = events.loc[events["extent"].idxmax()]
    subject = study.prepared, study.modality, sensors, event["peak"], study.bands[event["band"]]
    methods, frames = analysis.compare_methods(*subject), analysis.film(*subject)
    yield f"The most widespread spindle is a {event['band']} one at {event['peak']:.1f} s, in {event['label']}."
    values = {f"{name}: {power.idxmax()[:30]}": power.to_numpy() for name, power in methods.items()}
    figure = drawing.maps(study.atlas, values, "power, of the strongest region's")
    yield Picture(figure, "Its power under each method, with the strongest region.")
    yield Table("methods", methods.reset_index())
    sheet, gif = drawing.reel(study.atlas, (frames.to_numpy() / frames.to_numpy().max()) ** 2, frames.index.tolist())
    yield Picture(sheet, "Its power in frames of 20 ms, under the run's own inverse method.", "film")
    yield Picture(gif, "The same frames as a film, at a fifth of the true speed.", "film")
    yield Table("film", frames.reset_index())
