"""Finds the files that BIDS keeps beside a recording."""

import json
from pathlib import Path
from typing import Any

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import open_text, read_whole


def inherited(path: Path, ending: str) -> list[Path]:
    """The files with this ending whose entities, such as sub-01, are all those of `path`. The nearest come first.

    A recording has no space, so a file of any space fits it.
    """
    entities, found = set(path.name.split("_")[:-1]), []
    has_space = space_of(path) is not None
    for folder in path.absolute().parents[:4]:
        fitting = [
            file
            for file in sorted(folder.glob(f"*{ending}"))
            if {part for part in file.name.split("_")[:-1] if has_space or not part.startswith("space-")} <= entities
            and file.name.split("_")[-1] == ending
        ]
        found += sorted(fitting, key=lambda file: -len(set(file.name.split("_")) & entities))
        if (folder / "dataset_description.json").exists():
            break
    return found


def sidecar(path: Path, ending: str) -> Path | None:
    return next(iter(inherited(path, ending)), None)


def space_of(path: Path) -> str | None:
    return next((part.removeprefix("space-") for part in path.name.split("_") if part.startswith("space-")), None)


def read_fields(path: Path) -> dict[str, Any]:
    """Of a JSON sidecar, by their names in lower case."""
    with open_text(path, "sidecar") as file:
        text = read_whole(file, path)
    try:
        return {name.lower(): value for name, value in json.loads(text).items()}
    except (ValueError, AttributeError):
        raise InputError(f"{path} is no JSON object. Mend it, or move it away.") from None
