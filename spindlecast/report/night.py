"""The course of the recording: stages, spectrogram, spindles and triggers; density and sleep architecture."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from spindlecast import analysis
from spindlecast.analysis.density import modality_seconds
from spindlecast.analysis.tables import is_analysed, need
from spindlecast.base.block import Array
from spindlecast.base.findings import clock
from spindlecast.base.stages import UNSCORED
from spindlecast.preprocessing.signals import Signals
from spindlecast.report import drawing
from spindlecast.report.drawing import STATUS_COLOURS, band_colour
from spindlecast.report.parts import Missing, Part, Picture, Table
from spindlecast.report.study import Study
from spindlecast.report.traces import at_scalp

WINDOW_S, SHOWN_HZ, MOST_COLUMNS = 2.0, (0.5, 25.0), 500
PAUSES = {"pause": "The stimulation was paused.", "go_on": "The stimulation went on."}
TRIGGER_ROWS = {"sent": "stimuli sent", "sham": "shams", "disarmed": "triggers, not armed"}


def overview(study: Study) -> Picture:
    """Stages above the spectrogram, and a row of ticks for each kind of event below it."""
    rows = [(f"{band} spindles", study.rows(study.events, band)["peak"], band_colour(band)) for band in study.bands]
    statuses = study.triggers["status"].mask(~study.triggers["confirmed"].fillna(True).astype(bool), "unconfirmed")
    for status, triggers in study.triggers.groupby(statuses):
        name = TRIGGER_ROWS.get(str(status), f"triggers, {status}")
        name = "would-be stimuli" if status == "sent" and not study.is_live else name
        name = "stimuli given" if status == "sent" and triggers["confirmed"].notna().any() else name
        rows.append((name, triggers["stimulate_at"], STATUS_COLOURS.get(str(status), "black")))
    if study.markers:
        rows.append(("markers", pd.Series([marker.time for marker in study.markers]), "black"))
    if notes := [note.onset for note in study.remarks if note.kind == "note"]:
        rows.append(("notes", pd.Series(notes), "black"))
    heights = {
        "stages": 0.15 * len(study.staging.names),
        "spectrum": 1.25 * bool(study.sensors),
        "rows": 0.16 * len(rows),
    }
    heights = {name: height for name, height in heights.items() if height}
    figure = Figure((10.9, sum(heights.values()) + 0.6), layout="constrained")
    axes = figure.subplot_mosaic([[name] for name in heights], sharex=True, height_ratios=list(heights.values()))

    times = np.linspace(0, max(study.duration, 1), 3000)
    if "stages" in axes:
        names = list(study.staging.names.values())
        levels = study.staging.names_at(times).map({name: level for level, name in enumerate(names)}).astype(float)
        axes["stages"].plot(times / 60, levels, color="black", linewidth=1, drawstyle="steps-mid")
        axes["stages"].set(yticks=range(len(names)), yticklabels=names, ylim=(-0.4, len(names) - 0.6))
    if study.sensors:
        _draw_spectrogram(axes["spectrum"], study, study.sensors)
    ticks = axes["rows"]
    for level, (_, moments, colour) in enumerate(rows):
        ticks.vlines(moments / 60, level - 0.38, level + 0.38, colour, linewidth=0.9 if len(moments) < 600 else 0.3)
    left_out = ~is_analysed(study.states, times, study.modality)
    ticks.fill_between(times / 60, -0.5, len(rows), left_out, color="0.87", linewidth=0, zorder=0)
    ticks.set(yticks=range(len(rows)), yticklabels=[name for name, _, _ in rows], ylim=(len(rows) - 0.5, -0.5))
    ticks.set(xlim=(0, times[-1] / 60), xlabel="Minutes from the start of the recording")
    caption = "The stages were scored by a model. " * (study.staging.source == "model")
    caption += "Each tick is one spindle or trigger. Grey stretches were not analysed."
    return Picture(figure, caption + " White stripes in the spectrogram are bad signal." * bool(study.sensors))


def _draw_spectrogram(axes: Axes, study: Study, sensors: Signals) -> None:
    busiest = at_scalp(study)["sensor"].mode()
    name = busiest[0] if len(busiest) else study.scalp_names[0]
    hz, times, power = spectrogram(sensors.pick([name]))
    axes.set(ylabel=f"{name[:12]} (Hz)", ylim=SHOWN_HZ, yticks=[5, 10, 15, 20])
    if np.isfinite(power).any():
        low, high = np.nanpercentile(power, [3, 99])
        extent = 0, times[-1] / 60, hz[0], hz[-1]
        image = axes.imshow(power, "magma", origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
        axes.figure.colorbar(image, axes.inset_axes((1.008, 0, 0.008, 1)), label="Power (dB)")


def spectrogram(channel: Signals) -> tuple[Array, Array, Array]:
    """The frequencies in Hz, the end of each column in seconds, and power in dB as (n_frequencies, n_columns)."""
    samples = np.concatenate([np.empty(0), *(channel.read(*span)[:, 0] for span in channel.segments())])
    length = round(WINDOW_S * channel.sfreq)
    samples = np.pad(samples, (0, max(length - len(samples), 0)), constant_values=np.nan)
    hz, times, power = signal.spectrogram(samples, channel.sfreq, "hann", length, length // 2, detrend=False)
    shown, columns = (hz >= SHOWN_HZ[0]) & (hz <= SHOWN_HZ[1]), np.arange(len(times)) // -(-len(times) // MOST_COLUMNS)
    means = pd.DataFrame(power[shown].T).groupby(columns).mean().to_numpy().T
    ends = pd.Series(times + WINDOW_S / 2).groupby(columns).max().to_numpy()
    return hz[shown], ends, 10 * np.log10(np.where(means > 0, means, np.nan))


def time_course(study: Study) -> Iterator[Part]:
    searches = [(modality, band) for modality in study.modalities for band in study.bands]
    density = analysis.event_density(
        study.events, study.states, study.duration, study.hypnogram, searches, modality_seconds(study.run)
    )
    if len(study.mapped_events):
        yield _density_over_time(study)
    titles = {
        "modality": "Modality",
        "band": "Class",
        "stage": "Stage",
        "minutes": "Analysed (min)",
        "events": "Spindles",
        "density": "Density (per min)",
        "extent": f"Mean number of {study.site_word}s in a spindle",
    }
    by_model = "The stages were scored by a model." * (study.staging.source == "model")
    yield Table("density", density, titles, 30, by_model)
    if study.hypnogram is None:
        lost = ", and the run's can no longer be read" * bool(study.options.hypnogram)
        yield Missing(f"It needs a hypnogram{lost}.", "Sleep architecture")
    elif by_model and "N1" not in study.staging.names:
        yield Missing("It needs a hypnogram or a stager, and the sleep gate tells only NREM.", "Sleep architecture")
    elif by_model and not set(study.hypnogram.stages) - {"W", UNSCORED}:
        yield Missing("No sleep was scored.", "Sleep architecture")
    else:
        need(study.hypnogram.end, "The hypnogram is empty.")
        titles = {"measure": "Sleep architecture", "value": "Value", "unit": "Unit"}
        note = by_model and f"{by_model} One wrong epoch can move a latency far."
        yield Table("architecture", analysis.architecture(study.hypnogram), titles, 20, note)


def notes_and_markers(study: Study) -> Iterator[Part]:
    rows = [(note.onset, note.text, note.source) for note in study.remarks if note.kind == "note"]
    orders = study.controls[study.controls["action"].isin(list(PAUSES)) & study.controls["ignored"].isna()]
    rows += [(order.time, PAUSES[order.action], order.source) for order in orders.itertuples()]
    if rows:
        notes = pd.DataFrame(sorted(rows), columns=["time", "text", "source"])
        titles = {"clock": "Time", "text": "Note", "source": "From"}
        yield Table("notes", notes.assign(clock=notes["time"].map(clock)), titles, len(notes))
    if study.markers:
        yield "The recording has these markers. The file report/markers-annot.fif holds them for MNE."
        markers = pd.DataFrame(study.markers)
        yield Table("markers", markers, dict(zip(markers, ("Time (s)", "Stream", "Text"), strict=True)))


def _density_over_time(study: Study) -> Picture:
    figure, (axes,) = drawing.panels(1, 2.2)
    times, step = np.arange(0.5, max(study.duration, 1)), 60 * max(round(study.duration / 5400), 1)
    analysed = np.bincount((times // step).astype(int), is_analysed(study.states, times, study.modality))
    for band in study.bands:
        counts = np.histogram(study.rows(study.events, band)["peak"], step * np.arange(len(analysed) + 1))[0]
        rates = 60 * counts / np.where(analysed >= 20, analysed, np.nan)
        axes.plot((np.arange(len(analysed)) + 0.5) * step / 60, rates, ".-", color=band_colour(band), label=band)
    axes.set(xlabel="Minutes from the start of the recording", ylabel="Spindles per minute", ylim=(0, None))
    axes.set(xlim=(0, study.duration / 60))
    figure.legend(loc="outside right upper")
    return Picture(figure, f"Spindle density in steps of {step // 60} min. A step needs 20 s of analysed signal.")
