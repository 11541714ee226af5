"""How a head is to be made."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator, model_validator

from spindlecast.base.errors import InputError
from spindlecast.base.settings import CheckedSettings

Method = Literal["MNE", "dSPM", "sLORETA", "eLORETA", "LORETA"]
METHODS: tuple[Method, ...] = ("MNE", "dSPM", "sLORETA", "eLORETA", "LORETA")

# A setting, and those of which it needs one. The anatomy comes from at most one of ANATOMIES.
ANATOMIES = ("subject", "forward", "inverse", "brain")
NEEDS = {
    "bem": ("subject",),
    "trans": ("subject",),
    "brain": ("label_volume",),
    "label_volume": ("brain",),
    "label_names": ("label_volume",),
    "noise_band": ("noise",),
    "calibration": ("sss",),
    "cross_talk": ("sss",),
}


class Recipe(CheckedSettings):
    """The options of `spindlecast prepare`; docs/heads.md describes each."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    method: Method = "dSPM"
    lambda2: float = Field(default=0.1, gt=0)
    subject: str | None = None
    subjects_dir: Path | None = None
    bem: Path | None = None
    trans: Path | None = None
    forward: Path | None = None
    inverse: Path | None = None
    annotation: str | None = None
    labels: tuple[Any, ...] = Field(default=(), exclude=True)  # paths and mne.Label
    noise: Path | None = None
    noise_band: tuple[float, float] | None = None
    sss: bool = False
    calibration: Path | None = None
    cross_talk: Path | None = None
    heartbeat: Path | None = None
    electrodes: Path | None = None
    brain: Path | None = None
    label_volume: Path | None = None
    label_names: Path | None = None

    @field_validator("method", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return {name.lower(): name for name in METHODS}.get(str(value).lower(), value)

    @field_validator("annotation", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return value if value is None else str(value)

    @field_validator("labels", mode="before")
    @classmethod
    def _as_paths(cls, value: Any) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(Path(item) if isinstance(item, str) else item for item in items)

    @field_validator("noise_band", mode="before")
    @classmethod
    def _edges(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        edges = re.fullmatch(r"(\d+\.?\d*)-(\d+\.?\d*)", value.strip())
        if edges is None or not 0 < float(edges[1]) < float(edges[2]):
            raise InputError(f"{value!r} is not a band; give LO-HI in Hz, such as 100-140")
        return float(edges[1]), float(edges[2])

    @model_validator(mode="after")
    def _check_together(self) -> "Recipe":
        def flags(*names: str) -> list[str]:
            return [f"--{name.replace('_', '-')}" for name in names]

        if len(given := [name for name in ANATOMIES if getattr(self, name)]) > 1:
            raise InputError(f"{' and '.join(flags(*given))} each bring an anatomy; give one of them")
        for name, others in NEEDS.items():
            if getattr(self, name) and not any(getattr(self, other) for other in others):
                raise InputError(f"{flags(name)[0]} needs {' or '.join(flags(*others))}; add that, or leave it out")
        if self.brain and not self.electrodes:
            raise InputError("--brain needs --electrodes; add the table of electrodes")
        finished = "inverse" if self.inverse else "electrodes" if self.electrodes and not self.brain else None
        unused = [name for name in ("noise", "sss", "heartbeat") if getattr(self, name)] if finished else []
        unused += [name for name in ("forward", "inverse") if self.electrodes and getattr(self, name)]
        if unused:
            raise InputError(f"{flags(unused[0])[0]} has no part in a head from --{finished}; leave it out")
        for name, value in self:
            if isinstance(value, Path) and not value.exists():
                raise InputError(f"{flags(name)[0]} {value} does not exist; check the path")
        return self

    @property
    def subjects(self) -> Path | None:
        folder = self.subjects_dir or os.environ.get("SUBJECTS_DIR")
        return Path(folder) if folder else None
