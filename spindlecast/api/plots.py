"""The pictures of a `Detection`."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from spindlecast.analysis.bursts import at_largest_sensor
from spindlecast.analysis.counting import Counted, main_modality, own_spans
from spindlecast.analysis.summary import ALL, has_regions
from spindlecast.analysis.tables import need
from spindlecast.api.origin import SearchedRaw
from spindlecast.base.errors import InputError, listed
from spindlecast.base.stages import stage_named
from spindlecast.engine.scoring_traces import of_one_unit
from spindlecast.inverse.places import flattened, places_of
from spindlecast.maps.brain import brain_atlas
from spindlecast.maps.scalp import scalp_atlas
from spindlecast.report import drawing
from spindlecast.sensors.names import find_channel
from spindlecast.sensors.units import working_unit

REACH_S, MOST_CHANNELS = 1.5, 6


def average(origin: SearchedRaw, counted: Counted, channel: str | None) -> Figure:
    info, events = _info(origin), counted.events[counted.events["modality"] == main_modality(origin.run)]
    need(len(events), "No spindle was found, so there is no mean. The Detection's notes say why.")
    names = _named(info, [channel]) if channel else _sensors(origin)
    signals = origin.signals(names)
    reach = round(REACH_S * signals.sfreq)
    times = np.arange(-reach, reach + 1) / signals.sfreq
    with drawing.styled():
        figure, axes = pyplot.subplots(figsize=(7.5, 3.4), layout="constrained")
        for band in origin.options.bands:
            waves = []
            for start, end in own_spans(events[events["band"] == band.name]):
                found = at_largest_sensor(signals, start, end, (band.low, band.high))
                waves.append(signals.read(found.trough - reach, found.trough + reach + 1)[:, found.column])
            if waves:
                table, colour = pd.DataFrame(waves), drawing.band_colour(band.name)
                mean, error = table.mean(), table.sem().fillna(0)
                axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
                axes.plot(times, mean, color=colour, linewidth=1.2, label=f"{band.name} ({len(waves)})")
        place = names[0] if len(names) == 1 else "the sensor where each is largest"
        axes.set(xlabel="Seconds from the deepest trough", ylabel=_unit(info, names[0]), xlim=(-REACH_S, REACH_S))
        axes.set_title(f"Mean spindle and its standard error, at {place}")
        axes.legend()
    return figure


def topography(origin: SearchedRaw, summary: pd.DataFrame, stage: str) -> Figure:
    modality, name = main_modality(origin.run), ALL if stage == ALL else stage_named(stage)
    rows = summary[(summary["stage"] == name) & (summary["modality"] == modality) & (summary["site"] != ALL)]
    analysed = summary.loc[summary["minutes"] > 0, "stage"].unique().tolist()
    need(summary["count"].any(), "No spindle was found, so there is no map. The Detection's notes say why.")
    need(name in analysed, f"No time of the stage {stage!r} was analysed. Choose from: {listed(analysed)}.")
    sites, head = list(origin.run["modalities"][modality]["site_judged"]), origin.head
    if head and head.locator and has_regions(origin.run, modality):
        atlas = brain_atlas(head.positions, head.locator.positions.astype(float), head.locator.regions)
    elif head:
        atlas = brain_atlas(head.positions, np.empty((0, 3)), np.empty(0))
    else:
        info = _info(origin)
        atlas = scalp_atlas(sites, [_unit(info, site) for site in sites], [flattened(info, site) for site in sites])
    values = {str(band): part["density"].to_numpy() for band, part in rows.groupby("band", sort=False)}
    with drawing.styled():
        return drawing.maps(atlas, values, "spindles per minute" + f" of {name}" * (name != ALL), make=pyplot.figure)


def stretch(
    origin: SearchedRaw, events: pd.DataFrame, slow_waves: pd.DataFrame, start: float | None, duration: float,
    channels: str | Sequence[str] | None,
) -> Figure:  # fmt: skip
    info, modality, total = _info(origin), main_modality(origin.run), origin.run["time"]["total"]
    events, slow_waves = (rows[rows["modality"] == modality] for rows in (events, slow_waves))
    start = max(min(events["peak"], default=0.0) - duration / 6, 0.0) if start is None else start
    if not (0 <= start < total and duration > 0):
        raise InputError(f"The recording lasts {total:g} s. Give a start within it, and a positive duration.")
    end = min(start + duration, total)
    names = _named(info, [channels] if isinstance(channels, str) else channels) if channels else _front_to_back(origin)
    signals = origin.signals(names, end)
    spans = own_spans(events)
    first, last = round(start * signals.sfreq), min(round(end * signals.sfreq), len(signals.searched))
    with drawing.styled():
        figure, axes = pyplot.subplots(
            len(names), sharex=True, squeeze=False, figsize=(11, 1.2 + 0.9 * len(names)), layout="constrained"
        )
        for panel, name, trace in zip(axes.ravel(), names, signals.read(first, last).T, strict=True):
            panel.plot(np.arange(first, last) / signals.sfreq, trace, color="black", linewidth=0.6)
            panel.set(ylabel=f"{name}\n({_unit(info, name)})", xlim=(start, end))
            if _unit(info, name) == _unit(info, names[0]) and name != names[0]:
                panel.sharey(axes[0, 0])
            for (begins, ends), band in zip(spans, events["band"], strict=True):
                if begins < end and ends > start:
                    panel.axvspan(begins, ends, color=drawing.band_colour(band), alpha=0.25, linewidth=0, label=band)
        top = axes[0, 0]
        top.autoscale(axis="y")
        if len(shown := slow_waves[(slow_waves["start"] < end) & (slow_waves["end"] > start)]):
            style = {"color": drawing.GREEN, "linewidth": 3, "label": "slow wave"}
            top.hlines([0.99] * len(shown), shown["start"], shown["end"], transform=top.get_xaxis_transform(), **style)
        if keys := {label: handle for handle, label in zip(*top.get_legend_handles_labels(), strict=True)}:
            figure.legend(keys.values(), keys, loc="outside upper right", ncols=len(keys))
        axes[-1, 0].set_xlabel("Seconds from the first sample")
    return figure


def _info(origin: SearchedRaw) -> mne.Info:
    return origin.reference.described(origin.info)


def _unit(info: mne.Info, name: str) -> str:
    return working_unit(info.get_channel_types([name])[0]).name


def _sensors(origin: SearchedRaw) -> list[str]:
    return of_one_unit(_info(origin), origin.run["modalities"][main_modality(origin.run)]["sensors"])


def _named(info: mne.Info, wanted: Sequence[str]) -> list[str]:
    found = {name: find_channel(name, info["ch_names"]) for name in wanted}
    if missing := [name for name, channel in found.items() if channel is None]:
        raise InputError(f"There is no channel {listed(missing)}. The channels are: {listed(info['ch_names'], 40)}.")
    return list(dict.fromkeys(filter(None, found.values())))


def _front_to_back(origin: SearchedRaw) -> list[str]:
    """Of many, those nearest to the midline."""
    names = _sensors(origin)
    across, along, _ = np.nan_to_num(places_of(_info(origin), names)).T
    chosen = np.argsort(np.abs(across).round(2), kind="stable")[:MOST_CHANNELS]
    return [names[number] for number in sorted(chosen, key=lambda number: -along[number])]
