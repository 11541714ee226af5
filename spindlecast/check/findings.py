"""What a run with these options would do with a stretch of signal. No head is built, so it takes seconds."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError, listed
from spindlecast.base.stages import STAGES, UNSCORED
from spindlecast.check import levels
from spindlecast.check.levels import Levels, measure
from spindlecast.config.assembly import (
    InputPlan,
    gate_words,
    hypnogram_doubts,
    load_hypnogram,
    montage_words,
    plan_input,
    suggested_montage,
)
from spindlecast.config.options import Options
from spindlecast.inverse.heads import placed_on_template
from spindlecast.inverse.recipe import Recipe
from spindlecast.replay.scored.model import Extent
from spindlecast.sensors import roles
from spindlecast.sensors.choice import Say, brain_channels
from spindlecast.sensors.units import BRAIN_TYPES, working_unit
from spindlecast.sleep.gate_channels import GateChannels, gate_channels

FEWEST_SAMPLES = 10
REMEDIES = {
    levels.FLAT: "Flat: {}. Check the lead, unless it is the reference, or leave it out with --channels.",
    levels.UNSOUND: "Mostly clipped or lost: {}. Check the contact and the amplifier's range.",
    levels.NOISY: "Noisy against the neighbours: {}. Renew the contact; a run leaves it out while it is so.",
    levels.HUMMING: "Much mains: {}. Renew the contact, or the ground and the reference if all have it.",
    levels.BRIDGED: "Bridged: {}. Dry the skin between them.",
}
LEFT_OUT = {
    roles.BY_TYPE: "by its type",
    roles.BY_RATE: "too slow",
    roles.BY_UNIT: "by its unit",
    roles.BY_NAME: "by its name",
    roles.MARKED_BAD: "marked bad",
}


class ChannelFinding(NamedTuple):
    """levels: None for a channel that is not used, since its unit is not known."""

    name: str
    rate: float
    is_searched: bool
    use: str
    unit: str
    levels: Levels | None


class Excerpt(NamedTuple):
    """blocks: gives the stretch in MNE's units, for a plan. from_file: the info is MNE's own."""

    info: mne.Info
    blocks: Callable[[InputPlan, Say], Iterable[Block]]
    from_file: bool
    extent: Extent


@dataclass
class Findings:
    """refusals: the errors with which a run would end at its start. seconds: of the signal that was measured."""

    channels: list[ChannelFinding] = field(default_factory=list)
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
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


def examine(sample: Excerpt, options: Options) -> Findings:
    found, plan = Findings(), InputPlan(sample.info, [])
    with found.noting_refusal():
        plan = plan_input(sample.info, options, sample.from_file, found.notes.append)
    with found.noting_refusal():
        if plan.sensors:
            found.head.append(_head_words(plan, options, found.head.append))
    if not options.montage and (montage := suggested_montage(plan.info, options)):
        found.montage, found.notes = montage, [note for note in found.notes if note != montage_words(montage)]
        found.changes.append(montage_words(montage))

    gate = gate_channels(plan.info, plan.sensors) if plan.sensors and options.gate else None
    with found.noting_refusal():
        if options.hypnogram:
            _line_up(options, sample.extent, found)
        elif plan.sensors:
            found.sleep.append(gate_words(gate, plan.info, options))

    measured = plan if plan.sensors else InputPlan(plan.info, brain_channels(plan.info))
    data = _joined(sample.blocks(measured, found.notes.append), plan.info["nchan"])
    found.seconds = data.shape[1] / plan.info["sfreq"]
    if data.shape[1] < FEWEST_SAMPLES:
        raise InputError("No signal came. Start the amplifier's measurement, or give a longer recording.")
    found.channels = _channels(plan, options, gate, measure(plan.info, data, plan.sensors), measured.sensors)
    faults = [(channel.name, fault) for channel in found.channels if channel.levels for fault in channel.levels.faults]
    for kind, remedy in REMEDIES.items():
        if names := list(dict.fromkeys(name for name, fault in faults if fault.startswith(kind))):
            found.changes.append(remedy.format(listed(names)))
    return found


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
        return f"No head: the {len(plan.sensors)} sensor(s) themselves are searched."
    placed, _ = chosen
    return f"The template, from {len(placed.eeg)} electrode(s) and {len(placed.meg)} MEG sensor(s)."


def _line_up(options: Options, recording: Extent, found: Findings) -> None:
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
    found.changes += hypnogram_doubts(hypnogram, options, recording.duration)


def _channels(
    plan: InputPlan, options: Options, gate: GateChannels | None, measured: dict[str, Levels], scaled: list[str]
) -> list[ChannelFinding]:
    """scaled: the channels whose unit has been checked."""
    info = plan.info
    against = roles.reasons_against(info, not options.electrodes, max(band.high for band in options.bands))
    reasons, rates, channels = roles.reasons_for(info), roles.rates_of(info), []
    jobs = {name: job for job, group in zip(("EEG", "EOG", "EMG"), gate or (), strict=False) for name in group}
    for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True):
        if name in plan.sensors:
            use = f"searched: {'named' if options.channels else 'in the head' if plan.prepared else reasons[name]}"
        elif name in jobs:
            use = f"the gate's {jobs[name]}"
        else:
            use = f"left out: {LEFT_OUT[against[name]] if name in against else 'not chosen'}"
            use += f" ({kind})" * (kind not in BRAIN_TYPES)
        shown = measured[name] if name in scaled or name in jobs else None
        channels.append(ChannelFinding(name, rates[name], name in plan.sensors, use, working_unit(kind).name, shown))
    return channels
