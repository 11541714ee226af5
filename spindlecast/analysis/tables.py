"""A run folder as pandas tables, and what several measures ask of them."""

import io
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import pandas as pd
from scipy import stats

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.textfile import from_text
from spindlecast.runs.folder import COLUMNS, NO_VALUE, REQUIRED, TABLES

# A column's type in pandas, by that of its field. All others are text.
DTYPES = {float: float, int: float, bool: "boolean"}
LATER = ("withheld", "controls", "stimuli", "slow_waves", "stages", "notes")  # tables that the first run folders lack


def column_types(name: str) -> dict[str, Any]:
    """Those of one of a run's tables, in pandas."""
    hints = get_type_hints(next(kind for kind, table in TABLES.items() if table == name))
    return {column: DTYPES.get((get_args(hints[column]) or [hints[column]])[0], str) for column in COLUMNS[name]}


def read_frame(run: Path, name: str) -> pd.DataFrame:
    """With all of today's columns. Names stay text, and a last row that a kill has cut short is left out."""
    path = run / f"{name}.tsv"
    types = column_types(name)
    if name in LATER and not path.exists():
        return pd.DataFrame(columns=COLUMNS[name]).astype(types)
    try:
        content = path.read_bytes()
        frame = pd.read_csv(
            io.BytesIO(content[: content.rfind(b"\n") + 1]),
            sep="\t",
            dtype=types,
            keep_default_na=False,
            na_values=[NO_VALUE],
        )
        frame[REQUIRED[name]]
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is missing or is not as the run wrote it. Restore it, or replay again.") from None
    for column in (column for column in frame if types.get(column) is str):
        frame[column] = frame[column].map(from_text, na_action="ignore").astype(frame[column].dtype)
    return frame.reindex(columns=COLUMNS[name]).astype(
        {column: types[column] for column in types if column not in frame}
    )


def state_at(states: pd.DataFrame, times: Array) -> Array:
    return np.array(["warming_up", *states["state"]])[np.searchsorted(states["time"].to_numpy(), times, side="right")]


def is_analysed(states: pd.DataFrame, times: Array, modality: str) -> Array:
    """Whether any site of a modality was analysed at these times."""
    cells = states.get("idle_modalities", [None] * len(states))  # text in a run's table, and tuples from `detect`
    is_idle = np.array([isinstance(cell, str | tuple) and modality in cell for cell in cells], bool)
    analysed = np.r_[False, (states["state"] == "detecting").to_numpy(bool) & ~is_idle]
    return analysed[np.searchsorted(states["time"].to_numpy(), times, side="right")]


def spans(rows: pd.DataFrame) -> Array:
    """(start, end) of each row."""
    return rows[["onset", "duration"]].to_numpy(float).cumsum(1)


def need(condition: object, why: str) -> None:
    if not condition:
        raise InputError(why)


def fdr(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted p. NaN stays NaN."""
    adjusted, known = np.full(len(p), np.nan), np.isfinite(p)
    adjusted[known] = stats.false_discovery_control(np.asarray(p)[known]) if known.any() else []
    return adjusted
