"""What a review looks at: a run's tables, and its recording as traces."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spindlecast.analysis.bursts import AtSensor, at_largest_sensor
from spindlecast.analysis.counting import main_modality, own_spans
from spindlecast.analysis.tables import is_analysed, need, read_frame
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.settings import Band
from spindlecast.config.assembly import plan_input
from spindlecast.config.options import Options
from spindlecast.engine.scoring_traces import derived, of_one_unit, scoring_montage, whole_traces
from spindlecast.preprocessing.signals import Signals
from spindlecast.replay.formats import recording_of
from spindlecast.report.staging import staging_of
from spindlecast.runs.folder import read_description, remarks_in
from spindlecast.stream.mqtt.wire import ScoringTrace


class Candidate(NamedTuple):
    """A spindle that the run has found, or that a person has added. site: a sensor, if it names one."""

    start: float
    end: float
    band: str
    site: str | None
    words: str
    frequency: float | None
    is_added: bool = False


class RunMaterial:
    """traces: those of `scoring`. sensors: the searched ones of one unit, as the run referenced them.

    slow_waves, unanalysed: (n, 2), each start and end.
    triggers: time and status. A blind run shows stimuli and shams alike, also after its end.
    """

    def __init__(self, folder: Path, moved: Path | None, progress: Callable[[str], None]) -> None:
        self.folder, run = folder, read_description(folder)
        events, waves, states, triggers = (
            read_frame(folder, name) for name in ("events", "slow_waves", "states", "triggers")
        )
        try:
            options, modality = Options(**({"rules": "0.2"} | run["settings"])), main_modality(run)
            self.name, searched = Path(run["input"]["name"]).name, run["modalities"][modality]["sensors"]
            self.duration = float(max([run["time"]["total"], *events["detected_at"], *states["time"]]))
        except (KeyError, TypeError):
            raise InputError(
                f"{folder / 'run.json'} is not as the run wrote it. Restore it, or replay again."
            ) from None
        self.bands, self.is_blind = options.bands, options.protocol.blind
        self.staging = staging_of(folder, run, states, self.duration)
        edges = np.unique([0, *states["time"], self.duration])
        is_out = ~is_analysed(states, (edges[1:] + edges[:-1]) / 2, modality)
        self.unanalysed = edges[np.flatnonzero(np.diff(is_out, prepend=False, append=False))].reshape(-1, 2)
        self.notes = [(note.onset, note.text) for note in remarks_in(folder) if note.kind != "stage"]
        self.slow_waves = waves.loc[waves["modality"] == modality, ["start", "end"]].to_numpy(float)
        statuses = triggers["status"].mask(triggers["status"].isin(["sent", "sham"]) & self.is_blind, "hidden")
        self.triggers = list(zip(triggers["stimulate_at"], statuses, strict=True))
        try:
            self._read(moved, options, searched, progress)
        except InputError as error:
            if moved:
                raise
            raise InputError(
                f"A review needs the signal. {error} If it lies elsewhere, give it with --recording."
            ) from None

        events, self.found = events[events["modality"] == modality], list[Candidate]()
        for (start, end), event in zip(own_spans(events).round(3).tolist(), events.itertuples(), strict=True):
            site = next((name for name in (event.site, event.label) if name in self.sensors.names), None)
            frequency = float(event.frequency) if np.isfinite(event.frequency) else None
            hz = f", {frequency:.1f} Hz" if frequency else ""
            self.found.append(
                Candidate(
                    start, end, event.band, site, f"{event.band}{hz}, {end - start:.1f} s, {event.label}", frequency
                )
            )

    def _read(self, moved: Path | None, options: Options, searched: list[str], progress: Callable[[str], None]) -> None:
        recording = recording_of(self.folder, moved, _unsaid)
        plan = plan_input(recording.info, options, recording.from_mne, _unsaid)
        described = plan.reference.described(plan.info)
        fits = set(searched) <= set(described["ch_names"]) and recording.duration > self.duration - 2
        need(fits, "The recording lacks channels of the run, or is shorter than it.")
        self.notes += [(marker.time, marker.text) for marker in recording.markers]
        montage = scoring_montage(plan.info, plan.reference, searched)
        sensors = [derived(name, plan.info, plan.reference) for name in of_one_unit(described, searched)]
        progress(f"Reading {moved.name if moved else self.name}")
        signals = whole_traces(
            [*montage, *sensors], plan.info, recording.blocks(plan.info, plan.scaled, options.unit, _unsaid)
        )
        self.traces = [ScoringTrace(trace.name, trace.kind, trace.unit, trace.is_spare) for trace in montage]
        self.sensor_kind, self.sensor_unit = sensors[0].kind, sensors[0].unit
        self.scoring = _columns(signals, slice(len(montage)))
        self.sensors = _columns(signals, slice(len(montage), None))

    def band_named(self, name: str) -> Band:
        return next((band for band in self.bands if band.name == name), self.bands[0])

    def sensor_for(self, spindle: Candidate) -> str:
        """Its own, or else that at which it is largest."""
        if spindle.site in self.sensors.names:
            return str(spindle.site)
        band = self.band_named(spindle.band)
        return self.sensors.names[
            at_largest_sensor(self.sensors, spindle.start, spindle.end, (band.low, band.high)).column
        ]

    def measure(self, start: float, end: float) -> tuple[AtSensor, Band]:
        """A stretch that a person has marked, and the band that its frequency lies in or nearest to."""
        edges = min(band.low for band in self.bands), max(band.high for band in self.bands)
        found = at_largest_sensor(self.sensors, start, end, edges)
        return found, min(self.bands, key=lambda band: max(band.low - found.frequency, found.frequency - band.high))


def _columns(signals: Signals, columns: slice) -> Signals:
    """By their places, since a trace for scoring may have a sensor's name."""

    def fetch(start: int, stop: int) -> Array:
        return signals.fetch(start, stop)[:, columns]

    return Signals(fetch, signals.names[columns], signals.sfreq, signals.searched)


def _unsaid(told: object) -> None:
    """The run has said it, and run.json has it."""
