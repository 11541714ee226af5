"""What a run with these options would do with a signal. No head is built."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError
from spindlecast.base.findings import Finding, Findings, SayOrTell
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import STAGES, UNSCORED
from spindlecast.check.levels import Levels, measure
from spindlecast.check.trial import beyond_judgement, tried
from spindlecast.config.assembly import (
    InputPlan,
    doubt_about_hypnogram,
    gate_words,
    load_hypnogram,
    montage_words,
    plan_input,
    prepared_head,
    suggested_montage,
)
from spindlecast.config.options import Options
from spindlecast.engine.resolution import doubt_about_targets
from spindlecast.inverse.heads import placed_on_template
from spindlecast.inverse.recipe import Recipe
from spindlecast.preprocessing.stored import ecg_channel
from spindlecast.replay.scored.model import Extent
from spindlecast.runs.summary import judged_words
from spindlecast.sensors import roles
from spindlecast.sensors.choice import Say, brain_channels
from spindlecast.sensors.units import BRAIN_TYPES, working_unit
from spindlecast.sleep.gate_channels import GateChannels, gate_channels

FEWEST_SAMPLES = 10
LEVELS_S, MOST_VALUES = 60.0, 1 << 24  # the levels are those of the first seconds
OF_CHANNELS = ("flat", "lost", "unsteady", "noisy", "loose", "bridged", "mains")  # the kinds that the table shows
LEFT_OUT = {
    roles.BY_TYPE: "by its type",
    roles.BY_RATE: "too slow",
    roles.BY_UNIT: "by its unit",
    roles.BY_NAME: "by its name",
    roles.MARKED_BAD: "marked bad",
}


class ChannelRow(NamedTuple):
    """levels: None for a channel that is not used, since its unit is not known. faults: the kinds of its findings."""

    name: str
    rate: float
    is_searched: bool
    use: str
    unit: str
    levels: Levels | None
    faults: tuple[str, ...]


class Excerpt(NamedTuple):
    """blocks: gives the signal in MNE's units, for a plan. from_file: the info is MNE's own."""

    info: mne.Info
    blocks: Callable[[InputPlan, SayOrTell], Iterable[Block]]
    from_file: bool
    extent: Extent


@dataclass
class Examination:
    """refusals: the errors with which a run would end at its start. seconds: over which the levels were measured.

    said: notes, and the findings that a run would have. changes: further advice. unjudged: what could not be told.
    """

    channels: list[ChannelRow] = field(default_factory=list)
    seconds: float = 0.0
    said: Findings = field(default_factory=Findings)
    unjudged: list[str] = field(default_factory=list)
    head: list[str] = field(default_factory=list)
    sleep: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    montage: str | None = None

    @contextmanager
    def noting_refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))


def examine(sample: Excerpt, options: Options, found: Examination) -> None:
    plan, notes, hypnogram = InputPlan(sample.info, []), list[str](), None
    with found.noting_refusal():
        plan = plan_input(sample.info, options, sample.from_file, notes.append)
    with found.noting_refusal():
        if plan.sensors:
            found.head.append(_head_words(plan, options, found.head.append))
            _try_targets(plan, options, found)
    if not options.montage and (montage := suggested_montage(plan.info, options)):
        found.montage, notes = montage, [note for note in notes if note != montage_words(montage)]
        found.changes.append(montage_words(montage))
    for note in notes:
        found.said.add(note)

    described = plan.reference.described(plan.info)
    gate = gate_channels(described, plan.reference.added or plan.sensors) if plan.sensors and options.gate else None
    with found.noting_refusal():
        if options.hypnogram:
            hypnogram = _line_up(options, sample.extent, found)
        elif plan.sensors:
            found.sleep.append(gate_words(gate, described, options))

    measured = plan if plan.sensors else InputPlan(plan.info, brain_channels(plan.info))
    blocks = iter(sample.blocks(measured, found.said.add))
    n_samples = min(round(LEVELS_S * plan.info["sfreq"]), MOST_VALUES // plan.info["nchan"])
    first = _first(blocks, n_samples)
    data = _joined(first, plan.info["nchan"])[:, :n_samples]
    found.seconds = data.shape[1] / plan.info["sfreq"]
    if data.shape[1] < FEWEST_SAMPLES:
        raise InputError("No signal came. Start the amplifier's measurement, or give a longer recording.")
    with found.noting_refusal():
        if plan.sensors:
            _try(plan, options, hypnogram, chain(first, blocks), found)
    found.channels = _channels(plan, options, gate, measure(plan.info, data), measured.scaled, list(found.said))


def _try(
    plan: InputPlan, options: Options, hypnogram: Hypnogram | None, blocks: Iterable[Block], found: Examination
) -> None:
    pipeline = tried(plan, options, hypnogram, blocks)
    for finding in pipeline.findings:
        found.said.add(finding)
    found.unjudged += [judged_words(pipeline.seconds), *beyond_judgement(pipeline)]


def _try_targets(plan: InputPlan, options: Options, found: Examination) -> None:
    """Only for this is a head built. A run then finds it in the cache."""
    protocol = options.protocol
    if protocol.rhythm != "spindle" or not any(condition.target for condition in protocol.dealt):
        return
    if prepared := prepared_head(plan, options, lambda step: None):
        head = prepared.heads.get(protocol.modality or "both") or next(iter(prepared.heads.values()))
        if doubt := doubt_about_targets(head, protocol):
            found.said.add(doubt)


def _first(blocks: Iterator[Block], n_samples: float) -> list[Block]:
    """Draw blocks until they hold so many samples."""
    drawn, count = list[Block](), 0
    while count < n_samples and (block := next(blocks, None)):
        drawn.append(block)
        count += block.data.shape[1]
    return drawn


def _joined(blocks: Iterable[Block], n_channels: int) -> Array:
    """A gap becomes one lost sample."""
    parts = [part for block in blocks for part in (np.full((n_channels, min(block.gap, 1)), np.nan), block.data)]
    return np.hstack([np.empty((n_channels, 0)), *parts])


def _head_words(plan: InputPlan, options: Options, say: Say) -> str:
    if plan.prepared:
        return " ".join(
            f"{len(head.regions)} sites from {len(head.ch_names)} sensors ({head.modality}), with {head.source}."
            for head in plan.prepared.heads.values()
        )
    recipe, forced = Recipe(annotation=options.annotation), options.head == "template"
    chosen = plan.from_template and placed_on_template(plan.info, plan.sensors, options.modality, recipe, forced, say)
    if not chosen:
        return "No head: the sensors themselves are searched."
    placed, _ = chosen
    return f"The template, from {len(placed.eeg)} electrode(s) and {len(placed.meg)} MEG sensor(s)."


def _line_up(options: Options, recording: Extent, found: Examination) -> Hypnogram:
    hypnogram = load_hypnogram(options, found.sleep.append, recording)
    assert hypnogram is not None
    end = recording.duration or hypnogram.end
    seconds = np.diff(np.clip([*hypnogram.edges, np.inf], 0, end))
    minutes = {stage: seconds[hypnogram.stages == stage].sum() / 60 for stage in (*STAGES, UNSCORED)}
    parts = [
        f"{'unscored' if stage == UNSCORED else stage} {length:.1f}" for stage, length in minutes.items() if length
    ]
    found.sleep.append(
        f"The hypnogram runs from {hypnogram.edges[1]:g} to {hypnogram.edges[-1]:g} s. Minutes within the signal: "
        f"{', '.join(parts)}. Searched: {sum(minutes.get(stage, 0) for stage in options.stages):.1f}."
    )
    if doubt := doubt_about_hypnogram(hypnogram, options, recording.duration):
        found.said.add(doubt)
    return hypnogram


def _channels(
    plan: InputPlan, options: Options, gate: GateChannels | None, measured: dict[str, Levels], scaled: list[str],
    findings: list[Finding],
) -> list[ChannelRow]:  # fmt: skip
    """scaled: the channels whose unit has been checked."""
    info = plan.info
    against = roles.reasons_against(info, not options.electrodes, max(band.high for band in options.bands))
    reasons, rates, channels = roles.reasons_for(info), roles.rates_of(info), []
    jobs = {name: job for job, group in zip(("EEG", "EOG", "EMG"), gate or (), strict=False) for name in group}
    for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True):
        if name in plan.reference.electrodes and (not options.channels or name not in plan.sensors):
            use = "the reference"
        elif name in plan.sensors:
            use = f"searched: {'named' if options.channels else 'in the head' if plan.prepared else reasons[name]}"
        elif name in jobs:
            use = f"the gate's {jobs[name]}"
        elif name == ecg_channel(info):
            use = "the ECG, against a heartbeat in the EEG"
        else:
            use = f"left out: {LEFT_OUT[against[name]] if name in against else 'not chosen'}"
            use += f" ({kind})" * (kind not in BRAIN_TYPES)
        shown = measured[name] if name in scaled or name in jobs else None
        faults = tuple(found.kind for found in findings if found.kind in OF_CHANNELS and name in found.channels)
        is_searched, unit = use.startswith("searched"), working_unit(kind).name
        channels.append(ChannelRow(name, rates[name], is_searched, use, unit, shown, faults))
    return channels
