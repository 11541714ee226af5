"""`spindlecast.detect`: one call from a recording to tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, get_type_hints

import mne
import pandas as pd

from spindlecast.base.errors import InputError
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.messages import Event, Message, Spindle, State, Trigger, Withheld
from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.loading import load_options
from spindlecast.inverse.prepared import Prepared
from spindlecast.replay.annotations import annotations_of
from spindlecast.replay.mne_files import from_raw
from spindlecast.runs.baselines import Baselines
from spindlecast.runs.summary import why_empty
from spindlecast.stimulation.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Detection:
    """spindles, events, states, triggers, withheld: the tables of a run folder; when empty they keep their columns.

    annotations: the events from start to end, for ``raw.set_annotations``, described as "spindle/BAND/LABEL".
    seconds: the time in each state; only "detecting" was judged. notes: what was inferred, left out or assumed.
    baselines: those at the end; their `save` writes a file for `baseline`.
    """

    spindles: pd.DataFrame
    events: pd.DataFrame
    states: pd.DataFrame
    annotations: mne.Annotations
    seconds: dict[str, float]
    notes: tuple[str, ...]
    triggers: pd.DataFrame
    withheld: pd.DataFrame
    baselines: Baselines


def detect(
    raw: mne.io.BaseRaw,
    *,
    band: str | Sequence[str] | None = None,
    detector: str | None = None,
    head: str | Path | Prepared | None = None,
    annotation: str | Path | None = None,
    electrodes: str | Path | None = None,
    modality: str | Sequence[str] | None = None,
    channels: str | Sequence[str] | None = None,
    hypnogram: Hypnogram | Sequence[str] | str | Path | None = None,
    hypnogram_offset: float | None = None,
    epoch: float | None = None,
    stages: str | Sequence[str] | None = None,
    stage_codes: str | Mapping[int, str] | None = None,
    unit: str | None = None,
    gate: bool | None = None,
    follow: bool | None = None,
    baseline: str | Path | None = None,
    protocol: Protocol | None = None,
    split: float | None = None,
    gate_rule: str | None = None,
    montage: str | Path | None = None,
) -> Detection:
    """Find the spindles and events that ``spindlecast replay`` finds; the arguments are its options.

    `head` may also be what `prepare` gives, and `hypnogram` a `Hypnogram` or a stage name for each `epoch` seconds.
    `raw` is not changed, and need not be loaded. Times are seconds from its first sample.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"detect takes an mne.io.Raw, not {type(raw).__name__}. Open a file with mne.io.read_raw.")
    prepared = head if isinstance(head, Prepared) else None
    flags: dict[str, Any] = {"band": band, "detector": detector, "head": None if prepared else head, "unit": unit}
    flags |= {"annotation": annotation, "electrodes": electrodes, "split": split, "gate_rule": gate_rule}
    flags |= {"montage": montage, "gate": gate, "follow": follow, "baseline": baseline, "protocol": protocol}
    flags |= {"modality": modality, "channels": channels, "epoch": epoch, "stages": stages, "stage_codes": stage_codes}
    flags |= {"hypnogram": hypnogram if isinstance(hypnogram, str | Path) else None}
    options, notes = load_options(None, flags | {"hypnogram_offset": hypnogram_offset}), list[str]()
    recording = from_raw(raw)
    if hypnogram is None or isinstance(hypnogram, str | Path):
        hypnogram = load_hypnogram(options, notes.append, recording.extent)
    elif not isinstance(hypnogram, Hypnogram):
        hypnogram = Hypnogram.from_epochs([str(stage) for stage in hypnogram], options.epoch, options.hypnogram_offset)
    elif hypnogram_offset:
        raise InputError("A Hypnogram has its own onsets. Add the offset to those, and leave hypnogram_offset out.")

    plan = plan_input(recording.info, options, True, notes.append, prepared)
    blocks = recording.blocks(plan.info, plan.sensors, options.unit, notes.append)
    pipeline = assemble(plan, options, hypnogram, recording.duration, notes.append, mne.utils.logger.info)
    messages = [message for block in blocks for message in pipeline.push(block)] + pipeline.finish()
    notes += [note for note in pipeline.notes if note not in notes]

    spindles, events = _table(messages, Spindle), _table(messages, Event)
    if spindles.empty:
        notes.append(why_empty(pipeline.seconds))
    annotations = annotations_of(events)
    states, triggers, withheld = (_table(messages, kind) for kind in (State, Trigger, Withheld))
    return Detection(
        spindles, events, states, annotations, pipeline.seconds, tuple(notes), triggers, withheld, pipeline.baselines()
    )


def _table(messages: list[Message], kind: type[Message]) -> pd.DataFrame:
    numeric = {float: float, float | None: float, int: int}
    types = {name: numeric[hint] for name, hint in get_type_hints(kind).items() if hint in numeric}
    rows = [vars(message) for message in messages if isinstance(message, kind)]
    return pd.DataFrame(rows, columns=[field.name for field in fields(kind)]).astype(types)
