"""The largest spindles: their chirp, their synchrony, and whether they travel."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.waves import EDGES, LEAST_FOR_SYNCHRONY, LEAST_FOR_WAVE, REACH_S, order_parameter
from spindlecast.preprocessing.signals import Signals
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE
from spindlecast.report.parts import Missing, Part, Picture, Table
from spindlecast.report.study import Study
from spindlecast.sensors.names import electrodes_among

STUDY_ELECTRODES = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"))
LEVEL = 0.05
NO_SYNC_TIME = (
    "It cannot be measured in single spindles of real EEG. The background is itself largely in phase across the "
    "electrodes, so most fits fail, and the rest scatter widely. The mean course of the synchrony is shown instead."
)


def _electrodes(study: Study) -> tuple[Signals, str]:
    """The study's eight electrodes, or else a spread of up to eight; and their reference in words.

    The average reference turns some electrodes upside down, which hides their synchrony. So mastoids are used if there
    are any.
    """
    eeg = study.electrodes()
    known = {electrode.name: name for name, electrode in electrodes_among(eeg.names).items()}
    mastoids = next(([known[name] for name in pair] for pair in MASTOIDS if set(pair) <= set(known)), [])
    others = [name for name in eeg.names if name not in mastoids] or list(eeg.names)
    usual = [known[name] for name in STUDY_ELECTRODES if name in known]
    names = usual if len(usual) == len(STUDY_ELECTRODES) else others[:: -(-len(others) // 8)]
    if not mastoids or mastoids[0] in names:
        return eeg.pick(names), f"with the {'recording' if study.has_sources else 'run'}'s own reference"
    weights = np.c_[np.eye(len(names)), np.full((len(names), 2), -0.5)]
    return eeg.pick([*names, *mastoids]).through(weights, names), f"against the mean of {' and '.join(mastoids)}"


def measures(study: Study) -> Iterator[Part]:
    eeg, reference = _electrodes(study)
    places = study.places(eeg.names)
    positions = np.array(list(places.values())) if len(places) == len(eeg.names) else None
    table = analysis.global_spindles(eeg, analysis.largest_isolated(eeg)["time"].to_numpy(), positions)
    yield f"Matching pursuit picked the {len(table)} largest isolated spindles at {', '.join(eeg.names)}, {reference}."
    grouped = table.groupby("kind")
    summary = grouped[["frequency", "fwhm", "chirp"]].median().assign(spindles=grouped.size())
    if "wave_p" in table:
        table.loc[~(table["wave_p"] <= LEVEL), ["x", "y", "z", "speed"]] = np.nan
        summary = summary.assign(waves=table.groupby("kind")["speed"].count(), by_chance=LEVEL * grouped.size())
        summary["speed"] = table.groupby("kind")["speed"].median()
    titles = {
        "kind": "Class (split at 13 Hz)",
        "spindles": "Spindles",
        "frequency": "Frequency (Hz)",
        "fwhm": "Length at half height (s)",
        "chirp": "Change of frequency (Hz/s)",
        "waves": "Travelling waves",
        "by_chance": "Expected by chance",
        "speed": "Their speed (m/s)",
    }
    note = "Values are medians." + (
        " A spindle travels if a spherical wave fits its delays better than those of shuffled electrodes (p ≤ 0.05)."
        * ("wave_p" in table)
    )
    yield Table(None, summary.reset_index(), titles, note=note)
    yield _figure(eeg, table)
    yield Table("large_spindles", table)
    if "order" in table:
        yield Missing(NO_SYNC_TIME, "The time that a spindle takes to synchronise")
    else:
        yield Missing(f"It needs {LEAST_FOR_SYNCHRONY} electrodes.", "Synchrony of the largest spindles")
    if "speed" not in table:
        yield Missing(f"It needs {LEAST_FOR_WAVE} electrodes with known positions.", "Travelling waves")


def _figure(eeg: Signals, table: pd.DataFrame) -> Picture:
    figure, axes = drawing.panels(3 if "order" in table else 2, 2.2)
    labels = {"frequency": "Frequency (Hz)", "chirp": "Change of frequency (Hz/s)"}
    for panel, (name, label) in zip(axes, labels.items(), strict=False):
        panel.hist(table[name].dropna(), 15, color=BLUE)
        panel.set(xlabel=label, ylabel="Spindles")
    if "order" not in table:
        return Picture(figure, "The frequency of these spindles, and how it changes within each.")
    courses = pd.DataFrame([order_parameter(eeg.about(time, REACH_S, EDGES)) for time in table["time"]])
    times, mean, margin = np.linspace(-REACH_S, REACH_S, courses.shape[1]), courses.mean(), 1.96 * courses.sem()
    axes[2].plot(times, mean, color=BLUE)
    axes[2].fill_between(times, mean - margin, mean + margin, color=BLUE, alpha=0.2, linewidth=0)
    axes[2].set(xlabel="Seconds from the peak", ylabel="Phase synchrony", ylim=(0, 1))
    return Picture(
        figure,
        "The frequency of these spindles, how it changes within each, and the electrodes' mean synchrony (Kuramoto's "
        "order parameter) with its 95 % interval. An average reference keeps the synchrony low.",
    )
