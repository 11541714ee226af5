"""The run folder: tables written as things happen, and run.json. docs/run-folder.md describes the format."""

import csv
import json
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import fields
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from spindlecast.base.errors import InputError
from spindlecast.base.messages import (
    Control,
    Epoch,
    Event,
    Message,
    SlowWave,
    Spindle,
    State,
    Stimulus,
    Trigger,
    Withheld,
    hidden,
)
from spindlecast.base.textfile import as_text, from_text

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
}  # the rest came later
SEED = "sealed/seed.json"
SEALED = {"triggers": "sealed/triggers", "stimuli": "sealed/stimuli"}


def check_free(path: Path) -> None:
    """Refuse a place where a run would overwrite something."""
    try:
        taken = path.exists() and (not path.is_dir() or any(path.iterdir()))
    except OSError as error:
        raise InputError(f"The run folder {path} cannot be used ({error.strerror}). Choose another --out.") from None
    if taken:
        raise InputError(f"{path} exists already, and a run never overwrites anything. Choose a new folder with --out.")


class RunWriter:
    """Every `write` is flushed, so a process that is killed leaves whole rows.

    seed: that of a blind run. It goes into a folder apart, as does all that tells shams from stimuli, which takes the
        open tables' place at the end.
    """

    def __init__(self, path: Path, seed: int | None = None) -> None:
        blind, self._is_described = seed is not None, False
        self.path, self._stack, self._sealed = path, ExitStack(), SEALED if blind else {}
        columns = COLUMNS | {sealed: COLUMNS[name] for name, sealed in self._sealed.items()}
        try:
            (path / "sealed" if blind else path).mkdir(parents=True, exist_ok=True)
            if blind:
                (path / SEED).write_text(json.dumps({"seed": seed}) + "\n", encoding="utf-8")
            self._files = {
                name: self._stack.enter_context((path / f"{name}.tsv").open("x", encoding="utf-8", newline=""))
                for name in columns
            }
            self._tables = {
                name: csv.writer(file, "excel-tab", lineterminator="\n") for name, file in self._files.items()
            }
            for name, table in self._tables.items():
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

    def describe(self, description: dict[str, Any]) -> None:
        """Replace run.json in one step, so that it is never half written."""
        self._is_described = False
        text = json.dumps({"format": FORMAT, **description}, indent=1, ensure_ascii=False)
        fresh = self.path / "run.json.new"
        fresh.write_text(text + "\n", encoding="utf-8", errors="replace")
        with suppress(*[PermissionError] * (os.name == "nt")):  # Windows refuses while a reader has it open
            fresh.replace(self.path / "run.json")
            self._is_described = True

    def close(self) -> None:
        self._stack.close()
        for name, sealed in self._sealed.items():
            (self.path / f"{sealed}.tsv").replace(self.path / f"{name}.tsv")
        if self._sealed and self._is_described:  # run.json now has the seed
            (self.path / SEED).unlink()
            (self.path / "sealed").rmdir()


_VALUES = {name: attrgetter(*columns) for name, columns in COLUMNS.items()}


def _row(message: Message, table: str) -> list[object]:
    return [value if type(value) is float else _cell(value) for value in _VALUES[table](message)]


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
