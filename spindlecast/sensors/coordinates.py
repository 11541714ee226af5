"""The coordinate systems that BIDS and FieldTrip name: where their axes point, and whose head they belong to."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.sensors.sidecars import inherited, read_fields, space_of

MILLIMETRES = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
DIRECTIONS = {"r": (1, 0, 0), "l": (-1, 0, 0), "a": (0, 1, 0), "p": (0, -1, 0), "s": (0, 0, 1), "i": (0, 0, -1)}
_TEMPLATE = re.compile(r"mni|icbm|ixi549|fsaverage|fsi?lr|fs\d|nihpd|oasis30|talairach|uncinfant|spm$|tal$")
_NOSE_FIRST = re.compile(r"eeglab|ctf|4d|bti|kityokogawa|yokogawa")
_RIGHT_FIRST = re.compile(r"captrak|(elekta)?neuromag|(chieti)?itab|acpc|scanras")
_LANDMARKS = {
    "nas": "nasion",
    "nasion": "nasion",
    "nz": "nasion",
    "lpa": "lpa",
    "lhj": "lpa",
    "rpa": "rpa",
    "rhj": "rpa",
}


class Coordinates(NamedTuple):
    """What is known of a table of electrodes. For one that is not of BIDS, that is nothing."""

    system: str = ""
    millimetres: float | None = None  # in the table's unit
    description: str = ""
    landmarks: tuple[tuple[str, Array], ...] = ()  # those that are given in the same system

    @property
    def is_template(self) -> bool:
        """Whether it is a standard brain's space, such as MNI's."""
        if self.system.lower() == "other":
            return bool(re.search(r"\b(mni|fsaverage)", self.description, re.IGNORECASE))
        return bool(_TEMPLATE.match(self.system.lower()))

    @property
    def is_scanner(self) -> bool:
        """Whether it is that of the subject's own MR image."""
        return self.system.lower() in ("acpc", "scanras", "t1w")


def coordinates_of(electrodes: Path) -> Coordinates:
    """What the coordsystem.json of an electrodes.tsv says, or else the space in its name."""
    if not electrodes.name.endswith("electrodes.tsv"):
        return Coordinates()
    space, paths = space_of(electrodes) or "", inherited(electrodes, "coordsystem.json")
    twin = electrodes.with_name(electrodes.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    path = twin if twin.is_file() else next(iter(paths), None)
    fields = {} if path is None else read_fields(path)
    kind = next(
        (kind for kind in ("ieeg", "eeg") if {f"{kind}coordinate{end}" for end in ("system", "units")} & set(fields)),
        "eeg",
    )
    system, unit, description = (
        str(fields.get(f"{kind}coordinate{end}", "")).strip() for end in ("system", "units", "systemdescription")
    )
    system = space if system.lower() in ("", "n/a") else system
    return Coordinates(system, MILLIMETRES.get(unit.lower()), description, tuple(_landmarks(fields, system).items()))


def _landmarks(fields: dict[str, Any], system: str) -> dict[str, Array]:
    for kind in ("anatomicallandmark", "fiducials"):
        points = fields.get(f"{kind}coordinates")
        if isinstance(points, dict) and str(fields.get(f"{kind}coordinatesystem", system)).lower() == system.lower():
            return {
                name: np.array(point, float)
                for name, point in points.items()
                if isinstance(point, list) and len(point) == 3 and all(isinstance(x, int | float) for x in point)
            }
    return {}


def axes_of(system: str) -> Array | None:
    """(3, 3): the direction of each of its axes, where x is to the right, y to the nose and z up. None if unknown."""
    name = system.strip().lower()
    if _NOSE_FIRST.match(name):
        name = "als"
    elif _RIGHT_FIRST.match(name) or _TEMPLATE.match(name):
        name = "ras"
    if not re.fullmatch("[rlapsi]{3}", name):
        return None
    axes = np.array([DIRECTIONS[letter] for letter in name], float)
    return axes if np.linalg.det(axes) else None


def axes_by_landmarks(points: dict[str, Array]) -> Array | None:
    """As `axes_of`, from the nasion and the ears among these points. The system is taken to be right-handed."""
    found = {_LANDMARKS[name.lower()]: point for name, point in points.items() if name.lower() in _LANDMARKS}
    if len(found) < 3:
        return None
    right = found["rpa"] - found["lpa"]
    up = np.cross(right, found["nasion"] - found["lpa"])
    if not np.linalg.norm(up) > 0:
        return None
    axes = np.column_stack([right, np.cross(up, right), up])
    return axes / np.linalg.norm(axes, axis=0)
