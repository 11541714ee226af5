"""The run folder: tables written as things happen, and run.json. docs/run-folder.md describes the format."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import fields
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal, TextIO, TypeVar

from pydantic import TypeAdapter, ValidationError

from spindlecast.base.errors import InputError
from spindlecast.base.messages import (
    Control,
    Epoch,
    Event,
    Message,
    Remark,
    SlowWave,
    Spindle,
    State,
    Stimulus,
    Trigger,
    Withheld,
    hidden,
)
from spindlecast.base.textfile import as_text, from_text, to_number, write_whole
from spindlecast.runs.baselines import CHECKPOINT_NAME

FORMAT = 1
NO_VALUE = "n/a"
TABLES: dict[type, str] = {
    Spindle: "spindles",
    Event: "events",
    SlowWave: "slow_waves",
    State: "states",
    Epoch: "stages",
    Trigger: "triggers",
    Withheld: "withheld",
    Control: "controls",
    Stimulus: "stimuli",
    Remark: "notes",
}
COLUMNS = {
    name: [field.name for field in fields(kind) if field.name not in ("sites", "sources")]
    for kind, name in TABLES.items()
}
REQUIRED = COLUMNS | {
    "triggers": ["time", "stimulate_at", "site", "status"],
    "states": ["time", "state", "bad_channels"],
    "spindles": COLUMNS["spindles"][:12],
    "events": COLUMNS["events"][:15],
    "slow_waves": COLUMNS["slow_waves"][:11],
    "stimuli": COLUMNS["stimuli"][:6],
    "withheld": COLUMNS["withheld"][:4],
}  # the rest came later
SEED = "sealed/seed.json"
CUE_COUNTS = "cues.tsv"  # written at the end
SEALED = {"triggers": "sealed/triggers", "stimuli": "sealed/stimuli"}
TAIL = 1 << 24  # bytes, within which a table's last whole row ends. A power cut can leave many zeros after it

Kind = TypeVar("Kind")


def check_free(path: Path) -> None:
    """Refuse a place where a run would overwrite something."""
    try:
        taken = path.exists() and (not path.is_dir() or any(path.iterdir()))
        has_checkpoint = (path / CHECKPOINT_NAME).exists()
    except OSError as error:
        raise InputError(f"The run folder {path} cannot be used ({error.strerror}). Choose another --out.") from None
    if taken:
        resume = f", or go on with that run by `spindlecast run --resume {path}`" * has_checkpoint
        raise InputError(
            f"{path} exists already, and a run never overwrites anything. Choose a new folder with --out{resume}."
        )


class RunWriter:
    """Every `write` is flushed, so a process that is killed leaves whole rows.

    seed: that of a blind run. It goes into a folder apart, as does all that tells shams from stimuli, which takes the
        open tables' place at the end.
    goes_on: add to the tables of an earlier run.
    """

    def __init__(self, path: Path, seed: int | None = None, goes_on: bool = False) -> None:
        blind, self._is_described = seed is not None, False
        self.path, self._stack, self._sealed = path, ExitStack(), SEALED if blind else {}
        columns = COLUMNS | {sealed: COLUMNS[name] for name, sealed in self._sealed.items()}
        try:
            (path / "sealed" if blind else path).mkdir(parents=True, exist_ok=True)
            if blind:
                write_whole(path / SEED, json.dumps({"seed": seed}) + "\n")
            if goes_on:
                _reopen(path, blind)
            mode: Literal["a", "x"] = "a" if goes_on else "x"
            self._files = {
                name: self._stack.enter_context((path / f"{name}.tsv").open(mode, encoding="utf-8", newline=""))
                for name in columns
            }
            self._tables = {name: _writer(file) for name, file in self._files.items()}
            for name, table in () if goes_on else self._tables.items():
                table.writerow(columns[name])
            self.write([])
        except OSError as error:
            raise InputError(
                f"The run folder {path} cannot be made ({error.strerror}). Choose another --out."
            ) from None

    def write(self, messages: Iterable[Message]) -> None:
        """A table that cannot be written does not keep the others from it. The first error is raised at the end."""
        steps: list[Callable[[], object]] = []
        for message in messages:
            if name := TABLES.get(type(message)):
                steps.append(partial(self._tables[self._sealed.get(name, name)].writerow, _row(message, name)))
                if isinstance(message, Trigger) and self._sealed:
                    steps.append(partial(self._tables[name].writerow, _row(hidden(message), name)))
        errors = []
        for step in [*steps, *(file.flush for file in self._files.values())]:
            try:
                step()
            except OSError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def sync(self, *names: str) -> None:
        """Have what is written of these tables, or of all, outlast a power cut. Another thread may call it."""
        for name in [self._sealed.get(name, name) for name in names] or self._files:
            with suppress(OSError):  # some file systems have no such thing
                os.fsync(self._files[name].fileno())

    def describe(self, description: dict[str, Any], is_lasting: bool = False) -> None:
        """Replace run.json, as `write_whole` does."""
        self._is_described = False
        text = json.dumps({"format": FORMAT, **description}, indent=1, ensure_ascii=False)
        with suppress(*[PermissionError] * (os.name == "nt")):  # Windows refuses while a reader has it open
            write_whole(self.path / "run.json", text + "\n", is_lasting)
            self._is_described = True

    def close(self) -> None:
        self._stack.close()
        for name, sealed in self._sealed.items():
            (self.path / f"{sealed}.tsv").replace(self.path / f"{name}.tsv")
        if self._sealed and self._is_described:  # run.json now has the seed
            (self.path / SEED).unlink()
            (self.path / "sealed").rmdir()


def _writer(file: TextIO) -> Any:
    return csv.writer(file, "excel-tab", lineterminator="\n")


def _reopen(path: Path, blind: bool) -> None:
    """Cut off a row that was left unfinished, and hide again what the end of a blind run has shown."""
    if not (path / "notes.tsv").exists():
        write_whole(path / "notes.tsv", "\t".join(COLUMNS["notes"]) + "\n")
    for name in COLUMNS:
        with _true_table(path, name).open("r+b") as file:
            file.seek(start := max(file.seek(0, os.SEEK_END) - TAIL, 0))
            file.truncate(start + file.read().rfind(b"\n") + 1)
        _add_later_columns(path, name)
    (path / CUE_COUNTS).unlink(missing_ok=True)
    for name, sealed in SEALED.items() if blind else ():
        if not (path / f"{sealed}.tsv").exists():
            write_whole(path / f"{sealed}.tsv", (path / f"{name}.tsv").read_text(encoding="utf-8"))
        table = _writer(text := io.StringIO())
        table.writerow(COLUMNS[name])
        if name == "triggers":
            table.writerows(_row(hidden(trigger), name) for trigger in messages_in(path, Trigger))
        write_whole(path / f"{name}.tsv", text.getvalue())


def _add_later_columns(path: Path, name: str) -> None:
    with _true_table(path, name).open("rb") as file:
        if file.readline().count(b"\t") + 1 >= len(COLUMNS[name]):
            return
    rows = ([_stored(row.get(title)) for title in COLUMNS[name]] for row in true_rows(path, name))
    _writer(text := io.StringIO()).writerows([COLUMNS[name], *rows])
    write_whole(_true_table(path, name), text.getvalue())


def _true_table(path: Path, name: str) -> Path:
    sealed = path / f"{SEALED.get(name, name)}.tsv"
    return sealed if sealed.exists() else path / f"{name}.tsv"


def true_rows(path: Path, name: str) -> Iterator[dict[str, str]]:
    """The finished rows of a table that is to be added to; of a blind run, the sealed ones."""
    table = _true_table(path, name)
    try:
        with table.open("rb") as file:
            rows = csv.reader((line.decode("utf-8") for line in file if line.endswith(b"\n")), "excel-tab")
            titles = next(rows, [])
            if titles != COLUMNS[name][: max(len(titles), len(REQUIRED[name]))]:
                raise ValueError
            for row in rows:
                yield dict(zip(titles, map(from_text, row), strict=True))
    except (OSError, ValueError, csv.Error):
        raise InputError(f"{table} is missing or is not as this release writes it. Restore it.") from None


def messages_in(run: Path, kind: type[Kind]) -> list[Kind]:
    """The rows of one table, as they truly were."""
    adapter, name = TypeAdapter(kind), TABLES[kind]
    rows = ({title: None if cell == NO_VALUE else cell for title, cell in row.items()} for row in true_rows(run, name))
    try:
        return [adapter.validate_python(row) for row in rows]
    except ValueError:
        raise InputError(f"{run / name}.tsv is not as the run wrote it. Restore it.") from None


def remarks_in(run: Path) -> list[Remark]:
    """None in the folders that have no such table. A text stays text, even if it reads "n/a"."""
    try:
        rows = list(true_rows(run, "notes")) if (run / "notes.tsv").exists() else []
        return TypeAdapter(list[Remark]).validate_python(rows)
    except ValidationError:
        raise InputError(f"{run / 'notes.tsv'} is not as the run wrote it. Restore it.") from None


_VALUES = {name: attrgetter(*columns) for name, columns in COLUMNS.items()}


def _row(message: Message, table: str) -> list[object]:
    return [value if type(value) is float else _cell(value) for value in _VALUES[table](message)]


def _stored(cell: str | None) -> str:
    """Undoes the reading of a cell, which leaves a number as text."""
    return NO_VALUE if cell is None else cell if to_number(cell) is not None else as_text(cell)


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = ",".join(value) or None
    return NO_VALUE if value is None else as_text(value) if isinstance(value, str) else value


def sealed_seed(path: Path) -> int | None:
    """That of a blind run that was killed."""
    if not (path / SEED).exists():
        return None
    try:
        return int(json.loads((path / SEED).read_text(encoding="utf-8-sig"))["seed"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path / SEED} is not as the run wrote it. Restore it, or move it away.") from None


def read_description(path: Path) -> dict[str, Any]:
    try:
        description = json.loads((path / "run.json").read_text(encoding="utf-8"))
        version = description["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a run folder: it has no readable run.json. Give a run's --out.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}, and this spindlecast reads {FORMAT}. Upgrade spindlecast.")
    return description


def read_table(path: Path, name: str) -> list[dict[str, str]]:
    """The whole rows of one of a run's tables."""
    try:
        with (path / f"{name}.tsv").open(encoding="utf-8", newline="") as file:
            reader = csv.DictReader(file, dialect="excel-tab")
            rows = [
                {title: from_text(cell) for title, cell in row.items() if title}
                for row in reader
                if None not in row.values()
            ]
            whole = set(REQUIRED[name]) <= set(reader.fieldnames or ())
    except (OSError, ValueError, csv.Error):
        whole = False
    if not whole:
        raise InputError(f"{path / name}.tsv is missing or is not as the run wrote it. Restore it, or replay again.")
    return rows
