"""Finds the files that BIDS keeps beside a recording."""

import json
from pathlib import Path
from typing import NamedTuple

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import open_text, read_whole

MILLIMETRES = {"m": 1000.0, "cm": 10.0, "mm": 1.0}


class Coordinates(NamedTuple):
    system: str = ""
    millimetres: float | None = None  # in the table's unit


def sidecar(path: Path, ending: str) -> Path | None:
    """The nearest file with this ending whose entities, such as sub-01, are all the recording's."""
    entities = set(path.stem.split("_")[:-1])
    for folder in path.absolute().parents[:4]:
        fitting = [
            file
            for file in sorted(folder.glob(f"*{ending}"))
            if {part for part in file.name.split("_")[:-1] if not part.startswith("space-")} <= entities
            and file.name.split("_")[-1] == ending
        ]
        if fitting:
            return max(fitting, key=lambda file: len(set(file.name.split("_")) & entities))
        if (folder / "dataset_description.json").exists():
            break
    return None


def coordinates_of(electrodes: Path) -> Coordinates:
    """What the coordsystem.json of a table of electrodes says, if it has one."""
    twin = electrodes.with_name(electrodes.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    path = twin if twin.is_file() else sidecar(electrodes, "coordsystem.json")
    if path is None or not electrodes.name.endswith("electrodes.tsv"):
        return Coordinates()
    with open_text(path, "sidecar") as file:
        try:
            fields = {name.lower(): str(value) for name, value in json.loads(read_whole(file, path)).items()}
        except (ValueError, AttributeError):
            raise InputError(f"{path} is no JSON object. Mend it, or move it away.") from None
    system, unit = (
        fields.get(f"ieegcoordinate{part}") or fields.get(f"eegcoordinate{part}", "") for part in ("system", "units")
    )
    return Coordinates(system, MILLIMETRES.get(unit.lower()))
