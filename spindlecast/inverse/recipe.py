"""How a head is to be made."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, field_validator, model_validator

from spindlecast.base.declarations import CLEANING, HEAD, CheckedSettings, Flag
from spindlecast.base.errors import InputError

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


class RegionSettings(CheckedSettings):
    """The settings of a head that a run also takes, without `spindlecast prepare`."""

    annotation: Annotated[str | None, Flag(HEAD, "NAME|FILE")] = None
    """The regions: 448, aparc, the name of another FreeSurfer annotation, or the path of an lh.NAME.annot.

    The default is 448 on fsaverage and on a subject with sphere.reg files, and otherwise aparc."""

    electrodes: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """A table with the positions of ECoG, depth or mouse electrodes."""


class Recipe(RegionSettings):
    """The settings of `spindlecast prepare`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    method: Annotated[Method, Flag(HEAD, "NAME")] = "dSPM"
    """The inverse method: MNE, dSPM, sLORETA, eLORETA or LORETA. None of them has depth weighting."""

    lambda2: Annotated[float, Flag(HEAD, "X")] = Field(default=0.1, gt=0)
    """The regularisation of the inverse."""

    subject: Annotated[str | None, Flag(HEAD, "NAME")] = None
    """A FreeSurfer subject, in place of the template. It needs a transform."""

    subjects_dir: Annotated[Path | None, Flag(HEAD, "DIR")] = None
    """FreeSurfer's folder of subjects. By default that is $SUBJECTS_DIR."""

    bem: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """The subject's BEM. By default it is the one solution, or the three surfaces, in the subject's folder."""

    trans: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """The subject's -trans.fif, from head coordinates to its MRI."""

    forward: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """An existing -fwd.fif on the cortical surface, in place of the template."""

    inverse: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """An existing -inv.fif, which brings its own sensors, noise and projectors."""

    labels: Annotated[tuple[Any, ...], Flag(HEAD, "FILE|DIR", repeats=True)] = Field(default=(), exclude=True)
    """MNE .label files, or a folder of them, as the regions. They must not overlap.

    In Python they may also be `mne.Label` objects."""

    noise: Annotated[Path | None, Flag(CLEANING, "FILE")] = None
    """A rest or empty-room recording, or a -cov.fif, for the noise covariance. By default it is MNE's ad hoc one."""

    noise_band: Annotated[tuple[float, float] | None, Flag(CLEANING, "LO-HI")] = None
    """Filter that recording to this band, in Hz. Mylonas et al. take 100-140."""

    sss: Annotated[bool, Flag(CLEANING)] = False
    """Fold signal-space separation into the head, unless the MEG has had it."""

    calibration: Annotated[Path | None, Flag(CLEANING, "FILE")] = None
    """The fine calibration file for SSS."""

    cross_talk: Annotated[Path | None, Flag(CLEANING, "FILE")] = None
    """The cross-talk file for SSS."""

    heartbeat: Annotated[Path | None, Flag(CLEANING, "FILE")] = None
    """A rest recording from which projectors against the heartbeat are made."""

    brain: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """A mouse's brain, as a volume or a mesh, in place of the template."""

    label_volume: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """A volume with the mouse's regions."""

    label_names: Annotated[Path | None, Flag(HEAD, "FILE")] = None
    """The names of those regions, as a table or JSON."""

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
