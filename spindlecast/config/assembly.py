"""From options and an input's channels to a pipeline. Live runs, replays and `detect` all come through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.catalogue import is_offline
from spindlecast.base.errors import InputError, listed
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Control
from spindlecast.base.stages import NREM
from spindlecast.config.options import HEAD_WORDS, Options
from spindlecast.engine.checks import check_rate
from spindlecast.engine.pipeline import Pipeline
from spindlecast.inverse.anatomy.cap import with_cap_on_template
from spindlecast.inverse.building import build_contacts
from spindlecast.inverse.fitting import chosen_heads, fitted
from spindlecast.inverse.heads import listed_contacts, open_head, template_heads
from spindlecast.inverse.prepared import Prepared
from spindlecast.inverse.recipe import Recipe
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.scored.model import Extent
from spindlecast.runs.baselines import Baselines
from spindlecast.sensors.choice import Say, check_fast_enough, choose_sensors, sensors_of
from spindlecast.sensors.geometry import with_geometry, with_names, with_types
from spindlecast.sensors.montages import fitting_montage, with_montage
from spindlecast.sensors.names import is_not_brain
from spindlecast.sensors.roles import has_position
from spindlecast.sleep.gate_channels import GateChannels
from spindlecast.sleep.stager import Stager
from spindlecast.stimulation.protocol import Protocol


@dataclass(frozen=True, eq=False)
class InputPlan:
    """info: the input's, with what a head or --geometry adds. prepared: under the input's spelling of its channels.

    from_template: the template's heads are still to be built, if the sensors allow.
    """

    info: mne.Info
    sensors: list[str]
    prepared: Prepared | None = None
    from_template: bool = False


def load_hypnogram(options: Options, say: Say = lambda note: None, recording: Extent | None = None) -> Hypnogram | None:
    if options.hypnogram is None:
        return None
    offset = None if options.hypnogram_clock and not options.hypnogram_offset else options.hypnogram_offset
    return read_hypnogram(options.hypnogram, options.epoch, options.stage_codes, offset, say, recording)


def described(info: mne.Info, options: Options, say: Say) -> mne.Info:
    """The input's info, with what --names, --geometry and --montage add."""
    if options.names:
        info = with_names(info, options.names, say)
    info = with_cap_on_template(info, say)
    if options.geometry:
        info = with_geometry(info, options.geometry, say)
    if options.montage:
        info = with_cap_on_template(with_montage(info, options.montage, say), say)
    elif montage := suggested_montage(info, options):
        say(montage_words(montage))
    return info


def montage_words(montage: str) -> str:
    return f"The channels have no positions. If the cap is the one that their names fit, add --montage {montage}."


def suggested_montage(info: mne.Info, options: Options) -> str | None:
    eeg = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    if options.head not in ("auto", "template") or options.electrodes or any(map(has_position, eeg)):
        return None
    return fitting_montage([name for channel in eeg if not is_not_brain(name := channel["ch_name"])])


def plan_input(
    info: mne.Info, options: Options, from_file: bool, say: Say, prepared: Prepared | None = None
) -> InputPlan:
    """The quick step: which channels are read, and as what. from_file: the info is MNE's own, not a stream's."""
    check_rate(info, options)
    info, highest = described(info, options, say), max(band.high for band in options.bands)
    if options.electrodes and (prepared or options.head != "auto"):
        raise InputError("--electrodes makes a head of its own. Leave out --head, or --electrodes.")
    if prepared is None and options.head not in HEAD_WORDS:
        prepared = open_head(Path(options.head), options.annotation)
    if prepared is None:
        if options.annotation and options.head == "none":
            raise InputError("--annotation gives the regions of a head, and --head none has none. Leave one out.")
        sensors = choose_sensors(info, options.modality, options.channels, say, not options.electrodes, highest)
        if not options.electrodes:
            if options.head == "auto" and (implanted := listed_contacts(info, sensors, options.annotation, say)):
                return InputPlan(info, list(implanted.heads["eeg"].ch_names), implanted)
            return InputPlan(info, sensors, None, options.head != "none")
        contacts = build_contacts(
            info, sensors, Recipe(electrodes=options.electrodes, annotation=options.annotation), say
        )
        return InputPlan(info, list(contacts.heads["eeg"].ch_names), contacts)

    if not from_file:
        info = with_types(info, dict(zip(prepared.record["channels"], prepared.record["types"], strict=True)))
    chosen = chosen_heads(prepared, options.modality)
    heads = fitted(prepared, chosen, info, from_file, say)
    sensors = list(dict.fromkeys(name for head in heads for name in head.ch_names))
    check_fast_enough(info, sensors, highest)
    if options.channels:
        named = choose_sensors(info, (), options.channels, say)
        if outside := [name for name in sensors if name not in named]:
            raise InputError(f"The head needs {listed(outside)}, which --channels leaves out. Prepare it without them.")
    spelt = {
        a: b for old, new in zip(chosen, heads, strict=True) for a, b in zip(old.ch_names, new.ch_names, strict=True)
    }
    record = prepared.record | {"channels": [spelt.get(name, name) for name in prepared.record["channels"]]}
    return InputPlan(info, sensors, replace(prepared, heads={head.modality: head for head in heads}, record=record))


def prepared_head(plan: InputPlan, options: Options, progress: Say, say: Say = lambda text: None) -> Prepared | None:
    """The slow step, unless the head is cached or given."""
    if not plan.from_template:
        return plan.prepared
    recipe, forced = Recipe(annotation=options.annotation), options.head == "template"
    return template_heads(plan.info, plan.sensors, options.modality, recipe, forced, say, progress)


def assemble(
    plan: InputPlan,
    options: Options,
    hypnogram: Hypnogram | None,
    duration: float | None,
    say: Say,
    progress: Say,
    controls: Sequence[Control] = (),
    stager: Stager | None = None,
) -> Pipeline:
    """say: takes what the user should know about this run. progress: takes word of slow steps."""
    info, prepared = plan.info, prepared_head(plan, options, progress, say)
    heads = list(prepared.heads.values()) if prepared else []
    for head in heads:
        sites = f"{len(head.regions)} regions from {len(head.ch_names)} sensors ({head.modality})"
        say(f"Searching {f'{len(head.ch_names)} contacts' if head.matrix is None else sites}, with {head.source}.")
    if not heads:
        say(f"Searching the sensors: {listed(plan.sensors)}.")

    for doubt in hypnogram_doubts(hypnogram, options, duration) if hypnogram else ():
        say(doubt)
    groups = {modality: sensors_of(info, plan.sensors, modality) for modality in options.modality or ["both"]}
    # An offline detector cannot trigger, and the pipeline says so if it is asked to.
    untriggered = is_offline(options.detector) and options.protocol == Protocol()
    pipeline = Pipeline(
        info,
        options.settings,
        head=heads,
        channels=None if heads else groups,
        hypnogram=hypnogram,
        protocol=None if untriggered else options.protocol,
        baselines=Baselines.load(options.baseline) if options.baseline else None,
        controls=controls,
        slow_waves=True,
        epochs=True,
        stager=stager,
    )
    for note in pipeline.notes:
        say(note)
    if hypnogram is None:
        say(gate_words(pipeline.gate.channels, info, options))
    elif options.gate and options.heeds_stages and not options.trust_hypnogram:
        say("The hypnogram decides what is searched, and the signal's signs of wake stop the stimuli.")
    if options.protocol.target:
        say(f"Triggers aim at {len(pipeline.targets)} site(s): {listed(pipeline.targets, 6)}.")
    return pipeline


def hypnogram_doubts(hypnogram: Hypnogram, options: Options, duration: float | None) -> Iterator[str]:
    if duration is not None and abs(hypnogram.end - duration) > options.epoch:
        yield (
            f"The hypnogram ends at {hypnogram.end:g} s and the recording at {duration:g} s. "
            "Unscored time is not searched. Check --epoch, and give --hypnogram-offset if they begin apart."
        )
    if not np.isin(hypnogram.stage_at(np.arange(0.5, min(hypnogram.end, 1e6))), options.stages).any():
        yield f"The hypnogram has no {' or '.join(options.stages)}, so nothing is searched. Check --stages."


def gate_words(channels: GateChannels | None, info: mne.Info, options: Options) -> str:
    if channels is None:
        words = "No hypnogram and no sleep gate: all signal is searched as if it were sleep, and may trigger in wake."
        return words + " So --stages has no effect." * (set(options.stages) != set(NREM))
    words = f"The sleep gate decides what is searched, from {listed([name for group in channels for name in group])}."
    if not channels.eog:
        words += " Without EOG it tells REM from NREM less well."
    if options.electrodes or "mouse" in options.band or set(info.get_channel_types(list(channels.brain))) != {"eeg"}:
        words += " It is made for human scalp EEG, and may stay closed here: consider a --hypnogram, or --no-gate."
    return words
