"""The first sections: what was recorded, how good it was, and what was found."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.tables import need, state_at
from spindlecast.base.messages import gyrus_of
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE, GREEN, GREY, ORANGE, band_colour
from spindlecast.report.page import Missing, Part, Picture, Table
from spindlecast.report.study import Study
from spindlecast.runs.summary import REASONS, counted, why_empty

STAGE_ORDER = ("N3", "N2", "N1", "R", "W")
N_SAMPLES = 6


def summary(study: Study) -> Iterator[Part]:
    run, given, time = study.run, study.run["input"], study.run["time"]
    gate = "the sleep gate" if run.get("gate") else "nothing: all sound signal was searched"
    facts = {
        "Input": f"{Path(given['name']).name}, {len(given['channels'])} channel(s) at {given['sfreq']:g} Hz",
        "Run": f"{'live' if given['kind'] == 'lsl' else 'replay'}, {run['started']}, {run['ended'] or 'not ended'}",
        "Time": f"{study.duration / 60:.1f} min, of which {time['judged'] / 60:.1f} were judged",
        "Detector": f"{study.options.detector}; "
        + ", ".join(f"{name} ({a:g}-{b:g} Hz)" for name, (a, b) in study.bands.items()),
        "Sites": f"{len(run['sites'])}, of {run['head'] or 'the sensors'}",
        "Sleep from": "a hypnogram" if study.options.hypnogram else gate,
        "Triggers": counted(study.triggers["status"].value_counts().sort_index().to_dict()),
    }
    yield Table(None, pd.DataFrame({"": list(facts), " ": list(facts.values())}))
    searches = [(modality, band) for modality in study.modalities for band in study.bands]
    yield "Density is events a judged minute, and extent the mean number of sites in an event."
    yield Table(
        "density", analysis.event_density(study.events, study.states, study.duration, study.hypnogram, searches), 30
    )
    if study.spindles.empty:
        yield why_empty(dict.fromkeys(REASONS, 0.0) | time["not_judged"] | {"detecting": time["judged"]})


def quality(study: Study) -> Iterator[Part]:
    states = study.states.assign(seconds=np.diff(study.states["time"], append=study.duration)[: len(study.states)])
    times = states.groupby("state", as_index=False)["seconds"].sum().sort_values("seconds", ascending=False)
    yield Table("time", times.assign(percent=(100 * times["seconds"] / max(study.duration, 1e-9)).round(1)))
    bad = states.dropna(subset="bad_channels")
    if bad.empty:
        yield f"No channel turned bad. {study.run['input']['lost_samples']} samples were lost."
    else:
        bad = (
            bad.assign(channel=bad["bad_channels"].str.split(","))
            .explode("channel")
            .groupby("channel", as_index=False)["seconds"]
            .sum()
        )
        yield f"{study.run['input']['lost_samples']} samples were lost. These channels were bad for a time:"
        yield Table("bad_channels", bad.sort_values("seconds", ascending=False), 8)
    yield Table(None, pd.DataFrame({"What the run noted": study.run["notes"]}), 30)
    sensors = study.signal()
    sensors = sensors.pick(study.of_type("eeg") or study.of_type("mag") or sensors.names)
    length = round(4 * sensors.sfreq)
    starts = np.flatnonzero(sensors.searched[: max(len(sensors.searched) - length, 0) : length]) * length
    need(len(starts), "Too little was judged for a spectrum.")
    pieces = np.array([sensors.read(start, start + length) for start in starts[:: -(-len(starts) // 150)]])
    spectra = np.ma.masked_invalid(np.abs(np.fft.rfft(pieces * np.hanning(length)[:, None], axis=1)) ** 2)
    hz, density = (
        np.fft.rfftfreq(length, 1 / sensors.sfreq),
        np.ma.median(spectra, 0) * 2 / (0.375 * length * sensors.sfreq * np.log(2)),
    )
    shown, (figure, (axes,)) = (hz >= 0.5) & (hz <= 30), drawing.panels(1, 2.5)
    axes.plot(hz[shown], 10 * np.ma.log10(density[shown]), color=GREY, linewidth=0.6, alpha=0.6)
    axes.plot(hz[shown], 10 * np.ma.log10(np.ma.median(density[shown], 1)), color=BLUE)
    axes.set(xlabel="Hz", ylabel="dB", title="Each channel's spectrum in judged time: one that stands apart is suspect")
    yield Picture(figure, "Spectra of the channels")


def course(study: Study) -> Iterator[Part]:
    figure, (above, below) = drawing.panels(1, 3.8, 2, sharex=True, height_ratios=(2 if study.hypnogram else 0.4, 3))
    times = np.arange(0.5, max(study.duration, 1))
    states = state_at(study.states, times)
    if study.hypnogram:
        stages = pd.Series(study.hypnogram.stage_at(times)).map({name: n for n, name in enumerate(STAGE_ORDER)})
        above.plot(times / 60, stages, color="black", linewidth=1, drawstyle="steps-mid")
    ticks = list(STAGE_ORDER) if study.hypnogram else []
    above.set(yticks=range(len(ticks)), yticklabels=ticks, ylim=(-0.5, 4.5), xlim=(0, max(study.duration, 1) / 60))
    for names, colour, label in [(["detecting"], GREEN, "judged"), (["bad_signal", "gap"], ORANGE, "bad signal")]:
        above.fill_between(
            times / 60, -0.5, 4.5, np.isin(states, names), color=colour, alpha=0.25, linewidth=0, label=label
        )
    if study.markers:
        at = [marker.time / 60 for marker in study.markers]
        below.plot(
            at, np.full(len(at), 0.97), "|", color="black", transform=below.get_xaxis_transform(), label="markers"
        )
    step = 60 * max(round(study.duration / 5400), 1)
    judged = np.bincount((times // step).astype(int), states == "detecting")
    for band in study.bands:
        counts = np.histogram(study.rows(study.events, band)["peak"], step * np.arange(len(judged) + 1))[0]
        rates = 60 * counts / np.where(judged >= 20, judged, np.nan)
        below.plot((np.arange(len(judged)) + 0.5) * step / 60, rates, ".-", color=band_colour(band), label=band)
    below.set(xlabel="Minutes", ylabel="Events a minute", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=5)
    yield Picture(figure, "Hypnogram and density")
    if study.markers:
        yield "The recording's markers, in seconds from its first sample. report/markers-annot.fif has them for MNE."
        yield Table("markers", pd.DataFrame(study.markers))
    if study.hypnogram is None:
        yield Missing(
            "Sleep architecture needs a hypnogram"
            + (", and the run's can no longer be read." if study.options.hypnogram else ".")
        )
    else:
        yield Table("architecture", analysis.architecture(study.hypnogram))


def regions(study: Study) -> Iterator[Part]:
    need(len(study.spindles), "There are no spindles.")
    judged, sites, values = study.run["modalities"][study.modality]["site_judged"], study.run["sites"], {}
    for band in study.bands:
        found = analysis.by_region(study.rows(study.spindles, band), judged, dict(zip(judged, judged, strict=True)))
        values[band] = found.set_index("region")["density"].reindex(sites).to_numpy(float)
    yield Picture(drawing.maps(study.atlas, values, "spindles a minute"), "Density at each site")
    if study.run["head"] and "contacts" not in study.run["head"]:
        yield (
            "Every region also shows the spindles of others. Places have been checked on simulation and evoked "
            "responses only."
        )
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
    yield (
        "The densest regions. Frequency is in Hz, duration in s, and amplitude peak to peak in "
        f"{', '.join(sorted(set(study.run['site_units'])))}."
    )
    yield Table(None, table[table["modality"] == study.modality].groupby("band").head(6), 24)
    yield Table("regions", table, 0)
    found = study.spindles[study.spindles["modality"] == study.modality]
    places = dict(zip(sites, study.run["site_positions"], strict=True)) if study.run["head"] else study.places(sites)
    forward = found["site"].map({site: place[1] for site, place in places.items()}).dropna()
    if len(set(forward)) > 1:
        low, high = np.percentile([place[1] for place in places.values()], [33, 67])
        thirds = {"front": forward > high, "middle": forward.between(low, high), "back": forward < low}
        parts = {name: found.loc[forward.index[inside]] for name, inside in thirds.items()}
        yield "All bands together, by thirds of the sites from front to back:"
        yield Table(
            "front_to_back",
            pd.DataFrame(
                [(name, len(part), part["frequency"].mean()) for name, part in parts.items()],
                columns=["sites", "spindles", "frequency"],
            ),
        )


def sample_events(events: pd.DataFrame) -> pd.DataFrame:
    """A few, spread evenly over the run."""
    return events.iloc[np.unique(np.linspace(0, len(events) - 1, N_SAMPLES + 2)[1:-1].round().astype(int))]


def samples(study: Study) -> Iterator[Part]:
    events = study.events[study.events["modality"] == study.modality]
    need(len(events), "There are no events.")
    chosen = sample_events(events)
    study.signal()
    figure, axes = drawing.panels(3, 1.9 * -(-len(chosen) // 3), -(-len(chosen) // 3))
    units = dict(zip(study.run["sites"], study.run["site_units"], strict=True))
    for panel, event in zip(axes, chosen.itertuples(), strict=False):
        in_band = study.rows(study.spindles, event.band)
        name = next((name for name in (event.label, event.site) if name in units), None)
        name = name or in_band["site"].iloc[(in_band["peak"] - event.peak).abs().argmin()]  # older runs name no site
        site = study.sites(study.modality, [name])
        for band, colour in (((0.8, 30.0), "0.65"), (study.bands[event.band], band_colour(event.band))):
            wave = site.about(event.peak, 1.5, band)[:, 0].real
            panel.plot(np.linspace(-1.5, 1.5, len(wave)), wave, color=colour, linewidth=0.8)
        if event.end > event.start:
            panel.axvspan(max(event.start - event.peak, -1.5), min(event.end - event.peak, 1.5), color="0.93", zorder=0)
        panel.set(title=f"{name[:28]}, {event.peak:.1f} s", ylabel=units[name], xlabel="s")
    for panel in axes[len(chosen) :]:
        panel.set_axis_off()
    yield (
        "Events spread evenly over the run, not the best ones: the signal in grey, the event's band in colour, and its "
        "span shaded."
    )
    yield Picture(figure, "Sample spindles")


def stimulation(study: Study) -> Iterator[Part]:
    if len(study.withheld):
        yield f"Withheld: {counted(study.withheld['reason'].value_counts().to_dict())}."
    if len(study.stimuli):
        yield f"Stimulators reported: {counted(study.stimuli['status'].value_counts().to_dict())}."
    if len(study.controls):
        yield Table(None, study.controls)
    sites = list(study.triggers["site"].dropna().unique())
    need(sites, "No trigger was decided.")
    audit = analysis.audit_triggers(
        study.triggers, study.sites(study.options.protocol.modality or study.modality, sites), study.stimuli
    )
    yield (
        "Each trigger against the offline rule of Mylonas et al. at its own site. Delay is seconds from that "
        "spindle's onset, "
        "which lies later than an expert would mark. Phases are in degrees at the stimulus, with 0 the positive peak."
    )
    yield Table("audit_summary", analysis.audit_summary(audit))
    figure, (delays, phases) = drawing.panels(2, 2.5)
    for colour, (status, trials) in zip(drawing.COLOURS, audit[audit["in_spindle"]].groupby("status"), strict=False):
        delays.hist(
            1e3 * trials["delay"].clip(upper=0.99), range(0, 1001, 40), histtype="step", color=colour, label=status
        )
        phases.hist(trials["true_phase"].dropna(), range(-180, 181, 20), histtype="step", color=colour)
    delays.set(xlabel="Delay (ms)", ylabel="Triggers")
    phases.set(xlabel="True phase (degrees)", xticks=np.arange(-180, 181, 90))
    if audit["in_spindle"].any():
        delays.legend()
        yield Picture(figure, "Delay and phase of triggers")
    yield Table("audit", audit, 0)
