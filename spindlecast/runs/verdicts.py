"""A person's verdicts on a run's events and stages. They lie in a file of their own, to which rows are only added."""

import csv
import io
import os
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import as_line, as_text, from_text, open_text
from spindlecast.runs.folder import NO_VALUE

FILE_NAME, FORMAT = "verdicts.tsv", 1


@dataclass(frozen=True)
class Verdict:
    """Of several on one spindle or epoch, the last holds; "withdrawn" leaves it as the run had it.

    band: a spindle's; None for an epoch. site, frequency, amplitude: where an added one was measured, in Hz and µV.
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


def holds_verdicts(path: Path) -> bool:
    """By its first line, so that a copy may have any name."""
    with suppress(InputError), open_text(path, "file") as file:
        return [title.strip('"') for title in file.readline(1000).split("\t")[:3]] == TITLES[:3]
    return False


def verdicts_in(run: Path) -> list[Verdict]:
    return read_verdicts(run / FILE_NAME) if (run / FILE_NAME).exists() else []


def read_verdicts(path: Path) -> list[Verdict]:
    """Those that hold. A last row that a power cut has left unfinished is passed over."""
    with open_text(path, "file of verdicts") as file:
        lines = file.read().split("\n")
    if not _is_whole(lines[-1]):
        lines.pop()
    holding: dict[Subject, Verdict] = {}
    rows, adapter = csv.DictReader(lines, dialect="excel-tab"), TypeAdapter(Verdict)
    try:
        for row in rows:
            cells = {
                title: from_text(cell) for title, cell in row.items() if title and cell not in (NO_VALUE, "", None)
            }
            if cells.get("format", str(FORMAT)) != str(FORMAT):
                raise InputError(
                    f"{path} has format {cells['format']}, and this spindlecast reads {FORMAT}. Upgrade it."
                )
            if cells:
                verdict = adapter.validate_python(cells)
                if (verdict.stage if verdict.verdict == "stage" else verdict.band) or verdict.verdict == "withdrawn":
                    holding[verdict.subject] = verdict
                else:
                    raise csv.Error
    except (ValidationError, csv.Error):
        raise InputError(
            f"Line {rows.line_num} of {path} is not as `review` wrote it. Mend it, or delete it."
        ) from None
    return [verdict for verdict in holding.values() if verdict.verdict != "withdrawn"]


def save_verdict(run: Path, verdict: Verdict) -> None:
    """It is on the disk when this returns."""
    path, text = run / FILE_NAME, io.StringIO()
    cells = [as_text(as_line(cell)) if isinstance(cell, str) else cell for cell in astuple(verdict)]
    try:
        with path.open("a+b") as file:
            file.seek(0)
            stored = file.read()
            if b"\0" in stored[:100]:
                raise InputError(f"{path} is no longer UTF-8, so the verdict is NOT saved. Save that file as UTF-8.")
            whole, _, rest = stored.rpartition(b"\n")
            if _is_whole(rest.decode(errors="replace")):
                text.write("\n")
            else:
                file.truncate(len(stored) - len(rest))
            rows = [[NO_VALUE if cell is None else cell for cell in cells]]
            csv.writer(text, "excel-tab", lineterminator="\n").writerows(
                rows if whole or text.tell() else [TITLES, *rows]
            )
            file.write(text.getvalue().encode())
            file.flush()
            with suppress(OSError):  # some file systems have no such thing
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}), so the verdict is NOT saved. Free some space, close what "
            "has the file open, or copy the run elsewhere."
        ) from None


def _is_whole(line: str) -> bool:
    """Of one without its line break, as an editor may leave it."""
    return line.count("\t") >= len(TITLES) - 1 and line[-1].isalnum()
