"""Everything that `run` and `replay` can be told, by flag or in a TOML file."""

import json
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator

from spindlecast.base.errors import InputError
from spindlecast.base.settings import DetectorName, Settings, as_items
from spindlecast.base.textfile import open_text, read_whole
from spindlecast.sensors.montages import builtin_montage
from spindlecast.stimulation.protocol import Protocol

CONFIG_FORMAT = 1
FAST_BLOCK_MS, PACED_BLOCK_MS = 5000.0, 20.0
HEAD_WORDS = ("auto", "none", "template")
PATHS = (
    "out",
    "head",
    "annotation",
    "electrodes",
    "geometry",
    "montage",
    "hypnogram",
    "baseline",
    "controls",
    "login",
    "ca",
)
PROTOCOL_FLAGS = ("arm", "sensitivity", "phase", "latency", "target")


class Options(Settings):
    """docs/commands.md describes each. None leaves the choice to the command or the input."""

    out: Path | None = None
    head: str = "auto"
    annotation: str | None = None
    electrodes: Path | None = None
    geometry: Path | None = None
    montage: str | None = None
    modality: tuple[Literal["eeg", "meg", "both"], ...] = ()
    channels: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    hypnogram: Path | None = None
    hypnogram_offset: float = 0.0
    hypnogram_clock: bool = True
    epoch: float = Field(default=30.0, gt=0)
    stage_codes: str | None = None
    sfreq: float | None = Field(default=None, gt=0)
    unit: str | None = None
    block: float | None = Field(default=None, gt=0)
    speed: float | None = Field(default=None, gt=0)
    stream: tuple[str, ...] = ()
    wait: float = Field(default=15.0, ge=0)
    duration: float | None = Field(default=None, gt=0)
    broker: str | None = None
    login: Path | None = None
    ca: Path | None = None
    listen: str | None = None
    bed: str = Field(default="bed1", min_length=1, max_length=100)
    baseline: Path | None = None
    protocol: Protocol = Protocol()
    allow: tuple[Literal["arm", "stage", "test"], ...] = ()
    controls: Path | None = None
    markers: bool = True
    record: bool = True
    monitor: bool = False
    traces: tuple[str, ...] = ()

    @field_validator("channels", "names", "traces", mode="before")
    @classmethod
    def _split_channels(cls, value: Any) -> Any:
        return as_items(value) if isinstance(value, str) else value  # a list may hold names with commas

    @field_validator("stream", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("modality", "allow", mode="before")
    @classmethod
    def _words(cls, value: Any) -> Any:
        items = as_items(value)
        return tuple(dict.fromkeys(str(item).lower() for item in items)) if isinstance(items, tuple) else items

    @field_validator("head", "annotation", "montage", "detector", "gate_rule", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        words = (*HEAD_WORDS, *get_args(DetectorName), "learnt", "fixed")
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        return str(value) if isinstance(value, Path) else value

    @field_validator("stage_codes", mode="before")
    @classmethod
    def _table_of_codes(cls, value: Any) -> Any:
        return ",".join(f"{code}={stage}" for code, stage in value.items()) if isinstance(value, dict) else value

    def block_size(self, sfreq: float) -> int:
        """In samples, for a file."""
        milliseconds = self.block or (PACED_BLOCK_MS * max(self.speed, 1) if self.speed else FAST_BLOCK_MS)
        return max(round(milliseconds * sfreq / 1000), 1)

    def absolute(self) -> Self:
        """With paths that hold from any folder."""
        given = {name: value for name in PATHS if _is_path(name, value := getattr(self, name))}
        return self.model_copy(update={name: type(value)(Path(value).absolute()) for name, value in given.items()})


def _is_path(name: str, value: object) -> bool:
    if name == "head":
        return isinstance(value, str) and value.lower() not in HEAD_WORDS
    if name == "montage":
        return isinstance(value, str) and not builtin_montage(value)
    return isinstance(value, str | Path) and (name != "annotation" or str(value).endswith(".annot"))


def given_values(config: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None and value != []}
    return (_read_config(config) if config else {}) | given


def load_options(config: Path | None, flags: dict[str, Any], inherited: dict[str, Any] | None = None) -> Options:
    """The inherited settings, overruled by the file's, and those by the flags that were given."""
    values = given_values(config, flags)
    if "hypnogram_offset" in values:  # even one of 0
        values.setdefault("hypnogram_clock", False)
    table = values.pop("protocol", {})
    if not isinstance(table, dict | Protocol):
        raise InputError("Setting protocol must be a table. Write [protocol] on a line, and its settings below.")
    if misplaced := [
        key for key in values if key in Protocol.model_fields.keys() - {*PROTOCOL_FLAGS, *Options.model_fields}
    ]:
        raise InputError(f"Setting {misplaced[0]} belongs to the protocol. Write it below a line [protocol].")
    by_flag, older = {name: values.pop(name) for name in PROTOCOL_FLAGS if name in values}, dict(inherited or {})
    protocol = Protocol(**older.pop("protocol", {}) | _keys(dict(table)) | by_flag)
    return Options(**older | values, protocol=protocol)


def toml_of(values: dict[str, Any]) -> str:
    """JSON's strings, numbers and lists are also TOML's."""
    return "".join(f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in values.items())


def _keys(table: dict[str, Any]) -> dict[str, Any]:
    return {name.lower().replace("-", "_"): value for name, value in table.items()}


def _read_config(path: Path) -> dict[str, Any]:
    with open_text(path, "config file") as file:
        try:
            written = tomllib.loads(read_whole(file, path).lstrip("\ufeff"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f'{path} is not TOML: {error}. Write lines such as band = "fast".') from None
    values = _keys(written)
    if str(version := values.pop("format", CONFIG_FORMAT)) != str(CONFIG_FORMAT):
        raise InputError(f"{path} has format {version!r}, and this spindlecast reads {CONFIG_FORMAT}. Upgrade it.")
    for name in PATHS:  # they start at its folder
        if _is_path(name, value := values.get(name)):
            values[name] = str(path.parent / Path(str(value)).expanduser())
    return values
