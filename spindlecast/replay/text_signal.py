"""Signals as text or CSV: a row for each sample, a column for each channel, and perhaps a column of times."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError, listed
from spindlecast.base.textfile import is_total, open_text, read_rows, say_total, to_number
from spindlecast.preprocessing.gaps import TOLERANCE_S, GapFinder
from spindlecast.replay.recording import Recording
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import StreamDescription
from spindlecast.sensors.limits import LOWEST_SFREQ, MOST_CHANNELS, check_size
from spindlecast.sensors.names import electrode_of, is_not_brain
from spindlecast.sensors.units import unit_factor

WHAT = "recording"
ROWS_AT_ONCE, VALUES_AT_ONCE = 4096, 1 << 20
MOST_TITLE_ROWS, MOST_FLAGS = 100, 8
_NO_VALUE = ("", "n/a", "na", "null", "none", "#n/a")
_TIME = re.compile(r"(t|times?|time ?stamps?|s|secs?|seconds|ms)([ _](s|secs?|ms))?")
_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|srate|fs)[ (\[hz\])]*[=:][\s,;]*(\d+(?:[.,]\d+)?)(?! ?k)\b", re.I
)
_INDEX = re.compile(r"|#|index|samples?|n|no|unnamed: 0")


def open_text_signal(path: Path, sfreq: float | None, say: Say) -> Recording:
    layout = _layout(path)
    labels, units = layout.labels, layout.units
    titles = {column: label.lower() for column, label in enumerate(labels) if column not in layout.wordy}
    clock = next((column for column, title in titles.items() if _TIME.fullmatch(title)), None)
    columns = [
        column for column, title in titles.items() if column != clock and not (any(labels) and _INDEX.fullmatch(title))
    ]
    if numbering := [labels[column] or f"column {column + 1}" for column in titles if column not in (clock, *columns)]:
        say(f"Left out, as they number the rows: {listed(numbering)}.")
    if sfreq is None and (sfreq := _stated_rate(path, layout.first_line)):
        say(f"The top of {path.name} gives a sampling rate of {sfreq:g} Hz.")
    if wordy := [labels[column] or f"column {column + 1}" for column in sorted(layout.wordy)]:
        say(f"Left out, as they hold text: {listed(wordy)}.")
    if not columns:
        raise InputError(f"{path} has no column of signal. Give a column for each channel.")
    tick = 1e-3 if clock is not None and re.search(r"(\b|_)ms\b", f"{titles[clock]} {units[clock]}".lower()) else 1.0

    # A first pass finds any bad row before a run begins.
    check_size(len(columns), sfreq or LOWEST_SFREQ)
    n_rows, rate, kinds = 0, None, _Kinds(len(labels))
    for table in _tables(path, layout, say):
        kinds.take(table)
        if clock is not None and not np.isfinite(table[:, clock]).all():
            raise InputError(f"{path} has rows without a time. Fill column {labels[clock]!r}, or remove it.")
        if clock is not None and not n_rows:
            rate = _rate(table[:, clock] * tick)
        n_rows += len(table)
    if sfreq is None and rate is None:
        raise InputError(f"{path} does not give its sampling rate. Add --sfreq HZ.")
    if sfreq is None:
        say(f"Column {labels[clock or 0]!r} gives a sampling rate of {rate:g} Hz.")
    others = [column for column in columns if kinds.is_no_signal(column) and not electrode_of(labels[column])]
    if others := others if len(others) < len(columns) else []:
        named = [labels[column] or f"ch{columns.index(column) + 1}" for column in others]
        say(f"Left out, as they hold flags or counts: {listed(named)}. --channels overrides this.")
    channels = [
        {"label": labels[column], "unit": units[column], "type": "misc" * (column in others)} for column in columns
    ]
    description = StreamDescription("eeg", sfreq or rate or 0.0, len(columns), channels)
    info = description.info()
    timed = rate is not None and abs(rate / info["sfreq"] - 1) < 0.002  # else the user has overruled the times

    def read() -> Iterator[Block]:
        finder = GapFinder(info["sfreq"])
        for table in _tables(path, layout, lambda note: None):
            data = table[:, columns].T
            yield from finder.push(data, table[:, clock] * tick) if timed else [Block(data)]
        yield from finder.flush()

    n_samples = sum(block.gap + block.data.shape[1] for block in read()) if timed else n_rows
    return Recording(info, n_samples / info["sfreq"], read, description.declared())


def _stated_rate(path: Path, first_line: int) -> float | None:
    with open_text(path, WHAT) as file:
        stated = _RATE.search("".join(islice(file, first_line - 1)))
    return stated and to_number(stated[1])


class _Kinds:
    """Tells signals from columns that hold only a few whole numbers, or that count up."""

    def __init__(self, width: int) -> None:
        self._values: list[set[float] | None] = [set() for _ in range(width)]
        self._steps = np.zeros((2, width))  # how often each has risen, and fallen

    def take(self, table: Array) -> None:
        self._steps += (table[1:] > table[:-1]).sum(0), (table[1:] < table[:-1]).sum(0)
        for column, values in enumerate(self._values):
            if values is not None:
                values.update(np.unique(np.nan_to_num(table[:, column])).tolist())
                if len(values) > MOST_FLAGS or any(value % 1 for value in values):
                    self._values[column] = None

    def is_no_signal(self, column: int) -> bool:
        return self._values[column] is not None or self._steps[0, column] > 50 * self._steps[1, column]


@dataclass(frozen=True)
class _Layout:
    """first_line: of the first sample. wordy: the columns that hold text, such as a clock time or a stage."""

    first_line: int
    labels: list[str]
    units: list[str]
    wordy: set[int]


def _layout(path: Path) -> _Layout:
    with closing(read_rows(path, WHAT, one_column=True)) as file:
        rows = []
        for line, cells in islice(file, MOST_TITLE_ROWS):
            if len(cells) > 2 * MOST_CHANNELS:
                raise InputError(
                    f"Line {line} of {path} has {len(cells)} values. Give a row for each sample, and at most "
                    f"{MOST_CHANNELS} channels."
                )
            if not re.match(r"%[A-Za-z]", cells[0]):  # OpenBCI's notes
                rows.append((line, cells))
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    width = max((len(cells) for cells in body), default=0)
    wordy = {column for column in range(width) if all(_is_text(cells[column]) for cells in body if cells[column:])}

    titles: list[list[str]] = []
    for line, cells in rows:
        signal = [cell for column, cell in enumerate(cells) if column not in wordy]
        numbers = any(to_number(cell) is not None for cell in signal)
        # Channels may be titled by numbers, but below a full row of titles a row with numbers is a damaged sample.
        if numbers and (all(map(_is_value, signal)) or (titles and len(titles[-1]) == width and titles[-1][-1])):
            return _Layout(line, *_labels_and_units(titles[-2:], width), wordy)
        if titles and signal and len(titles[-1]) == len(cells) and all(map(_is_value, signal)):
            return _Layout(line, *_labels_and_units(titles[-2:], width), wordy)
        titles.append(cells)
    raise InputError(f"{path} has no rows of numbers. Give a row for each sample and a column for each channel.")


def _labels_and_units(rows: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """From the two rows above the samples: "Cz", "[Cz]" or "Cz (µV)", perhaps with a row of units below."""
    above = [(cells + [""] * width)[:width] for cells in rows if not any(cells[width:])]
    labels, units = above[-1] if above else [""] * width, [""] * width
    bare = [cell.strip("[]()") for cell in labels]
    if len(above) == 2 and (unit_factor(bare[-1]) or (above[0][-1] and len(set(bare)) < width)):
        labels, units = above[0], bare
    for column, label in enumerate(labels):
        if parts := re.fullmatch(r"(.+?)\s*[(\[\uff08](.*)[)\]\uff09]", label):
            labels[column], units[column] = parts[1], parts[2]
        else:
            labels[column] = label.strip("[]")
    return labels, units


def _tables(path: Path, layout: _Layout, say: Say) -> Iterator[Array]:
    width, table = len(layout.labels), []
    at_once = max(min(ROWS_AT_ONCE, VALUES_AT_ONCE // width), 2)
    lenient = layout.wordy | {column for column, label in enumerate(layout.labels) if is_not_brain(label)}
    short: tuple[int, int] | None = None
    for line, cells in read_rows(path, WHAT, one_column=True):
        if line < layout.first_line:
            continue
        if is_total(cells):
            say_total((line, cells), path, say)
            continue
        if short or any(cells[width:]):
            line, count = short or (line, len(cells))
            raise InputError(f"Line {line} of {path} has {count} values, and other rows {width}. Mend that line.")
        if len(cells) < width:
            short = line, len(cells)
            continue
        values = [to_number(cell) for cell in cells[:width]]
        for column, value in enumerate(values) if None in values else ():
            if value is None and column not in lenient and not _is_value(cells[column]):
                raise InputError(f"Line {line} of {path} has {cells[column][:40]!r} in place of a number. Mend it.")
        table.append(values)
        if len(table) == at_once:
            yield np.array(table, float)
            table = []
    if short:
        say(f"The last row of {path.name} is cut off, and is left out.")
    if table:
        yield np.array(table, float)


def _is_value(cell: str) -> bool:
    return to_number(cell) is not None or cell.lower() in _NO_VALUE


def _is_text(cell: str) -> bool:
    """Digits in groups, as in "1,200.5", are a number that cannot be read, and no reason to leave a channel out."""
    return not _is_value(cell) and not re.fullmatch(r"[-+]?[\d., ]+", cell)


def _rate(times: Array) -> float | None:
    steps = np.diff(times)
    steps = steps[np.abs(steps) < TOLERANCE_S]
    if steps.sum() <= 0:
        return None
    rate = float(len(steps) / steps.sum())
    return float(round(rate)) if abs(rate - round(rate)) < rate * 5e-4 else round(rate, 3)  # times are often rounded
