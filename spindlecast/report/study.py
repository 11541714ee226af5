"""A run folder together with its recording, as the report needs them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from spindlecast.analysis.artefacts import StimulusArtefacts
from spindlecast.analysis.audit import audit_triggers
from spindlecast.analysis.confirmation import was_watched, with_reports
from spindlecast.analysis.counting import Counted, main_modality
from spindlecast.analysis.summary import has_regions
from spindlecast.analysis.tables import need, read_frame, state_at
from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.config.assembly import InputPlan, plan_input, prepared_head
from spindlecast.config.options import Options
from spindlecast.inverse.anatomy.template import anatomy
from spindlecast.inverse.places import flattened, place_of
from spindlecast.inverse.polarity import region_polarity
from spindlecast.inverse.prepared import Prepared
from spindlecast.maps.atlas import Atlas
from spindlecast.maps.brain import brain_atlas
from spindlecast.maps.scalp import scalp_atlas
from spindlecast.preprocessing.conveyor import Conveyor
from spindlecast.preprocessing.preprocessor import SETTLE_S, Preprocessor
from spindlecast.preprocessing.signals import Signals, Spool
from spindlecast.replay.formats import open_recording
from spindlecast.replay.recording import READ_VALUES, Marker, Recording
from spindlecast.report.staging import ShownStages, staging_of
from spindlecast.runs.folder import read_description, remarks_in
from spindlecast.runs.verdicts import Verdict
from spindlecast.sensors.units import EEG_TYPES, MICROVOLT, working_unit

RATE_HZ = 100.0  # the least rate that the signal is thinned to; it ends at 35 Hz


class Study:
    """sensors: as the run searched them, or as its head took them; None if there is no recording, with the reason in
    `no_signal`. modality: the one that is mapped. findings: None for a run that is older than those.

    Its tables and times are without the long `artefacts` of stimuli, and as the `verdicts` leave them; but for
    `all_spindles`. markers: the recording's and the run's.
    """

    def __init__(
        self, run: Path, recording: Path | None, progress: Callable[[str], None], verdicts: Sequence[Verdict] = ()
    ) -> None:
        self.path, self.run, self._verdicts = run, read_description(run), verdicts
        self.remarks = remarks_in(run)
        names = ("spindles", "events", "states", "triggers", "withheld", "controls", "stimuli")
        self.spindles, self.events, self.states, self.triggers, self.withheld, self.controls, self.stimuli = (
            read_frame(run, name) for name in names
        )
        self.slow_waves = read_frame(run, "slow_waves")
        try:
            self.options = Options(**({"rules": "0.2"} | self.run["settings"]))
            self.modalities = list(self.run["modalities"])
            self.findings = _findings(self.run)
            # After a kill, run.json is up to 10 s older than the tables.
            self.duration = float(
                np.max([self.run["time"]["total"], *self.events["detected_at"], *self.states["time"]])
            )
        except (KeyError, TypeError):
            raise InputError(f"{run / 'run.json'} is not as the run wrote it. Restore it, or replay again.") from None
        self.artefacts, self.all_spindles = StimulusArtefacts.of(self.run, self.triggers), self.spindles
        self.counted = counted = Counted.of(self.run, self.spindles, self.events, self.states, self.triggers, verdicts)
        self.spindles, self.events, self.slow_waves = (
            counted.spindles,
            counted.events,
            self.artefacts.kept(self.slow_waves),
        )
        self._states, self.states, self.run = self.states, counted.states, counted.run
        self.modality = main_modality(self.run)
        self.bands = {band.name: (band.low, band.high) for band in self.options.bands}
        self.mapped_events = self.events[self.events["modality"] == self.modality]
        self.name, self.is_live = Path(self.run["input"]["name"]).name, self.run["input"]["kind"] == "lsl"
        if not self.is_live:  # a stimulator on the bench says nothing of what the protocol would have done
            self.stimuli = self.stimuli[:0]
        self.triggers = with_reports(self.triggers, self.stimuli, was_watched(self.run))
        self.units: dict[str, str] = dict(zip(self.run["sites"], self.run["site_units"], strict=True))
        self.has_sources = has_regions(self.run, self.modality)
        self.site_word = "region" if self.has_sources else "channel"
        self.sensors: Signals | None = None
        self.prepared: Prepared | None = None
        self._derived: Signals | None = None  # through a head: the electrodes whose slow waves triggered
        self.markers = [Marker(note.onset, note.source, note.text) for note in self.remarks if note.kind == "marker"]
        self.info, self.no_signal = mne.create_info(self.run["input"]["channels"], 1.0, "eeg"), ""
        self._types = dict.fromkeys(self.run["input"]["channels"], "eeg")
        try:
            self._read(recording or (run if self.is_live else Path(self.run["input"]["name"])), progress)
        except InputError as error:
            if recording:
                raise
            self.no_signal = (
                f"It needs the signal. {error} Give the recording, from the run's first sample, with --recording."
            )

    @cached_property
    def staging(self) -> ShownStages:
        return staging_of(self.path, self.run, self._states, self.duration, self._verdicts)

    @property
    def hypnogram(self) -> Hypnogram | None:
        """The stages by epochs, whoever scored them."""
        return self.staging.by_epochs

    def band_words(self, band: str) -> str:
        return "{:g}-{:g} Hz".format(*self.bands[band])

    def signal(self) -> Signals:
        need(self.sensors, self.no_signal)
        assert self.sensors is not None
        need(self.sensors.searched.any(), "No signal was analysed.")
        return self.sensors

    def of_type(self, *types: str) -> list[str]:
        return [name for name in self.signal().names if self._types[name] in types]

    def unit_of(self, sensor: str) -> str:
        return working_unit(self._types[sensor]).name

    @property
    def scalp_names(self) -> list[str]:
        """The electrodes, or else the MEG sensors of one type."""
        names = self.sensors.names if self.sensors else ()
        groups = ([name for name in names if self._types[name] in types] for types in (EEG_TYPES, ["mag"], ["grad"]))
        return next(filter(None, groups), list(names))

    def electrodes(self) -> Signals:
        names = self.of_type(*EEG_TYPES)
        need(names, "There is no EEG.")
        return self.signal().pick(names)

    def sites(self, modality: str, names: Sequence[str], upright: bool = False) -> Signals:
        """The signals of these of a modality's sites. upright: turned so that a slow wave's up state is positive."""
        sensors, head = self.signal(), self.prepared.heads[modality] if self.prepared else None
        if self._derived and set(names) <= set(self._derived.names):
            return self._derived.pick(names)
        if head is None or head.matrix is None:
            return sensors.pick(names)
        matrix = np.zeros((len(names), len(sensors.names)))
        rows = [head.numbers[name] for name in names]
        weights = head.matrix[rows] * (np.where(region_polarity(head)[rows, None] < 0, -1, 1) if upright else 1)
        matrix[:, [sensors.names.index(name) for name in head.ch_names]] = weights / [
            working_unit(self._types[name]).scale for name in head.ch_names
        ]
        return sensors.through(matrix, names)

    @cached_property
    def trigger_sites(self) -> Signals:
        protocol, names = self.options.protocol, list(self.triggers["site"].dropna().unique())
        need(not self.triggers["condition"].eq("hidden").any(), "The blind run was killed, and still hides its sites.")
        need(names, "No trigger was decided.")
        return self.sites(protocol.modality or self.modality, names, upright=protocol.rhythm != "spindle")

    @cached_property
    def audit(self) -> pd.DataFrame:
        return audit_triggers(self.triggers, self.trigger_sites, self.stimuli, self.options.protocol.amplifier_delay)

    def rows(self, table: pd.DataFrame, band: str, modality: str | None = None) -> pd.DataFrame:
        return table[(table["band"] == band) & (table["modality"] == (modality or self.modality))]

    def places(self, names: Sequence[str]) -> dict[str, Array]:
        """In mm, for those sensors that have a place: in the head's frame if there is one, else in head coordinates."""
        if self.prepared:
            known = dict(zip(self.prepared.record["channels"], self.prepared.sensors, strict=True))
            return {name: known[name] for name in names if name in known}
        return {name: 1e3 * point for name in names if (point := place_of(self.info, name)) is not None}

    def scalp(self, names: Sequence[str]) -> Atlas:
        return scalp_atlas(names, list(map(self.unit_of, names)), [flattened(self.info, name) for name in names])

    @cached_property
    def atlas(self) -> Atlas:
        sites, positions = self.run["sites"], self.run["site_positions"]
        if positions is None:
            return self.scalp(sites)
        if locator := self.prepared and self.prepared.heads[self.modality].locator:
            return brain_atlas(np.array(positions), locator.positions.astype(float), locator.regions)
        if sorted(anatomy()["regions"].tolist()) == sorted(sites):
            return template_atlas(sites)
        return brain_atlas(np.array(positions), np.empty((0, 3)), np.empty(0))

    def _read(self, path: Path, progress: Callable[[str], None]) -> None:
        options, given = self.options, self.run["input"]
        recording = open_recording(path, options.sfreq, options.stream if given["kind"] == "file" else (), _unsaid)
        plan = plan_input(recording.info, options, recording.from_mne, _unsaid)
        names = list(
            dict.fromkeys(name for searched in self.run["modalities"].values() for name in searched["sensors"])
        )
        info = plan.reference.described(plan.info)
        fits = set(names) <= set(info["ch_names"]) and recording.duration > self.duration - 1
        need(fits, f"{path} lacks channels of the run, or is shorter than it.")
        self.markers += [marker for marker in recording.markers if marker.time < self.duration]
        prepared = prepared_head(plan, options, progress) if self.run["head"] else None
        found = prepared and set(self.modalities) <= set(prepared.heads)
        need(not self.run["head"] or found, "The run's head can no longer be made.")

        progress(f"Reading {path.name}")
        self._spool(recording, plan, names)
        self.info, self._types = info, dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
        self.prepared = prepared and replace(
            prepared, heads={modality: prepared.heads[modality] for modality in self.modalities}
        )

    def _spool(self, recording: Recording, plan: InputPlan, names: list[str]) -> None:
        """Filter, mend and reference the signal as the run did."""
        options, highest = self.options, max(high for _, high in self.bands.values())
        at_waves = [site for site in self.triggers["site"].dropna().unique() if site not in self.run["sites"]]
        wanted = list(dict.fromkeys([*names, *at_waves]))
        preprocessor = Preprocessor(
            plan.info, wanted, plan.reference, SETTLE_S, highest, options.mends_signal, _unsaid, RATE_HZ
        )
        conditioner, seen = preprocessor.conditioner, 0
        outputs = [*(preprocessor.stored if self.has_sources else preprocessor.sensors), *preprocessor.sensors]
        conveyor = Conveyor(
            conditioner.sfreq, preprocessor.stations(), [preprocessor.samples], outputs, conditioner.factor
        )
        spool, derived = (Spool(group, conditioner.sfreq, conditioner.response) for group in (names, at_waves))
        columns = [wanted.index(name) for name in at_waves]
        blocks = recording.blocks(plan.info, plan.scaled, options.unit, _unsaid)
        for data in _with_gaps(blocks, round(self.duration * plan.info["sfreq"])):
            samples, good, referenced, referenced_good = conveyor.push(data.T)
            states = state_at(self.states, (seen + np.arange(len(samples))) / conditioner.sfreq)
            searched, seen = (states == "detecting") | (states == "warming_up"), seen + len(samples)
            spool.add(np.where(good, samples, np.float32(np.nan))[:, : len(names)], searched)
            if at_waves:
                derived.add(np.where(referenced_good, referenced, np.float32(np.nan))[:, columns], searched)
        self.sensors, self._derived = spool.signals(), derived.signals() if at_waves else None
        self.units |= dict.fromkeys(at_waves, MICROVOLT.name)


def _with_gaps(blocks: Iterable[Block], n_samples: int) -> Iterator[Array]:
    """So many samples, with NaN for the gaps, in parts of a bounded size."""
    fed = 0
    for block in blocks:
        for data in (np.broadcast_to(np.nan, (len(block.data), block.gap)), block.data):
            data = data[:, : n_samples - fed]
            yield from np.split(data, range(READ_VALUES // len(data), data.shape[1], READ_VALUES // len(data)), axis=1)
            fed += data.shape[1]
        if fed == n_samples:
            return


def _findings(run: Mapping[str, Any]) -> list[Finding] | None:
    if "findings" not in run:
        return None
    return [Finding(**(found | {"channels": tuple(found["channels"])})) for found in run["findings"]]


def template_atlas(sites: Sequence[str] = ()) -> Atlas:
    """The template's cortex. sites: its regions, if they are in another order than its own."""
    regions, region_of = anatomy()["regions"].tolist(), anatomy()["region_of"].ravel()
    points = anatomy()["white"].reshape(-1, 3)[region_of >= 0]
    site_of = np.array([(sites or regions).index(name) for name in regions])[region_of[region_of >= 0]]
    return brain_atlas(pd.DataFrame(points).groupby(site_of).mean().to_numpy(), points, site_of)


def _unsaid(told: object) -> None:
    """The run has said it, and run.json has it."""
