"""Signals as text or CSV: a row for each sample, a column for each channel, and perhaps a column of times."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from spindlecast.block import Array, Block
from spindlecast.errors import InputError
from spindlecast.gaps import TOLERANCE_S, GapFinder
from spindlecast.replay.recording import Recording
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import Description
from spindlecast.sensors.units import unit_factor
from spindlecast.textfile import read_rows, to_number

WHAT = "recording"
ROWS_AT_ONCE = 4096
MOST_TITLE_ROWS = 100
_NO_VALUE = ("", "n/a", "na", "null", "none", "#n/a")
_TIME = re.compile(r"(t|times?|time ?stamps?|s|secs?|seconds|ms)([ _](s|secs?|ms))?")
_INDEX = re.compile(r"|index|samples?|n|no|unnamed: 0")


def open_text_signal(path: Path, sfreq: float | None, say: Say) -> Recording:
    first_line, labels, units = _header(path)
    titles = [label.lower() for label in labels]
    clock = next((column for column, title in enumerate(titles) if _TIME.fullmatch(title)), None)
    columns = [
        column
        for column, title in enumerate(titles)
        if column != clock and not (any(titles) and _INDEX.fullmatch(title))
    ]
    if not columns:
        raise InputError(f"{path} has no column of signal. Give a column for each channel.")
    tick = 1e-3 if clock is not None and re.search(r"(\b|_)ms\b", f"{titles[clock]} {units[clock]}".lower()) else 1.0

    # A first pass finds any bad row before a run begins.
    n_rows, rate = 0, None
    for table in _tables(path, first_line, len(labels), say):
        if clock is not None and not np.isfinite(table[:, clock]).all():
            raise InputError(f"{path} has rows without a time. Fill column {labels[clock]!r}, or remove it.")
        if clock is not None and not n_rows:
            rate = _rate(table[:, clock] * tick)
        n_rows += len(table)
    if sfreq is None and rate is None:
        raise InputError(f"{path} does not give its sampling rate. Add --sfreq HZ.")
    if sfreq is None:
        say(f"Column {labels[clock or 0]!r} gives a sampling rate of {rate:g} Hz.")
    channels = [{"label": labels[column], "unit": units[column]} for column in columns]
    description = Description("eeg", sfreq or rate or 0.0, len(columns), channels)
    info = description.info()
    timed = rate is not None and abs(rate / info["sfreq"] - 1) < 0.002  # else the user has overruled the times

    def read() -> Iterator[Block]:
        finder = GapFinder(info["sfreq"])
        for table in _tables(path, first_line, len(labels), lambda note: None):
            data = table[:, columns].T
            yield from finder.push(data, table[:, clock] * tick) if timed else [Block(data)]
        yield from finder.flush()

    n_samples = sum(block.gap + block.data.shape[1] for block in read()) if timed else n_rows
    return Recording(info, n_samples / info["sfreq"], read, description.declared())


def _header(path: Path) -> tuple[int, list[str], list[str]]:
    """The line of the first sample, and each column's label and unit."""
    with closing(read_rows(path, WHAT, one_column=True)) as file:
        rows = list(islice(file, MOST_TITLE_ROWS))
    numeric = [all(to_number(cell) is not None or cell.lower() in _NO_VALUE for cell in cells) for _, cells in rows]
    if not any(numeric):
        raise InputError(f"{path} has no rows of numbers. Give a row for each sample and a column for each channel.")
    start = numeric.index(True)
    width = len(rows[start][1])
    above = [cells + [""] * (width - len(cells)) for _, cells in rows[max(start - 2, 0) : start]]
    above = [cells[:width] for cells in above if not any(cells[width:])]
    labels, units = above[-1] if above else [""] * width, [""] * width
    if any(unit_factor(cell.strip("[]()")) for cell in labels[-1:]) and len(above) == 2:
        labels, units = above[0], [cell.strip("[]()") for cell in labels]
    for column, label in enumerate(labels):
        if parts := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", label):
            labels[column], units[column] = parts[1], parts[2]
        else:
            labels[column] = label.strip("[]")
    return rows[start][0], labels, units


def _tables(path: Path, first_line: int, width: int, say: Say) -> Iterator[Array]:
    table: list[list[float]] = []
    short: tuple[int, int] | None = None
    for line, cells in read_rows(path, WHAT, one_column=True):
        if line < first_line:
            continue
        if short or any(cells[width:]):
            line, count = short or (line, len(cells))
            raise InputError(f"Line {line} of {path} has {count} values, and the first row {width}. Mend that line.")
        if len(cells) < width:
            short = line, len(cells)
            continue
        table.append([_value(cell, line, path) for cell in cells[:width]])
        if len(table) == ROWS_AT_ONCE:
            yield np.array(table)
            table = []
    if short:
        say(f"The last row of {path.name} is cut off, and is left out.")
    if table:
        yield np.array(table)


def _value(cell: str, line: int, path: Path) -> float:
    value = to_number(cell)
    if value is None and cell.lower() not in _NO_VALUE:
        raise InputError(f"Line {line} of {path} has {cell[:40]!r} where a number belongs. Mend or remove that line.")
    return np.nan if value is None else value


def _rate(times: Array) -> float | None:
    steps = np.diff(times)
    steps = steps[np.abs(steps) < TOLERANCE_S]
    if steps.sum() <= 0:
        return None
    rate = float(len(steps) / steps.sum())
    return float(round(rate)) if abs(rate - round(rate)) < rate * 5e-4 else round(rate, 3)  # times are often rounded
