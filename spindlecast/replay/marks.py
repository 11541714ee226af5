"""Reads spindles that a scorer has marked, or that a simulation has made."""

from pathlib import Path

import numpy as np

from spindlecast.block import Array
from spindlecast.errors import InputError
from spindlecast.replay.hypnograms import read_annotations
from spindlecast.textfile import find_column, read_rows, to_number

WHAT = "marks file"
ONSET_TITLES = ("onset", "start", "begin")


def read_marks(path: Path, band: str | None) -> Array:
    """(start, end) in seconds. band: keep only its rows, if the table has a column for it."""
    if path.suffix.lower() in (".edf", ".bdf", ".fif"):
        marks = [
            (onset, onset + length) for onset, length, text in read_annotations(path, WHAT) if "spindle" in text.lower()
        ]
        if not marks:
            raise InputError(f'{path} has no annotation with "spindle" in its text. Give a file that has.')
        return np.array(marks)

    rows = list(read_rows(path, WHAT))
    start = _first_mark([cells for _, cells in rows])
    header = rows[start - 1][1] if start else []
    onset, length = find_column(header, *ONSET_TITLES), find_column(header, "duration", "length")
    end, bands = find_column(header, "end", "stop", "offset") if length is None else None, find_column(header, "band")
    if onset is None and start == len(rows):
        raise InputError(f"{path} holds no marks. Give an onset and a duration in seconds on each line.")
    first, second = onset or 0, next(column for column in (length, end, (onset or 0) + 1) if column is not None)

    marks = []
    for line, cells in rows[start:]:
        a, b = (to_number(cells[column]) if column < len(cells) else None for column in (first, second))
        if a is None or b is None or not np.isfinite(a + b) or (stop := a + b if end is None else b) <= a:
            raise InputError(f"Line {line} of {path} is not a mark. Give an onset and a positive duration in seconds.")
        if band is None or bands is None or [cell.lower() for cell in cells[bands : bands + 1]] == [band]:
            marks.append((a, stop))
    return np.array(marks).reshape(-1, 2)


def _first_mark(rows: list[list[str]]) -> int:
    """The row after the titles. A damaged first mark must not pass for one of them."""
    for index, cells in enumerate(rows):
        numbers = [to_number(cell) is not None for cell in cells]
        titled = index > 0 and len(rows[index - 1]) > 1 and find_column(rows[index - 1], *ONSET_TITLES) is not None
        if sum(numbers) >= 2 or numbers[0] or (titled and any(numbers)):
            return index
    return len(rows)
