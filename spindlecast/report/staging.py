"""Which sleep a run saw: the hypnogram's stages, or else the sleep gate's depths."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from spindlecast.base.block import Array
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import UNSCORED

STAGE_NAMES = {"N3": "N3", "N2": "N2", "N1": "N1", "R": "REM", "W": "wake"}


@dataclass(frozen=True)
class ShownStages:
    """hypnogram: the scored one, or one whose stages stand in for the gate's depths.

    names: what the page calls each stage, the deepest first. It is empty if sleep was not assessed.
    """

    source: Literal["hypnogram", "gate", "none"]
    hypnogram: Hypnogram
    names: dict[str, str]

    def names_at(self, times: Array) -> pd.Series:
        """NaN where the time is unscored."""
        return pd.Series(self.hypnogram.stage_at(times), dtype=object).map(self.names)


def staging_of(hypnogram: Hypnogram | None, has_gate: bool, states: pd.DataFrame, duration: float) -> ShownStages:
    if hypnogram:
        return ShownStages("hypnogram", hypnogram, STAGE_NAMES)
    if not has_gate:
        return ShownStages("none", Hypnogram([]), {})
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
