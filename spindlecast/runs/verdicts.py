"""A person's verdicts on a run's events and stages. They lie in a file of their own, to which rows are only added."""

import csv
import io
import os
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, fields
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import as_line, as_text, from_text, is_total, read_rows, to_number, write_whole
from spindlecast.runs.folder import NO_VALUE

FILE_NAME, FORMAT = "verdicts.tsv", 1
WHAT = "file of verdicts"
NUMBERS = ("onset", "duration", "frequency", "amplitude", "format")


@dataclass(frozen=True)
class Verdict:
    """Of several on one spindle or epoch, the last holds; "withdrawn" leaves it as the run had it.

    band: a spindle's; None for an epoch. frequency: its Hz. site, amplitude: where an added one is largest.
    """

    onset: Annotated[float, Field(ge=-60, lt=1e7)]
    duration: Annotated[float, Field(gt=0, lt=1e7)]
    verdict: Literal["accepted", "rejected", "added", "stage", "withdrawn"]
    band: str | None = None
    stage: Literal["W", "N1", "N2", "N3", "R", "?"] | None = None
    site: str | None = None
    frequency: float | None = None
    amplitude: float | None = None
    reviewer: str | None = None
    saved_at: str | None = None
    format: int = FORMAT

    @property
    def end(self) -> float:
        return self.onset + self.duration

    @property
    def subject(self) -> "Subject":
        return round(self.onset, 3), round(self.duration, 3), self.band


Subject = tuple[float, float, str | None]
TITLES = [column.name for column in fields(Verdict)]
_ADAPTER = TypeAdapter(Verdict)


def holds_verdicts(path: Path) -> bool:
    """By its titles, so that a copy may have any name."""
    with suppress(InputError), closing(read_rows(path, WHAT)) as rows:
        return any(_is_header(cells) for _, cells in islice(rows, 5))
    return False


def verdicts_in(run: Path) -> list[Verdict]:
    return read_verdicts(run / FILE_NAME) if (run / FILE_NAME).exists() else []


def read_verdicts(path: Path) -> list[Verdict]:
    """Those that hold."""
    holding = {verdict.subject: verdict for verdict in _all_rows(path)}
    return [verdict for verdict in holding.values() if verdict.verdict != "withdrawn"]


def save_verdict(run: Path, verdict: Verdict) -> None:
    """It is on the disk when this returns. A file that was cut off, or saved by another program, is first put right."""
    path, header = run / FILE_NAME, _line(TITLES)
    try:
        stored = path.read_bytes() if path.exists() else b""
        if not (stored.startswith(header.encode()) and stored.endswith(b"\n")):
            write_whole(path, header + "".join(_line(astuple(row)) for row in (_all_rows(path) if stored else ())))
        with path.open("ab") as file:
            file.write(_line(astuple(verdict)).encode())
            file.flush()
            with suppress(OSError):  # some file systems have no such thing
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}), so the verdict is NOT saved. Free some space, close what "
            "has the file open, or copy the run elsewhere."
        ) from None


def _line(values: Sequence[object]) -> str:
    cells = [NO_VALUE if cell is None else as_text(as_line(cell)) if isinstance(cell, str) else cell for cell in values]
    csv.writer(text := io.StringIO(), "excel-tab", lineterminator="\n").writerow(cells)
    return text.getvalue()


def _is_header(cells: list[str]) -> bool:
    return set(TITLES[:3]) <= {cell.lower() for cell in cells}


def _all_rows(path: Path) -> list[Verdict]:
    """A last row that a power cut has left unfinished is passed over."""
    with suppress(OSError):  # a power cut can also leave zeros, which no reader of text takes
        if (stored := path.read_bytes()).startswith(TITLES[0].encode()) and stored.endswith(b"\0"):
            os.truncate(path, len(stored.rstrip(b"\0")))
    rows = list(read_rows(path, WHAT))
    first = next((number for number, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if first is None and len(rows) > 1:
        raise InputError(f"{path} lacks the titles that `review` wrote. Restore them, or move the file away.")
    if first is None:
        return []
    titles, rows = [cell.lower() for cell in rows[first][1]], rows[first + 1 :]
    is_cut = rows and not path.read_bytes().rstrip(b"\0").endswith((b"\n", b"\r"))
    if is_cut and not any(rows[-1][1][titles.index("format") if "format" in titles else 0 :]):
        rows.pop()
    return [_verdict(dict(zip(titles, cells, strict=False)), line, path) for line, cells in rows if not is_total(cells)]


def _verdict(row: dict[str, str], line: int, path: Path) -> Verdict:
    cells: dict[str, object] = {title: from_text(cell) for title, cell in row.items() if cell not in (NO_VALUE, "")}
    cells |= {title: number for title in NUMBERS if (number := to_number(row.get(title, ""))) is not None}
    if isinstance(version := cells.get("format"), float) and version != FORMAT:
        raise InputError(f"{path} has format {version:g}, and this spindlecast reads {FORMAT}. Upgrade spindlecast.")
    try:
        verdict = _ADAPTER.validate_python(cells)
    except ValidationError as error:
        wrong = str(error.errors()[0]["loc"][0])
    else:
        wrong = "stage" if verdict.verdict == "stage" else "band"
        if verdict.verdict == "withdrawn" or getattr(verdict, wrong):
            return verdict
    raise InputError(
        f"Line {line} of {path} cannot have the {wrong} {row.get(wrong, '')[:40]!r}. Mend or delete that line."
    )
