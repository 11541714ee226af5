"""Scored time in text: a name for each epoch, or rows with times. RemLogic, Domino, Luna, MNE and BIDS write these."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import find_column, is_total, open_text, read_rows, say_total, to_number
from spindlecast.replay.scored.model import DAY_S, Origin, Row, ScoredTime
from spindlecast.replay.scored.moments import Moment, moment_of, nearest
from spindlecast.sensors.choice import Say

STARTS = (
    "onset", "start", "starttime", "begin", "from", "elapsed", "time", "clock", "timestamp", "datetime",
    "beginn", "startzeit", "zeit", "uhrzeit",
)  # fmt: skip
LENGTHS, ENDS = ("duration", "length", "dur", "dauer"), ("end", "endtime", "stop", "to", "offset", "ende")
NAMES = (
    "stage", "sleep stage", "sleepstage", "stadium", "schlafstadium", "schlafphase",
    "description", "annotation", "trial type", "label", "value", "class",
)  # fmt: skip
EPOCHS = ("epoch", "epoche")
NOTHING = ("", "n/a", "na", "nan", "#n/a", ".", "...", "-")
LUNA = {3: "class start stop", 4: "class instance start stop", 6: "class instance channel start stop meta"}
UNITS = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
MNE_TITLES = ["onset", "duration", "description"]
MOST_TITLE_ROWS = 200

Line = tuple[int, list[str]]


class TextTable(NamedTuple):
    """titles: empty if there are none. comments: the lines that begin with "#" at the file's top."""

    path: Path
    titles: list[str]
    lines: list[Line]
    comments: str

    def column(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.lines]

    def without(self, index: int) -> "TextTable":
        """With that column left empty."""
        lines = [(number, [*cells[:index], "", *cells[index + 1 :]]) for number, cells in self.lines]
        return self._replace(lines=lines)

    @property
    def width(self) -> int:
        return len(self.lines[0][1]) if self.lines else 0


class TimeColumns(NamedTuple):
    """The columns that hold them. epoch: one of epoch numbers."""

    start: int | None = None
    length: int | None = None
    end: int | None = None
    epoch: int | None = None


def read_table(path: Path, what: str, is_data: Callable[[list[str]], bool], say: Say) -> TextTable:
    """is_data: tells the first row of a file without titles and without times of day from those above it."""
    with open_text(path, what) as file:
        top = [line.lstrip("\ufeff ") for line in file.read(4096).splitlines()]
    comments = "\n".join(line for line in top if line.startswith("#"))
    lines = [(number, _mended(cells)) for number, cells in read_rows(path, what)]
    rows = [cells for _, cells in lines[:MOST_TITLE_ROWS]]
    titled = next((index for index, cells in enumerate(rows) if _are_titles(cells)), None)
    if titled is not None:
        titles, lines = rows[titled], [line for line in lines[titled + 1 :] if line[1] != rows[titled]]
    else:
        first = next((index for index, cells in enumerate(rows) if _has_time_of_day(cells)), None)
        if first is None or path.suffix.lower() == ".annot":
            first = next((index for index, (_, cells) in enumerate(lines) if is_data(cells)), len(lines))
        titles, lines = [], lines[first:]
        if commented := re.search(r"^#\s*(onset\s*,\s*duration.*)$", comments, re.MULTILINE):  # MNE's
            titles = [title.strip() for title in commented[1].split(",")]
        elif path.suffix.lower() == ".annot" and lines:
            titles = LUNA.get(len(lines[0][1]), "").split()
    for line in (line for line in lines if is_total(line[1])):
        say_total(line, path, say)
    lines = [line for line in lines if not is_total(line[1])]
    width = max([len(titles), *(len(cells) for _, cells in lines)])
    return TextTable(path, titles, [(number, cells + [""] * (width - len(cells))) for number, cells in lines], comments)


def _mended(cells: list[str]) -> list[str]:
    """Join "PM" to its time, and part Domino's "START-END"."""
    mended: list[str] = []
    for cell in cells:
        ends = re.fullmatch(r"(.*\d:\d\d:\d\d[.,]\d+) ?- ?(\d\d?:\d\d:\d\d[.,]\d+)", cell)
        if mended and cell.lower() in ("am", "pm") and moment_of(mended[-1]):
            mended[-1] += cell
        else:
            mended += ends.groups() if ends else [cell]
    return mended


def _are_titles(cells: list[str]) -> bool:
    is_words = sum(map(bool, cells)) > 1 and not any(map(_is_time, cells))
    is_note = cells[0].endswith(":") or any(re.match(r"\d", cell) for cell in cells)  # as "Start time:", and a date
    return is_words and not is_note and find_column(cells, *STARTS, *LENGTHS, *NAMES, *EPOCHS) is not None


def _has_time_of_day(cells: list[str]) -> bool:
    is_note = any(cell.endswith(":") for cell in cells)
    return sum(map(bool, cells)) > 1 and not is_note and any(map(moment_of, cells))


def time_columns(table: TextTable, names: int | None) -> TimeColumns:
    """By their titles, or else by what they hold. names: the column that is known to be no time."""
    others = [index for index in range(table.width) if index != names]
    clocks = [index for index in others if 2 * sum(map(bool, map(moment_of, table.column(index)))) > len(table.lines)]
    clocks = [index for index in clocks if len(set(table.column(index))) > 1] or clocks  # 01.02.20 may be a date
    if table.titles:
        titles = [title * (index != names) for index, title in enumerate(table.titles)]
        start, length = find_column(titles, *STARTS), find_column(titles, *LENGTHS)
        if start is not None and start not in clocks and not any(map(_is_time, table.column(start))):
            # Times that cannot be read are refused later. Their rows must not be laid end to end.
            is_timed = not clocks and any(re.search(r"\d", cell) for cell in table.column(start))
            start = start if is_timed or not table.lines else None
        start = next(iter(clocks), None) if start is None else start
        end = find_column(titles, *ENDS) if length is None and start is not None else None
        return TimeColumns(start, length, end, find_column(titles, *EPOCHS) if start is None else None)
    numbers = {index: [to_number(cell) for cell in table.column(index)] for index in others}
    columns = {index: [value for value in values if value is not None] for index, values in numbers.items()}
    columns = {index: values for index, values in columns.items() if 2 * len(values) > len(table.lines)}
    if clocks:
        after = [index for index in columns if index > clocks[0]]
        return TimeColumns(clocks[0], end=clocks[1]) if clocks[1:] else TimeColumns(clocks[0], next(iter(after), None))
    steps = {index: Counter(b - a for a, b in pairwise(values)) for index, values in columns.items()}
    rising = [index for index in columns if steps[index] and min(steps[index]) >= 0 < max(steps[index])]
    counting = [index for index in rising if steps[index].most_common(1)[0][0] == 1]
    start = next((index for index in rising if index not in counting), None)
    if start is None:
        return TimeColumns(epoch=next(iter(counting), None))
    if start + 1 not in columns:
        return TimeColumns(start)
    meets = sum(abs(b - a) < 1e-3 for b, a in zip(columns[start + 1], columns[start][1:], strict=False))
    is_end = 2 * meets >= len(table.lines) - 1 and start + 1 in rising
    return TimeColumns(start, end=start + 1) if is_end else TimeColumns(start, start + 1)


def _is_time(cell: str) -> bool:
    return to_number(cell) is not None or bool(moment_of(cell.removeprefix("0+"))) or bool(re.match(r"e:\d", cell))


class TableClock:
    """Turns the cells of one table into seconds from its origin. epoch: the seconds of one."""

    def __init__(self, table: TextTable, times: TimeColumns, epoch: float) -> None:
        self._table, self._times, self._epoch = table, times, epoch
        self._previous: float | None = None
        self._seen: set[float] = set()
        self.origin: Origin | None = None
        stated = re.search(r"orig_time\s*:\s*(.*\d)", table.comments)
        if stated and (moment := moment_of(stated[1])) and moment.dates != (date(1970, 1, 1),):
            self.origin = Origin(moment.second, moment.dates, zone=moment.zone, is_mne=True)

    def span(self, line: int, cells: list[str]) -> tuple[float, float | None]:
        """A row's start and length."""
        times = self._times
        assert times.start is not None
        start, length = self._seconds(line, cells, times.start), None
        column = times.end if times.length is None else times.length
        if column is not None and cells[column].lower() not in NOTHING:
            if times.length is not None or re.match(r"\+", cells[column]):
                moment = moment_of(cells[column])
                length = moment.second if moment and moment.has_seconds else self.number(line, cells, column)
            else:
                length = self._seconds(line, cells, column) + self._epoch * cells[column].startswith("e:") - start
        elif cells[times.start].startswith("e:"):
            length = self._epoch
        if length is not None and length < 0:
            raise InputError(f"Line {line} of {self._table.path} ends before it begins. Mend that line.")
        return start, length or None

    def _seconds(self, line: int, cells: list[str], column: int) -> float:
        cell = cells[column]
        if epoch := re.fullmatch(r"e:(\d+)(?::([\d.]+))?", cell):  # Luna counts epochs from 1
            return (int(epoch[1]) - 1) * float(epoch[2] or self._epoch)
        if (moment := moment_of(cell.removeprefix("0+"))) is None:
            return self.number(line, cells, column)
        title = "".join(self._table.titles[column : column + 1]).lower()
        if column == self._times.start:
            if not moment.has_seconds and moment.second in self._seen:
                raise InputError(
                    f"Line {line} of {self._table.path} has the time {cell!r} again, without seconds, as a spreadsheet "
                    "saves it. Give the file as the scoring program wrote it."
                )
            self._seen.add(moment.second)
        if cell.startswith("0+") or "elapsed" in title or moment.dates == (date(1970, 1, 1),):
            return moment.second
        return self._since_origin(line, moment)

    def _since_origin(self, line: int, moment: Moment) -> float:
        if self.origin is None or self._previous is None:
            is_mne = self._table.titles[:3] == MNE_TITLES
            self.origin, self._previous = Origin(moment.second, moment.dates, True, moment.zone, is_mne), moment.second
        turned = 0.0 if moment.zone is None or self.origin.zone is None else moment.zone - self.origin.zone
        second = nearest(moment.second - turned, self._previous)  # by the clock of the first row
        if abs(second - self._previous) > DAY_S / 2 - 600:
            raise InputError(
                f"The time of line {line} of {self._table.path} is 12 hours from the one before. Export the times with "
                "24 hours, or with AM and PM."
            )
        self._previous = second
        return second - self.origin.second

    def number(self, line: int, cells: list[str], column: int) -> float:
        number = to_number(cells[column])
        if number is None or not abs(number) < 1e12:
            raise InputError(
                f"Line {line} of {self._table.path} has {cells[column][:40]!r} in place of a time. Give seconds, or a "
                "time of day such as 23:58:30."
            )
        words = re.findall(r"[a-z]+", "".join(self._table.titles[column : column + 1]).lower())
        if {"sample", "samples"} & set(words):
            raise InputError(f"{self._table.path} has its times in samples. Give them in seconds.")
        return number * next((UNITS[word] for word in words if word in UNITS), self._epoch if "epochs" in words else 1)


def timed(table: TextTable, times: TimeColumns, epoch: float, named: list[tuple[Line, str]]) -> ScoredTime:
    """These lines of the table, each with its name, as rows. Only those without any time are laid end to end."""
    clock, rows = TableClock(table, times, epoch), []
    if times.start is not None:
        rows = [Row(*clock.span(number, cells), name, number) for (number, cells), name in named]
        _check_not_days(sorted({row.start for row in rows}), table.path)
        return ScoredTime(rows, clock.origin)
    numbers = [to_number(cell) for cell in table.column(times.epoch)] if times.epoch is not None else []
    base, end = 0 if 0 in numbers else 1, 0.0
    for (number, cells), name in named:
        length = epoch if times.length is None else clock.number(number, cells, times.length)
        if times.epoch is not None and times.length is None:
            if (counted := to_number(cells[times.epoch])) is None:
                raise InputError(f"Line {number} of {table.path} lacks the number of its epoch. Mend that line.")
            end = (counted - base) * epoch
        rows.append(Row(end, length, name, number))
        end += length
    return ScoredTime(rows)


def _check_not_days(starts: list[float], path: Path) -> None:
    if len(starts) > 2 and starts[-1] - starts[0] < min(2, 0.01 * len(starts)):
        raise InputError(
            f"The times of {path} ({starts[0]:.6f} on) are a spreadsheet's count of days. Save them as times of day "
            "with seconds, or give the file as the scoring program wrote it."
        )
