"""Baselines that one nap leaves for the next, and their file."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from spindlecast.errors import InputError
from spindlecast.textfile import open_text

FILE_NAME = "baseline.json"


class Medians(BaseModel):
    """One wavelet's median power at each site, None where it never warmed up; and the sleeper's own frequency."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    modality: str
    band: str
    wavelet: str
    sensors: tuple[str, ...]
    sites: tuple[str, ...]
    unit: str
    medians: tuple[Annotated[float, Field(gt=1e-30, lt=1e30)] | None, ...]
    frequency: float | None = None


Level = Annotated[float, Field(gt=-40, lt=40)]


class WakeLevels(NamedTuple):
    """One channel's log10 power density in wake, as the sleep gate measures it."""

    delta: Level
    alpha: Level
    floor: Level


class Baselines(BaseModel):
    """What `Pipeline.baselines` gives, and `Pipeline(baselines=...)` takes in place of a warm-up."""

    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1
    searches: tuple[Medians, ...]
    wake: dict[str, WakeLevels] = {}

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.model_dump_json() + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> "Baselines":
        """From a file, or from the run folder that holds it."""
        path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
        with open_text(path, "baseline") as file:
            try:
                return cls.model_validate_json(file.read().lstrip("\ufeff"))
            except ValidationError:
                raise InputError(
                    f"{path} is no baseline that this spindlecast reads. Give the folder of a run that has ended."
                ) from None

    def lacking(self, wanted: list[Medians]) -> Medians | None:
        """The first of one modality's wavelets that is not saved, although that modality is."""
        saved = {(search.band, search.wavelet) for search in self.searches if search.modality == wanted[0].modality}
        return next((medians for medians in wanted if saved and (medians.band, medians.wavelet) not in saved), None)

    def like(self, own: Medians) -> Medians:
        """The saved medians that stand for these."""
        name = own.modality, own.band, own.wavelet
        saved = next((each for each in self.searches if (each.modality, each.band, each.wavelet) == name), None)
        if saved is None:
            cause = f"has no {own.modality} in band {own.band} for the detector {own.wavelet}"
        elif set(saved.sensors) != set(own.sensors):
            cause = f"was made with other channels ({', '.join(sorted({*saved.sensors} ^ {*own.sensors})[:6])} differ)"
        elif set(saved.sites) != set(own.sites) or saved.unit != own.unit or len(saved.medians) != len(saved.sites):
            cause = "was made with another head"
        elif not any(saved.medians):
            cause = "is empty, as its run ended during the warm-up"
        else:
            by_site = dict(zip(saved.sites, saved.medians, strict=True))
            return saved.model_copy(update={"sites": own.sites, "medians": tuple(by_site[site] for site in own.sites)})
        raise InputError(f"The baseline {cause}. Give one from a run like this, or leave --baseline out.")
