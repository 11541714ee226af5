"""What a run found, gave and was told, as the annotations of its export. docs/run-folder.md lists their names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spindlecast.analysis.confirmation import was_watched, with_reports
from spindlecast.analysis.counting import Counted
from spindlecast.analysis.tables import read_frame
from spindlecast.base.hypnogram import spans_of
from spindlecast.base.messages import annotation_of, span_of
from spindlecast.replay.recording import Annotation
from spindlecast.report.staging import staging_of
from spindlecast.runs.folder import read_description, remarks_in
from spindlecast.runs.verdicts import verdicts_in

CUE_WORDS = {"sent": "cue"}  # any other status is named, so that "cue/" finds only what the sleeper got


def annotations_of_run(folder: Path, duration: float) -> Iterator[Annotation]:
    """A run that was killed while starting has none."""
    if not (folder / "run.json").exists():
        return
    run, verdicts = read_description(folder), verdicts_in(folder)
    spindles, events, states, triggers = (
        read_frame(folder, name) for name in ("spindles", "events", "states", "triggers")
    )
    for event in Counted.of(run, spindles[:0], events, states, triggers[:0], verdicts).events.to_dict("records"):
        yield Annotation(
            *span_of(event), annotation_of(event["band"], event["label"] if pd.notna(event["label"]) else "added")
        )
    yield from _triggers(folder, run, triggers)
    if hypnogram := staging_of(folder, run, states, duration, verdicts).by_epochs:
        for onset, length, stage in spans_of(hypnogram):
            if (start := max(onset, 0.0)) < (end := min(onset + length, duration)):
                yield Annotation(start, end - start, f"stage/{stage}")
    for note in remarks_in(folder):
        if note.kind != "stage":
            yield Annotation(note.onset, 0.0, f"note/{note.text}" if note.kind == "note" else note.text or "marker")
    yield from _pauses(read_frame(folder, "controls"), duration)
    yield from (
        Annotation(said.onset, said.duration, f"review/{said.verdict}/{said.band}") for said in verdicts if said.band
    )


def _triggers(folder: Path, run: Mapping[str, Any], decided: pd.DataFrame) -> Iterator[Annotation]:
    """A cue and a condition lie where the signal has the stimulus: its reported time plus the amplifier's delay."""
    stimuli = read_frame(folder, "stimuli") if run["input"]["kind"] == "lsl" else None
    triggers = with_reports(decided, stimuli, was_watched(run))
    delay = run["settings"].get("protocol", {}).get("amplifier_delay", 0.0)
    moments = triggers["fired_at"].fillna(triggers["stimulate_at"]) + delay
    statuses = np.where(triggers["confirmed"].fillna(True).to_numpy(bool), triggers["status"], "unconfirmed")
    for trigger, moment, status in zip(triggers.itertuples(), moments, statuses, strict=True):
        yield Annotation(trigger.stimulate_at, 0.0, f"trigger/{trigger.status}")
        if status != "hidden" and pd.notna(trigger.cue) and trigger.cue != "hidden":
            yield Annotation(moment, 0.0, f"{CUE_WORDS.get(status, f'{status}_cue')}/{trigger.cue}")
        if status != "hidden" and pd.notna(trigger.condition) and trigger.condition != "hidden":
            yield Annotation(moment, 0.0, f"condition/{trigger.condition}/{status}")


def _pauses(controls: pd.DataFrame, duration: float) -> Iterator[Annotation]:
    since = None
    for order in controls[controls["ignored"].isna()].itertuples():
        if order.action == "pause" and since is None:
            since = order.time
        elif order.action == "go_on" and since is not None:
            yield Annotation(since, order.time - since, "paused")
            since = None
    if since is not None:
        yield Annotation(since, max(duration - since, 0.0), "paused")
