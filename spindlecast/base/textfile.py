"""Text as spreadsheets and lab software write it: any common encoding, delimiter and decimal mark."""

import codecs
import csv
import os
import re
import unicodedata
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TextIO

from spindlecast.base.errors import InputError

LONGEST_LINE, LONGEST_FILE = 1 << 20, 1 << 26  # characters; the second is for what is parsed whole
Row = tuple[int, list[str]]  # line number, cells
_DECIMAL_COMMA = r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?"
_COMMENT = re.compile(r"\s*(sep=|#(?!N/A|DIV/0!|[A-Z]+[!?]|[,;\t]\w))")  # not a spreadsheet's error or column "#"
# What other code pages, and damaged UTF-8, look like in Windows-1252: rare signs, or many accented letters in a row.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xc0-\xff\xa0µ°±²³€\u2013\u2014\u2018-\u201e]|[\xc0-\xff]{3}|[ÂÃ][^\x00-\x7f]")
_TOTAL = re.compile(r"(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt)(:.*| [^./\\]*)?", re.IGNORECASE)
_STAGE_NAME = re.compile(r"([a-z]|stage |stadium )\d (sleep|schlaf)", re.IGNORECASE)  # whose space parts no cells
_FORMULA = re.compile(r"'*\s*[-=+@]")
_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def open_text(path: Path, what: str) -> TextIO:
    """Open a text file for reading; `what` names it in errors."""
    try:
        with path.open("rb") as file:
            start = file.read(1 << 16)
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"The {what} {path} cannot be opened ({error.strerror}). Give a readable file.") from None
    encoding = _encoding(start)
    if "\0" in (text := start.decode(encoding, errors="replace")):
        raise InputError(f"The {what} {path} is not text. Save it as plain text or CSV.")
    if encoding == "cp1252" and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"Line {line} of the {what} {path} is not UTF-8, and its code page cannot be told. Save it as UTF-8."
        )
    return path.open(encoding=encoding, errors="replace")


def read_whole(file: TextIO, path: Path) -> str:
    if len(text := file.read(LONGEST_FILE + 1)) > LONGEST_FILE:
        raise InputError(f"{path} is over {LONGEST_FILE >> 20} MB long. Check that it is the right file.")
    return text


def _encoding(start: bytes) -> str:
    for mark, encoding in _BOMS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_rows(path: Path, what: str, one_column: bool = False, comments: bool = True) -> Generator[Row, None, None]:
    """The rows that are neither blank nor `#` comments, streamed.

    one_column: the file may have a single column, so that "12,5" may be one number. comments: whether it can have any.
    """
    with open_text(path, what) as file:
        delimiter = _delimiter([line for _, line in islice(_lines(file), 200)], one_column)
    with open_text(path, what) as file:
        for number, line in _lines(file, comments):
            if delimiter == " " and '"' not in line:
                cells = line.split()
            elif '"' in line and len(line) < csv.field_size_limit():
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            else:
                cells = line.split(delimiter)
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield number, cells


def _lines(file: TextIO, comments: bool = True) -> Iterator[tuple[int, str]]:
    for number, text in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
        if len(text) == LONGEST_LINE:
            raise InputError(f"Line {number} of {file.name} is over 1 MB long. Give each sample or entry its own line.")
        line = text.strip("\r\n\ufeff\x1a").replace("\u2212", "-").replace("\xa0", " ")
        if line.strip() and not (comments and _COMMENT.match(line)):
            yield number, line


def _delimiter(lines: list[str], one_column: bool) -> str:
    body = [line.strip(" ") for line in lines[len(lines) // 2 :]]  # titles and headers come first
    for mark in "\t;|":
        if body and 2 * sum(mark in re.sub(r"(?<=[a-z])\|\d$", "", line) for line in body) > len(body):
            return mark
    if 2 * sum("," in line for line in body) < max(len(body), 1):
        return " " if any(re.search(r"\d +[-+.\w]", _STAGE_NAME.sub("", line)) for line in body) else "\t"
    if all(re.fullmatch(rf"{_DECIMAL_COMMA}( +{_DECIMAL_COMMA})+", line) for line in body):
        return " "
    header = [line for line in lines if re.search(r"[^-+\d,.eE\s]", line)][-1:]
    if one_column and all(re.fullmatch(_DECIMAL_COMMA, line) for line in body) and "," not in "".join(header):
        return "\t"
    return ","


def to_number(cell: str) -> float | None:
    """The cell's number, with a decimal point or comma; None for any other text."""
    try:
        return None if "_" in cell else float(unicodedata.normalize("NFKC", cell).replace(",", "."))
    except ValueError:
        return None


def letters(cell: str) -> str:
    """In lower case, without anything that is no letter."""
    return re.sub(r"[\W\d_]", "", unicodedata.normalize("NFKC", cell).lower())


def is_total(cells: list[str]) -> bool:
    """Whether it is the row that a spreadsheet adds below a table."""
    return _TOTAL.fullmatch(next(filter(None, cells), "")) is not None


def say_total(row: Row, path: Path, say: Callable[[str], None]) -> None:
    """For a row that is passed over as one."""
    line, cells = row
    say(f"Line {line} of {path.name} ({next(filter(None, cells))[:40]!r}) is taken for a total, and is passed over.")


def as_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def as_line(text: str) -> str:
    """With a space for each line break or control character. Tabs stay."""
    return re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", " ", text).strip()


def from_text(cell: str) -> str:
    """Undoes `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def find_column(header: list[str], *names: str) -> int | None:
    """The first column whose title begins with one of these words, tried in their order."""
    titles = [re.sub(r"[^a-z]+", " ", title.lower()).strip() + " " for title in header]
    found = (index for name in names for index, title in enumerate(titles) if title.startswith(f"{name} "))
    return next(found, None)


def write_whole(path: Path, text: str, is_lasting: bool = True) -> None:
    """Replace a file in one step, so that it is never half written. is_lasting: not even after a power cut."""
    fresh = path.with_name(f"{path.name}.new")
    with fresh.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(text)
        file.flush()
        if is_lasting:
            with suppress(OSError):  # some file systems have no such thing
                os.fsync(file.fileno())
    fresh.replace(path)
