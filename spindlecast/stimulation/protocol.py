"""When to stimulate, and the limits on it."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError, listed
from spindlecast.base.settings import CheckedSettings, as_items, parse_band
from spindlecast.sensors.names import find_channel


class Protocol(CheckedSettings):
    """docs/closed-loop.md describes each setting. Times are in seconds. A wrong value raises `InputError`."""

    arm: bool = False
    sensitivity: float = Field(default=0.5, ge=0, le=1)
    phase: float | None = Field(default=None, ge=-360, le=360)
    latency: float = Field(default=0.0, ge=0, le=1)

    target: tuple[str, ...] = ()
    quiet: tuple[str, ...] = ()
    band: tuple[str, ...] = ()
    modality: Literal["eeg", "meg", "both"] | None = None
    extent: int | None = Field(default=None, ge=1)
    delay: float | None = Field(default=None, ge=0, le=30)
    train: Literal["any", "isolated", "follower"] = "any"
    train_gap: float = Field(default=6.0, gt=0, le=60)

    sham: float = Field(default=0.0, ge=0, le=1)
    seed: int | None = Field(default=None, ge=0)
    on: float | None = Field(default=None, gt=0)
    off: float | None = Field(default=None, gt=0)
    blind: bool = False

    refractory: float = Field(default=1.5, ge=0.2)
    per_minute: int = Field(default=20, ge=1)
    per_run: int = Field(default=1000, ge=1)
    blank: float = Field(default=0.5, ge=0, le=60)
    max_age: float = Field(default=0.2, gt=0, le=2)

    @field_validator("target", "quiet", "band", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return as_items(value)

    @field_validator("modality", "train", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("band")
    @classmethod
    def _check_bands(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(parse_band(name).name for name in names))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.phase is not None and self.delay is not None:
            raise InputError("After the spindle there is no phase to aim at. Leave out phase, or delay")
        if (self.on is None) != (self.off is None):
            raise InputError("Blocks need both lengths. Give on and off, in seconds")
        if self.blind and not 0 < self.sham < 1:
            raise InputError("A blind run needs sham trials to hide. Give a share such as sham = 0.5")
        return self


def matching(patterns: Sequence[str], sites: Sequence[str], regions: Sequence[str], setting: str) -> Array:
    """Which sites the patterns name, by their own name or their region's. Every pattern must name one."""
    chosen = np.zeros(len(sites), np.bool_)
    for pattern in patterns:
        named = np.array([pattern in names for names in zip(sites, regions, strict=True)])
        if not named.any():
            pairs = zip(sites, regions, strict=True)
            named = np.array([any(fnmatchcase(name.lower(), pattern.lower()) for name in names) for names in pairs])
        if not named.any() and (channel := find_channel(pattern, sites)):
            named[sites.index(channel)] = True
        if not named.any():
            raise InputError(
                f"The {setting} {pattern!r} names nothing that is searched. Choose from {listed(sites, 8)}, with * for "
                "any text. To aim at a channel, search the sensors with --head none."
            )
        chosen |= named
    return chosen
