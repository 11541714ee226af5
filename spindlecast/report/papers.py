"""The sections with the measures of the five papers."""

from collections.abc import Iterator
from itertools import combinations

import mne
import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.tables import need
from spindlecast.analysis.waves import LEAST_FOR_SYNCHRONY, LEAST_FOR_WAVE
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Event
from spindlecast.base.settings import Settings
from spindlecast.engine.pipeline import Pipeline
from spindlecast.inverse.picture import TITLES
from spindlecast.preprocessing.signals import Signals
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE, ORANGE, band_colour
from spindlecast.report.page import Missing, Part, Picture, Table
from spindlecast.report.study import Study
from spindlecast.sensors.names import electrodes_among
from spindlecast.sensors.units import EEG_TYPES

SOUZA_CHANNELS = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
GOOD_FIT = {"sync_r2": 0.5, "wave_r2": 0.7}  # a wave has four free numbers for few delays


def _electrodes(study: Study) -> Signals:
    names = study.of_type(*EEG_TYPES)
    need(names, "There is no EEG.")
    return study.signal().pick(names)


def _few(study: Study) -> Signals:
    """The eight electrodes of de Souza et al., or else a spread of up to eight."""
    eeg = _electrodes(study)
    usual = [name for name, electrode in electrodes_among(eeg.names).items() if electrode.name in SOUZA_CHANNELS]
    return eeg.pick(usual if len(usual) == len(SOUZA_CHANNELS) else eeg.names[:: -(-len(eeg.names) // 8)])


def _sensor_events(study: Study, eeg: Signals) -> pd.DataFrame:
    edges = np.flatnonzero(np.diff(eeg.searched, prepend=False, append=False)).reshape(-1, 2) / eeg.sfreq
    stages = Hypnogram((start, end - start, "N2") for start, end in edges)
    settings = Settings(band=study.options.band, detector=study.options.detector, split=study.options.split)
    pipeline = Pipeline(mne.create_info(list(eeg.names), eeg.sfreq, "eeg"), settings, hypnogram=stages)
    rows = [row for span in eeg.segments() for row in pipeline.push(1e-6 * eeg.read(*span).T) if isinstance(row, Event)]
    rows += [row for row in pipeline.finish() if isinstance(row, Event)]
    return pd.DataFrame(map(vars, rows), columns=study.events.columns).astype(
        {"onset": float, "duration": float, "peak": float}
    )


def sensors_and_sources(study: Study) -> Iterator[Part]:
    need(study.run["head"], "It takes a head, and this run searched the sensors.")
    eeg, modality = _electrodes(study), "eeg" if "eeg" in study.modalities else study.modality
    need(
        study.prepared and study.prepared.heads[modality].matrix is not None,
        "Contacts have no sources to compare with.",
    )
    eeg = eeg.through(np.eye(len(eeg.names)) - 1 / len(eeg.names), eeg.names)
    found = _sensor_events(study, eeg)
    pairs = {band: (study.rows(study.events, band, modality), found[found["band"] == band]) for band in study.bands}
    yield (
        f"Mylonas et al. 2022. The sources' events ({TITLES[modality]}), against the same detector on the electrodes "
        "and their average."
    )
    yield Table(
        "source_against_sensor",
        pd.concat({band: analysis.agreement(*pair) for band, pair in pairs.items()}, names=["band"]).reset_index(0),
    )
    alone = {band: analysis.unique_events(*pair) for band, pair in pairs.items()}
    need(any(map(len, alone.values())), "No event is in the sources alone, so there is no power of such events.")
    every = pd.concat([study.events[["peak"]], found[["peak"]]])
    power = pd.concat(
        {
            band: analysis.sigma_power(eeg, peaks, every, study.bands[band])
            for band, peaks in alone.items()
            if len(peaks)
        },
        names=["band"],
    )
    yield (
        f"{len(power)} events are in the sources alone, and {power['raised'].mean():.0%} of them have raised "
        "power at the electrodes (z > 1.69). They lie in:"
    )
    yield Table("source_only_places", analysis.where_they_lie(pd.concat(alone.values())), 5)
    yield Table("source_only_power", power.reset_index(0), 0)


def modalities(study: Study) -> Iterator[Part]:
    need(len(study.modalities) > 1, "It takes a run with EEG and MEG side by side: --modality eeg --modality meg.")
    shared, unique = {}, {}
    for band in study.bands:
        for one, other in combinations(study.modalities, 2):
            events = {modality: study.rows(study.events, band, modality) for modality in (one, other)}
            shared[band, one, other] = analysis.agreement(events[one], events[other])
            for a, b in ((one, other), (other, one)):
                unique[band, a, b] = analysis.where_they_lie(analysis.unique_events(events[a], events[b]))
    yield Table("modalities", pd.concat(shared, names=["band", "modality", "against"]).reset_index([0, 1, 2]))
    places = pd.concat(unique, names=["band", "seen_by", "missed_by"]).reset_index([0, 1, 2])
    yield "Where the events lie that one sees and the other does not:"
    yield Table("unique_events", places.sort_values("events", ascending=False, kind="stable"), 8)


def threshold(study: Study) -> Iterator[Part]:
    names = list(study.run["modalities"][study.modality]["site_judged"])
    sites = study.sites(study.modality, names[:: -(-len(names) // 12)])
    table = pd.concat({band: analysis.otsu(sites, band) for band in study.bands}, names=["band"]).reset_index(0)
    figure, (axes,) = drawing.panels(1, 2.2)
    for band, in_band in table.groupby("band"):
        axes.plot(in_band["threshold"], in_band["between"], color=band_colour(str(band)), label=band)
    axes.axvline(9, color="0.6", linestyle=":")
    axes.set(xlabel="Power over its median", ylabel="Share of variance")
    axes.legend()
    best = ", ".join(
        f"{row.threshold:g} for {row.band}" for row in table[table["best"]].drop_duplicates("band").itertuples()
    )
    yield (
        f"Otsu's method parts the wavelet's amplitude best at {best}, on {len(sites.names)} site(s). Mylonas et "
        "al. use 9 (dotted). Noise alone is parted best near 1.5."
    )
    yield Picture(figure, "Variance between the classes, by threshold")
    yield Table("otsu", table, 0)


def meg_and_eeg(study: Study) -> Iterator[Part]:
    names = study.of_type("grad") or study.of_type("mag")
    need(names, "There is no MEG.")
    result = analysis.meg_and_eeg(study.signal().pick(names), _electrodes(study))
    yield (
        "Dehghani, Cash and Halgren 2011, with their detector on the sensors. It marks the peaks of every 30 s, "
        "spindles or not."
    )
    means = {name: (name, "mean") for name in ("meg_rms", "eeg_rms", "coherence", "channels")}
    yield Table("meg_and_eeg", result.spindles.groupby("kind", as_index=False).agg(spindles=("time", "size"), **means))
    figure, (lags, course) = drawing.panels(2)
    for name, colour, label in (("meg_given_eeg", BLUE, "MEG, given EEG"), ("eeg_given_meg", ORANGE, "EEG, given MEG")):
        lags.plot(result.coincidence["lag"], result.coincidence[name], color=colour, label=label)
        lags.plot(result.coincidence["lag"], result.coincidence[f"{name}_shuffled"], "--", color=colour)
        course.plot(result.course["time"], result.course[name[:3]], color=colour, label=name[:3].upper())
    lags.set(xlabel="Allowed lag (s)", ylabel="Share", title="Coincidence; dashed with shuffled intervals")
    course.set(xlabel="Seconds from midway between the peaks", title="Power in MEG+EEG spindles")
    for axes in (lags, course):
        axes.legend()
    yield Picture(figure, "Coincidence and time course")
    for name in ("spindles", "coincidence", "topography", "course"):
        yield Table(f"meg_and_eeg_{name}", getattr(result, name), 0)
    if (ratio := result.topography["ratio"]).notna().any():
        yield Picture(
            drawing.maps(study.scalp(names), {"MEG+EEG over MEG only": ratio.to_numpy()}, "power ratio", ratio.min()),
            "Topography ratio",
        )
    yield "Seconds by which MEG leads on the way up, and lags on the way down:"
    yield Table("meg_lead", analysis.meg_lead(result.course))


def propagation(study: Study) -> Iterator[Part]:
    band = max(study.bands, key=lambda name: len(study.rows(study.spindles, name)))
    spindles = study.rows(study.spindles, band)
    need(spindles["site"].nunique() > 1, "It takes spindles at two or more sites.")
    together, matrix, leaders = (
        analysis.co_occurrence(spindles),
        analysis.lead_lag(spindles),
        analysis.leading_regions(spindles),
    )
    figure, (left, right) = drawing.panels(2, 3.6)
    left.bar(together["sites"], 100 * together["share"], 1 if len(together) > 20 else 0.8, color=BLUE)
    left.set(xlabel="Sites in a spindle at once", ylabel="% of the time with any")
    left.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    order, limit = leaders["region"].tolist(), max(float(np.nanmax(matrix.abs())), 0.1)
    image = right.imshow(matrix.loc[order, order], cmap="PuOr_r", vmin=-limit, vmax=limit)
    ticks = [name[:22] for name in order] if len(order) <= 20 else []
    right.set(xticks=[], yticks=range(len(ticks)), yticklabels=ticks, title="Row before column; leaders first")
    figure.colorbar(image, label="log ratio", shrink=0.8)
    yield (
        f"Piantoni, Halgren and Cash 2017, on this run's {band} spindles. A strong spindle passes the "
        "threshold sooner, "
        "so a site may lead merely because its spindles are larger. q is adjusted for the false discovery rate."
    )
    yield Picture(figure, "Co-occurrence and the lead/lag matrix")
    yield Table("leading_regions", leaders, 6)
    yield Table("co_occurrence", together, 0)
    yield Table("lead_lag", matrix.reset_index(), 0)


def clusters(study: Study) -> Iterator[Part]:
    places = study.places(_electrodes(study).names)
    need(len(places) > 1, "It takes two or more electrodes with known places.")
    events = study.events[study.events["modality"] == study.modality].sort_values("peak")
    peaks = events["peak"].to_numpy()[np.diff(events["peak"], prepend=-1) > 0.5]  # one may show in two bands
    edges = min(low for low, _ in study.bands.values()), max(high for _, high in study.bands.values())
    power = analysis.topographies(study.signal().pick(list(places)), peaks, edges)
    table = analysis.cluster_topographies(power, np.array([place[1] for place in places.values()]))
    table = table.merge(events.drop_duplicates("peak")[["peak", "band", "label"]])
    yield (
        "After the mouse paper of 2017: k-means on the electrodes' power. It always finds two kinds; a low "
        "silhouette says that they hardly differ. Centres, in mm from back to front, that lie close say that they "
        "differ in something else, such as their side."
    )
    counts = pd.crosstab(table["cluster"], table["band"]).join(
        table.groupby("cluster")[["silhouette", "centre"]].mean()
    )
    yield Table(None, counts.reset_index())
    shares = power.div(power.max(axis=1), axis=0)
    means = {str(name): shares.loc[members["peak"]].mean().to_numpy() for name, members in table.groupby("cluster")}
    yield Picture(
        drawing.maps(study.scalp(list(places)), means, "power, of each event's most"), "The clusters' topographies"
    )
    yield Table("clusters", table, 0)


def one_event(study: Study) -> Iterator[Part]:
    need(study.run["head"], "It takes a head, and this run searched the sensors.")
    sensors, events = study.signal(), study.events[study.events["modality"] == study.modality]
    need(len(events), "There are no events.")
    assert study.prepared is not None
    event = events.loc[events["extent"].idxmax()]
    shared = study.prepared, study.modality, sensors, event["peak"], study.bands[event["band"]]
    methods, frames = analysis.compare_methods(*shared), analysis.film(*shared)
    yield (
        f"The widest event: {event['band']}, at {event['peak']:.1f} s, labelled {event['label']}. Under four "
        "inverse methods, solved for the regions:"
    )
    values = {f"{name}: {power.idxmax()[:30]}": power.to_numpy() for name, power in methods.items()}
    yield Picture(drawing.maps(study.atlas, values, "power, of the strongest"), "One event under four methods")
    yield Table("methods", methods.reset_index(), 0)
    sheet, gif = drawing.reel(study.atlas, (frames.to_numpy() / frames.to_numpy().max()) ** 2, frames.index.tolist())
    yield "Its power in frames of 20 ms, under the head's own method:"
    yield Picture(sheet, "The event frame by frame", "film")
    yield Picture(gif, "The event as a film", "film")
    yield Table("film", frames.reset_index(), 0)


def large_spindles(study: Study) -> Iterator[Part]:
    eeg = _few(study)
    places = study.places(eeg.names)
    positions = np.array(list(places.values())) if len(places) == len(eeg.names) else None
    table = analysis.global_spindles(eeg, analysis.largest_isolated(eeg)["time"].to_numpy(), positions)
    for fit, columns in (("sync_r2", ["order", "sync_time", "sync_duration"]), ("wave_r2", ["x", "y", "z", "speed"])):
        if fit in table:
            table.loc[~(table[fit] >= GOOD_FIT[fit]), columns] = np.nan
    yield (
        f"de Souza et al. 2016: the {len(table)} largest isolated spindles of a matching pursuit on "
        f"{', '.join(eeg.names)}. "
        "Medians, in Hz, s, Hz/s and m/s. Poor fits of synchronisation and wave are left out, and the rest counted."
    )
    columns = [
        name for name in ("frequency", "fwhm", "chirp", "order", "sync_time", "sync_duration", "speed") if name in table
    ]
    grouped = table.groupby("kind")
    fitted = {
        f"{name}_fits": grouped[column].count()
        for name, column in (("sync", "order"), ("wave", "speed"))
        if column in table
    }
    yield Table(None, grouped[columns].median().assign(spindles=grouped.size(), **fitted).reset_index())
    labels = {"frequency": "Hz", "chirp": "Chirp (Hz/s)", "sync_time": "Synchronisation (s)", "speed": "Speed (m/s)"}
    shown = [name for name in labels if name in table and table[name].notna().any()]
    figure, axes = drawing.panels(len(shown), 2.1)
    for panel, name in zip(axes, shown, strict=True):
        panel.hist(table[name].dropna().clip(*table[name].quantile([0.02, 0.95])), 15, color=BLUE)
        panel.set(xlabel=labels[name])
    yield Picture(figure, "Measures of the largest spindles")
    yield Table("large_spindles", table, 0)
    if "order" not in table:
        yield Missing(f"Synchronisation takes {LEAST_FOR_SYNCHRONY} electrodes.")
    if "speed" not in table:
        yield Missing(f"Origin and speed take {LEAST_FOR_WAVE} electrodes with known places.")
