"""Which sleep a run saw: its hypnogram's stages, or else those that it scored, or else the sleep gate's depths."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import read_frame
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import UNSCORED
from spindlecast.config.assembly import load_hypnogram
from spindlecast.config.options import Options
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.sleep.scoring import GATE

STAGE_NAMES = {"N3": "N3", "N2": "N2", "N1": "N1", "R": "REM", "W": "wake"}
GATE_STAGE_NAMES = {"N3": "N3", "N2": "N2", "W": "not NREM"}


@dataclass(frozen=True)
class ShownStages:
    """source: "gate" is for a run without a scored epoch, whose stages stand in for the gate's depths.

    names: what the page calls each stage, the deepest first. It is empty if sleep was not assessed.
    scorers: for a model, the values of the column `scorer`, the commonest first.
    """

    source: Literal["hypnogram", "model", "gate", "none"]
    hypnogram: Hypnogram
    names: dict[str, str]
    scorers: tuple[str, ...] = ()

    def names_at(self, times: Array) -> pd.Series:
        """NaN where the time is unscored."""
        return pd.Series(self.hypnogram.stage_at(times), dtype=object).map(self.names)


def staging_of(folder: Path, run: dict[str, Any], states: pd.DataFrame, duration: float) -> ShownStages:
    """run: the folder's run.json."""
    options, not_assessed = Options(**run["settings"]), ShownStages("none", Hypnogram([]), {})
    if options.hypnogram:
        with suppress(InputError):  # it has changed since, or the run did not keep the recording's start
            extent = extent_of_run(run)._replace(duration=duration)
            if options.hypnogram.is_file() and (hypnogram := load_hypnogram(options, recording=extent)):
                scorers = _scorers_of(options.hypnogram)
                return ShownStages("model" if scorers else "hypnogram", hypnogram, STAGE_NAMES, scorers)
        return not_assessed
    epochs = read_frame(folder, "stages")
    scorers = tuple(map(str, epochs["scorer"].value_counts().index))
    if set(scorers) - {GATE} or (scorers and options.gate):  # the gate is turned off where it does not fit
        scored = Hypnogram(zip(epochs["onset"], epochs["duration"], epochs["stage"], strict=True))
        return ShownStages("model", scored, GATE_STAGE_NAMES if scorers == (GATE,) else STAGE_NAMES, scorers)
    return _by_depth(states, duration) if run.get("gate") else not_assessed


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
