"""Sources against electrodes, MEG against EEG, and the choice of threshold."""

from collections.abc import Iterator
from itertools import combinations

import mne
import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.tables import need
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Event
from spindlecast.base.settings import Settings
from spindlecast.engine.pipeline import Pipeline
from spindlecast.inverse.picture import TITLES
from spindlecast.preprocessing.signals import Signals
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE, ORANGE, band_colour
from spindlecast.report.page import with_interval
from spindlecast.report.parts import Part, Picture, Table
from spindlecast.report.study import Study

AGREEMENT = {"shared": "In both", "f1": "Agreement (F1, 0 to 1)"}


def _sensor_events(study: Study, eeg: Signals) -> pd.DataFrame:
    edges = np.flatnonzero(np.diff(eeg.searched, prepend=False, append=False)).reshape(-1, 2) / eeg.sfreq
    stages = Hypnogram((start, end - start, "N2") for start, end in edges)
    options = study.options
    settings = Settings(band=options.band, detector=options.detector, split=options.split, gate=False, stager="gate")
    pipeline = Pipeline(mne.create_info(list(eeg.names), eeg.sfreq, "eeg"), settings, hypnogram=stages)
    rows = [row for span in eeg.segments() for row in pipeline.push(1e-6 * eeg.read(*span).T) if isinstance(row, Event)]
    rows += [row for row in pipeline.finish() if isinstance(row, Event)]
    return pd.DataFrame(map(vars, rows), columns=study.events.columns).astype(
        {"onset": float, "duration": float, "peak": float}
    )


def sensors_and_sources(study: Study) -> Iterator[Part]:
    need(study.has_sources, "It needs a head model, and this run searched the channels.")
    eeg, modality = study.electrodes(), "eeg" if "eeg" in study.modalities else study.modality
    eeg = eeg.through(np.eye(len(eeg.names)) - 1 / len(eeg.names), eeg.names)
    found = _sensor_events(study, eeg)
    pairs = {band: (study.rows(study.events, band, modality), found[found["band"] == band]) for band in study.bands}
    table = pd.concat({band: analysis.agreement(*pair) for band, pair in pairs.items()}, names=["band"]).reset_index(0)
    titles = {"band": "Class", "events": f"In the sources ({TITLES[modality]})", "reference": "At the electrodes"}
    note = "The electrodes were searched by the same detector, against their average."
    yield Table("source_against_sensor", table, titles | AGREEMENT, note=note)
    alone = {band: only for band, pair in pairs.items() if len(only := analysis.unique_events(*pair))}
    if not alone:
        yield "No spindle was found in the sources alone."
        return
    every = pd.concat([study.events[["peak"]], found[["peak"]]])
    powers = {band: analysis.sigma_power(eeg, only, every, study.bands[band]) for band, only in alone.items()}
    power = pd.concat(powers, names=["band"])
    yield (
        f"Of the {len(power)} spindle(s) found in the sources alone, {100 * power['raised'].mean():.0f} % have raised "
        "power at the electrodes too (z > 1.69)."
    )
    titles = {"region": "Gyrus", "events": "Spindles in the sources alone", "share": "Share (%)"}
    yield Table("source_only_places", analysis.where_they_lie(pd.concat(alone.values())), titles, 5)
    yield Table("source_only_power", power.reset_index(0))


def modalities(study: Study) -> Iterator[Part]:
    need(len(study.modalities) > 1, "It needs EEG and MEG searched side by side (--modality eeg --modality meg).")
    shared, unique = {}, {}
    for band in study.bands:
        for one, other in combinations(study.modalities, 2):
            events = {modality: study.rows(study.events, band, modality) for modality in (one, other)}
            shared[band, one, other] = analysis.agreement(events[one], events[other])
            for a, b in ((one, other), (other, one)):
                unique[band, a, b] = analysis.where_they_lie(analysis.unique_events(events[a], events[b]))
    table = pd.concat(shared, names=["band", "modality", "against"]).reset_index([0, 1, 2])
    titles = {"band": "Class", "modality": "First", "against": "Second"}
    yield Table("modalities", table, titles | {"events": "In the first", "reference": "In the second"} | AGREEMENT)
    places = pd.concat(unique, names=["band", "seen_by", "missed_by"]).reset_index([0, 1, 2])
    titles = {"band": "Class", "seen_by": "Seen by", "missed_by": "Missed by", "region": "Gyrus", "events": "Spindles"}
    yield Table("unique_events", places.sort_values("events", ascending=False, kind="stable"), titles, 8)


def threshold(study: Study) -> Iterator[Part]:
    names = list(study.run["modalities"][study.modality]["site_judged"])
    sites = study.sites(study.modality, names[:: -(-len(names) // 12)])
    table = pd.concat({band: analysis.otsu(sites, band) for band in study.bands}, names=["band"]).reset_index(0)
    figure, (axes,) = drawing.panels(1, 2.2)
    for band, in_band in table.groupby("band"):
        axes.plot(in_band["threshold"], in_band["between"], color=band_colour(str(band)), label=band)
    axes.axvline(9, color="0.6", linestyle=":")
    axes.set(xlabel="Threshold, in times the median power", ylabel="Share of variance explained")
    axes.legend()
    best = " and ".join(
        f"{row.threshold:g} for {row.band}" for row in table[table["best"]].drop_duplicates("band").itertuples()
    )
    yield (
        f"On {len(sites.names)} {study.site_word}(s), the best threshold in times the median is {best} spindles. The "
        "study used 9, and noise alone gives about 1.5. This changes nothing in the results above."
    )
    yield Picture(figure, "How well each threshold separates the wavelet's amplitude. The dotted line is the study's.")
    yield Table("otsu", table)


def meg_and_eeg(study: Study) -> Iterator[Part]:
    names = study.of_type("grad") or study.of_type("mag")
    need(names, "There is no MEG.")
    result = analysis.meg_and_eeg(study.signal().pick(names), study.electrodes())
    means = {name: (name, "mean") for name in ("meg_rms", "eeg_rms", "coherence", "channels")}
    titles = {
        "kind": "Seen in",
        "spindles": "Peaks",
        "meg_rms": f"MEG size ({study.unit_of(names[0])} RMS)",
        "eeg_rms": "EEG size (µV RMS)",
        "coherence": "Coherence of the MEG sensors (0 to 1)",
        "channels": "MEG sensors involved (%)",
    }
    note = "This uses the study's own detector, which marks the peaks of power in every 30 s, spindles or not."
    kinds = result.spindles.groupby("kind", as_index=False).agg(spindles=("time", "size"), **means)
    yield Table("meg_and_eeg", kinds, titles, note=note)
    figure, (lags, course) = drawing.panels(2)
    for name, colour, label in (("meg_given_eeg", BLUE, "MEG, given EEG"), ("eeg_given_meg", ORANGE, "EEG, given MEG")):
        lags.plot(result.coincidence["lag"], result.coincidence[name], color=colour, label=label)
        lags.plot(result.coincidence["lag"], result.coincidence[f"{name}_shuffled"], "--", color=colour)
        course.plot(result.course["time"], result.course[name[:3]], color=colour, label=name[:3].upper())
    lags.set(xlabel="Allowed lag (s)", ylabel="Share that coincides")
    course.set(xlabel="Seconds from midway between the peaks", ylabel="Power, of its peak")
    for axes in (lags, course):
        axes.legend()
    yield Picture(figure, "Left: coincidence, and dashed what chance gives. Right: the mean power of shared spindles.")
    for name in ("spindles", "coincidence", "topography", "course"):
        yield Table(f"meg_and_eeg_{name}", getattr(result, name))
    if (ratio := result.topography["ratio"]).notna().any():
        figure = drawing.maps(study.scalp(names), {"": ratio.to_numpy()}, "power ratio", ratio.min())
        yield Picture(figure, "MEG power in the spindles that EEG shows too, over that in the others.")
    lead = analysis.meg_lead(result.course)
    shown = {"At this share of the peak power (%)": lead["level"]}
    for name, title in (("lead", "MEG rises earlier by"), ("lag", "MEG falls later by")):
        value, low, high = (1e3 * lead[name + end] for end in ("", "_low", "_high"))
        shown[f"{title} (ms, 95 % interval)"] = with_interval(value, low, high, ".0f")
    yield Table.as_it_is(pd.DataFrame(shown))
    yield Table("meg_lead", lead, note="An interval that includes 0 is no evidence of a difference.")
