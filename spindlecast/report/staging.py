"""Which sleep a run saw: its hypnogram's stages, or else those that it scored, or else the sleep gate's depths.

What a person has scored, at the monitor or in a review, is laid over those.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from spindlecast.analysis.counting import Counted
from spindlecast.analysis.summary import summarise
from spindlecast.analysis.tables import read_frame
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.hypnogram import Hypnogram, corrected
from spindlecast.base.stages import STAGES, UNSCORED
from spindlecast.config.assembly import load_hypnogram
from spindlecast.config.options import Options
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.runs.folder import remarks_in
from spindlecast.runs.verdicts import Verdict
from spindlecast.sleep.epoch_signals import EPOCH_S
from spindlecast.sleep.scoring import GATE

STAGE_NAMES = {"N3": "N3", "N2": "N2", "N1": "N1", "R": "REM", "W": "wake"}
GATE_STAGE_NAMES = {"N3": "N3", "N2": "N2", "W": "not NREM"}


@dataclass(frozen=True)
class ShownStages:
    """source: "gate" is for a run without a scored epoch, whose stages stand in for the gate's depths.

    names: what the page calls each stage, the deepest first. It is empty if sleep was not assessed.
    scorers: for a model, the values of the column `scorer`, the commonest first. n_by_person: epochs that one scored.
    """

    source: Literal["hypnogram", "model", "gate", "none"]
    hypnogram: Hypnogram
    names: dict[str, str]
    scorers: tuple[str, ...] = ()
    n_by_person: int = 0

    @property
    def by_epochs(self) -> Hypnogram | None:
        """The stages, unless they only stand in."""
        return self.hypnogram if self.source in ("hypnogram", "model") else None

    @property
    def has_all_stages(self) -> bool:
        """The sleep gate alone tells only NREM."""
        return self.by_epochs is not None and "N1" in self.names

    @property
    def staged_by(self) -> str:
        return self.source + "+person" * bool(self.n_by_person) if self.by_epochs else "none"

    @property
    def checked_words(self) -> str:
        """They follow a model's name."""
        return f"a person scored {self.n_by_person} epoch(s) anew" if self.n_by_person else "no person has checked them"

    def summary(self, counted: Counted) -> pd.DataFrame:
        """The gate opens and closes within an epoch. The little that it lets in of other stages gets no rows."""
        settings = counted.run["settings"]
        searches_all = self.source == "model" and not settings.get("gate") and not settings["hypnogram"]
        return summarise(counted, self.by_epochs, STAGES if searches_all else settings["stages"], self.staged_by)

    def names_at(self, times: Array) -> pd.Series:
        """NaN where the time is unscored."""
        return pd.Series(self.hypnogram.stage_at(times), dtype=object).map(self.names)


NOT_ASSESSED = ShownStages("none", Hypnogram([]), {})


def staging_of(
    folder: Path, run: dict[str, Any], states: pd.DataFrame, duration: float, verdicts: Sequence[Verdict] = ()
) -> ShownStages:
    """run: the folder's run.json."""
    shown = _of_run(folder, run, states, duration)
    scores = {note.onset: note.text for note in remarks_in(folder) if note.kind == "stage"}
    spans = {onset: (onset, EPOCH_S, stage) for onset, stage in scores.items() if stage in (*STAGES, UNSCORED)}
    spans |= {said.onset: (said.onset, said.duration, str(said.stage)) for said in verdicts if said.verdict == "stage"}
    if not spans:
        return shown
    if shown.by_epochs is None:
        shown = ShownStages("hypnogram", Hypnogram([]), STAGE_NAMES)
    names = shown.names if {stage for _, _, stage in spans.values()} <= set(shown.names) else STAGE_NAMES
    return replace(shown, hypnogram=corrected(shown.hypnogram, spans.values()), names=names, n_by_person=len(spans))


def by_model(epochs: pd.DataFrame, has_gate: bool) -> ShownStages | None:
    """From the rows of stages.tsv. The gate is turned off where it does not fit, and its stages then do not count."""
    scorers = tuple(map(str, epochs["scorer"].value_counts().index))
    if not (set(scorers) - {GATE} or (scorers and has_gate)):
        return None
    scored = Hypnogram(zip(epochs["onset"], epochs["duration"], epochs["stage"], strict=True))
    return ShownStages("model", scored, GATE_STAGE_NAMES if scorers == (GATE,) else STAGE_NAMES, scorers)


def _of_run(folder: Path, run: dict[str, Any], states: pd.DataFrame, duration: float) -> ShownStages:
    options = Options(**run["settings"])
    if options.hypnogram:
        with suppress(InputError):  # it has changed since, or the run did not keep the recording's start
            extent = extent_of_run(run)._replace(duration=duration)
            if options.hypnogram.is_file() and (hypnogram := load_hypnogram(options, recording=extent)):
                scorers = _scorers_of(options.hypnogram)
                return ShownStages("model" if scorers else "hypnogram", hypnogram, STAGE_NAMES, scorers)
        return NOT_ASSESSED
    if scored := by_model(read_frame(folder, "stages"), options.gate):
        return scored
    return _by_depth(states, duration) if run.get("gate") else NOT_ASSESSED


def _scorers_of(hypnogram: Path) -> tuple[str, ...]:
    """Those that it names, if it is the stages.tsv of a run."""
    with suppress(OSError, ValueError), hypnogram.open("rb") as file:
        if {b"confidence", b"scorer", b"detected_at"} <= set(file.readline(1000).strip().split(b"\t")):
            return tuple(pd.read_csv(hypnogram, sep="\t", dtype=str)["scorer"].value_counts().index)
    return ()


def _by_depth(states: pd.DataFrame, duration: float) -> ShownStages:
    is_open = states["state"].isin(["detecting", "warming_up"])
    if states["depth"].notna().any():
        stages = states["depth"].map({"light": "N2", "deep": "N3"})
        names = {"N3": "deeper NREM", "N2": "lighter NREM", "W": "not NREM"}
    else:  # the fixed rule tells no depth
        stages, names = is_open.map({True: "N2"}), {"N2": "NREM", "W": "not NREM"}
    is_blind = states["state"].isin(["gap", "bad_signal"])
    stages = stages.astype(object).where(stages.notna(), np.where(is_blind, UNSCORED, "W"))
    lengths = np.diff(states["time"], append=duration)[: len(states)]
    spans = [span for span in zip(states["time"], lengths, stages, strict=True) if span[1] > 0]
    return ShownStages("gate", Hypnogram(spans), names)
