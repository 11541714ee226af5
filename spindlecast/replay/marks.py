"""Reads spindles that a scorer has marked, or that a simulation has made."""

from pathlib import Path

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.base.stages import UNSCORED, stage_named
from spindlecast.base.textfile import find_column, letters, to_number
from spindlecast.replay.scored.files import read_named
from spindlecast.replay.scored.model import Extent, ScoredTime, aligned, say_passed_over
from spindlecast.replay.scored.moments import moment_of
from spindlecast.replay.scored.tables import STARTS, TimeColumns, read_table, time_columns, timed
from spindlecast.runs.verdicts import holds_verdicts, read_verdicts
from spindlecast.sensors.choice import Say

WHAT = "marks file"
REMEDY = "Give marks in seconds from the first sample"
KINDS = ("event", "description", "annotation", "trial type", "class", "type")  # columns that may name other things


def read_marks(path: Path, band: str | None, recording: Extent | None = None, say: Say = lambda note: None) -> Array:
    """(start, end) in seconds from the recording's first sample.

    band: keep only its rows, if the table has a column for it.
    """
    if holds_verdicts(path):
        kept = [said for said in read_verdicts(path) if said.verdict in ("accepted", "added")]
        return np.reshape([(said.onset, said.end) for said in kept if band in (None, said.band)], (-1, 2))
    scored = read_named(path, WHAT, say)
    if scored is None:
        scored = _table(path, band, say)
    else:
        say_passed_over([row.name for row in scored.rows if not _is_spindle(row.name)], path, "spindles", say)
        scored = scored._replace(rows=[row for row in scored.rows if _is_spindle(row.name)])
        if not scored.rows:
            raise InputError(f'{path} has no annotation with "spindle" in its text. Give a file that has.')
    marks = []
    for row in aligned(scored, recording or Extent(), None, path, REMEDY, say):
        if row.length is None:
            where = f"Line {row.line}" if row.line else f"The spindle at {row.start:g} s"
            raise InputError(f"{where} of {path} is not a mark. Give an onset and a positive duration in seconds.")
        marks.append((row.start, row.start + row.length))
    return np.array(marks).reshape(-1, 2)


def _is_spindle(name: str) -> bool:
    return "spind" in letters(name)  # also German and Dutch


def _table(path: Path, band: str | None, say: Say) -> ScoredTime:
    def is_data(cells: list[str]) -> bool:
        # A damaged first mark must not pass for a title.
        numbers = [to_number(cell) is not None or bool(moment_of(cell)) for cell in cells]
        return sum(numbers) >= 2 or numbers[0]

    table = read_table(path, WHAT, is_data, say)
    titled = find_column(table.titles, *STARTS)
    if not table.lines and titled is None:
        raise InputError(f"{path} holds no marks. Give an onset and a duration in seconds on each line.")
    times = time_columns(table, None)
    is_by_clock = bool(table.lines) and times.start is not None and bool(moment_of(table.column(times.start)[0]))
    if times.start is None or not (table.titles or is_by_clock):
        first = table.lines[0][1] if table.lines else []
        start = (
            titled
            if titled is not None
            else next((n for n, cell in enumerate(first) if to_number(cell) is not None), 0)
        )
        times = TimeColumns(start if len(first) > 2 else titled or 0)
    if times.length is None and times.end is None and (times.start or 0) + 1 < table.width:
        times = times._replace(length=(times.start or 0) + 1)

    columns = [table.column(index) for index in range(table.width)]
    names = next((column for column in columns if any(map(_is_spindle, column))), None)
    kind = find_column(table.titles, *KINDS) if names is None and table.lines else None
    if kind is not None and any(stage_named(name) not in (None, UNSCORED) for name in columns[kind]):
        raise InputError(f'{path} holds sleep stages, and no row with "spindle" in its text. Give a file that has.')
    if kind is not None and len(kinds := sorted(set(columns[kind]))) > 1:
        say(f'No row of {path.name} has "spindle" in its text, so all count as marks: {listed(kinds, 8)}.')
    lines = list(zip(table.lines, names or ["spindle"] * len(table.lines), strict=True))
    say_passed_over([name for _, name in lines if not _is_spindle(name)], path, "spindles", say)
    bands = find_column(table.titles, "band")
    wanted = [
        (line, name)
        for line, name in lines
        if _is_spindle(name) and (band is None or bands is None or line[1][bands].lower() == band)
    ]
    return timed(table, times, 30.0, wanted)
