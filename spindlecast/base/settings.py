"""What to detect. Settings are frozen values, checked once when they are made."""

import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from spindlecast.base.errors import InputError
from spindlecast.base.stages import STAGES, stage_named

DetectorName = Literal["unified", "rhythm", "mylonas", "mylonas-offline", "piantoni", "dehghani", "matching-pursuit"]
NAMED_BANDS = {"slow": (9.0, 12.0), "fast": (12.0, 15.0), "sigma": (11.0, 16.0), "mouse": (8.0, 18.0)}
# The detectors that need the whole recording, with the bands of their papers.
OFFLINE = {
    "mylonas-offline": ("slow", "fast"),
    "piantoni": ("9-16",),
    "dehghani": ("7-15",),
    "matching-pursuit": ("sigma",),
}
SPINDLE_HZ, SPLIT_HZ = (9.0, 16.0), 12.0  # what `unified` searches as one, and where it parts slow from fast
LOWEST_HZ, HIGHEST_HZ, NARROWEST_HZ = 4.0, 30.0, 1.0


class Band(NamedTuple):
    name: str
    low: float
    high: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def parse_band(text: str) -> Band:
    name = text.strip().lower()
    if name in NAMED_BANDS:
        return Band(name, *NAMED_BANDS[name])
    edges = re.fullmatch(r"(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)", name)
    if edges is None:
        raise InputError(f"{text!r} is not a band; use fast, slow, sigma, mouse, or LO-HI in Hz such as 11-16")
    low, high = float(edges[1]), float(edges[2])
    if low < LOWEST_HZ or high > HIGHEST_HZ or high - low < NARROWEST_HZ:
        raise InputError(
            f"{text!r} cannot be searched; use a band between {LOWEST_HZ:g} and {HIGHEST_HZ:g} Hz, "
            f"at least {NARROWEST_HZ:g} Hz wide, with the lower edge first"
        )
    return Band(f"{low:g}-{high:g}", low, high)


def as_items(value: Any) -> Any:
    """Accept "a,b" and ["a,b", "c"] wherever a list of names is wanted."""
    values = [value] if isinstance(value, str) else value
    if not isinstance(values, list | tuple) or not all(isinstance(text, str) for text in values):
        return value
    return tuple(item.strip() for text in values for item in text.split(",") if item.strip())


class CheckedSettings(BaseModel):
    """Frozen settings that raise `InputError` for a wrong value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(self._explain(error)) from None

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        first = error.errors()[0]
        if not first["loc"]:
            return f"{first['ctx']['error']}."
        name = str(first["loc"][0]).replace("_", "-")
        if first["type"] == "extra_forbidden":
            known = ", ".join(sorted(field.replace("_", "-") for field in cls.model_fields))
            return f"There is no setting {name!r}. The settings are: {known}."
        if first["type"] == "value_error":
            return f"Setting {name}: {str(first['ctx']['error']).rstrip('.')}."
        return f"Setting {name} cannot be {first['input']!r}. {first['msg']}."


class Settings(CheckedSettings):
    """What a `Pipeline` looks for. A wrong value raises `InputError`.

    band: any of "slow", "fast", "sigma", "mouse" and "LO-HI" in Hz.
    detector: "unified", which searches slow and fast as one; "rhythm" or the paper's "mylonas", which search each band
        apart; or "mylonas-offline", "piantoni", "dehghani" or "matching-pursuit", which give their rows only at the
        end, and by default search the bands of their papers.
    split: Hz, from 10 to 15. `unified` calls a spindle slow from 9 Hz up to here, and fast from here to 16 Hz.
    stages: the stages of a hypnogram that are searched and that feed the baseline.
    gate: without a hypnogram, search only what the sleep gate takes for NREM.
    gate_rule: "learnt" goes by the sleeper's own wake and the signs of N2; "fixed" by the same thresholds for all.
    follow: narrow each band to the sleeper's own spindle frequency, once ten spindles have shown it.
    """

    band: tuple[str, ...] = ("slow", "fast")
    detector: DetectorName = "unified"
    split: float = Field(default=SPLIT_HZ, ge=10, le=15)
    stages: tuple[str, ...] = ("N2", "N3")
    gate: bool = True
    gate_rule: Literal["learnt", "fixed"] = "learnt"
    follow: bool = False

    @model_validator(mode="before")
    @classmethod
    def _papers_band(cls, values: Any) -> Any:
        bands = OFFLINE.get(str(values.get("detector")).lower()) if isinstance(values, dict) else None
        return {"band": bands} | values if bands else values

    @model_validator(mode="after")
    def _check_detector(self) -> Self:
        if self.split != SPLIT_HZ and self.detector != "unified":
            raise InputError(
                f"The detector {self.detector} searches fixed bands. Give --band LO-HI in place of --split"
            )
        if self.follow and self.detector not in ("unified", "rhythm"):
            raise InputError(f"The detector {self.detector} keeps to its band. Leave out --follow, or --detector")
        return self

    @field_validator("band", "stages", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return as_items(value)

    @field_validator("band")
    @classmethod
    def _check_bands(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names:
            raise InputError("name at least one band, such as fast")
        return tuple(dict.fromkeys(parse_band(name).name for name in names))

    @field_validator("stages")
    @classmethod
    def _check_stages(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        stages = [stage_named(name) or "" for name in names]
        if not stages or not set(stages) <= set(STAGES):
            raise InputError(f"{','.join(names)!r} is not a list of stages; choose from {', '.join(STAGES)}")
        return tuple(dict.fromkeys(stages))

    @property
    def bands(self) -> list[Band]:
        """With their edges in Hz. Those of slow and fast depend on the detector."""
        halves = {"slow": (SPINDLE_HZ[0], self.split), "fast": (self.split, SPINDLE_HZ[1])}
        edges = halves if self.detector == "unified" else {}
        return [Band(name, *edges[name]) if name in edges else parse_band(name) for name in self.band]
