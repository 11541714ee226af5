"""The MQTT messages: their topics, their JSON, and the schemas that are generated from their classes."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import TypeAdapter

from spindlecast.messages import Event, Onset, StateName

SCHEMA = 1


@dataclass(frozen=True)
class Envelope:
    """The fields of every message.

    seq: counts a run's messages over all topics. time: seconds from the first sample, of the newest sample used.
    lsl_time: that sample's time on the LSL clock of the machine that runs spindlecast; null in a replay.
    """

    schema: int
    type: str
    run: str
    seq: int
    time: float
    lsl_time: float | None


@dataclass(frozen=True)
class Status:
    """How the run is doing; sent at each change of state, and every second.

    gate: whether the present stage is searched. gate_source: what decides that; with "none" it is always open.
    lag: seconds by which detection is behind a live stream. drops: samples lost so far.
    unsent: events given up during a long outage. reason: why the state is "offline".
    """

    state: StateName | Literal["no_signal", "offline"]
    gate: Literal["open", "closed"]
    gate_source: Literal["hypnogram", "none"]
    lag: float | None
    drops: int
    unsent: int
    bad_channels: tuple[str, ...]
    armed: bool
    reason: str | None


@dataclass(frozen=True)
class Layout:
    """What is searched. positions: each site's x, y and z in mm, or null for sensors. bands: edges in Hz."""

    sites: tuple[str, ...]
    positions: list[tuple[float, float, float]] | None
    head: str | None
    channels: tuple[str, ...]
    bands: dict[str, tuple[float, float]]
    modalities: tuple[str, ...]


Body = Onset | Event | Status | Layout
TYPES: dict[type, str] = {Onset: "onset", Event: "event", Status: "status", Layout: "layout"}


def topic_root(bed: str) -> str:
    """Characters that MQTT reserves or forbids are percent-encoded, so that any bed's name is one level."""
    escaped = (
        char
        if char.isprintable() and char not in "/+#%"
        else "".join(f"%{b:02X}" for b in char.encode(errors="replace"))
        for char in bed
    )
    return f"spindlecast/{''.join(escaped)}"


def encode(envelope: Envelope, body: Body) -> bytes:
    return json.dumps(vars(envelope) | vars(body), separators=(",", ":"), allow_nan=False, default=vars).encode()


def schemas() -> dict[str, dict[str, Any]]:
    """A JSON Schema for each type. Fields may be added within one `schema`, so unknown ones are allowed."""
    common, result = TypeAdapter(Envelope).json_schema(), {}
    for kind, name in TYPES.items():
        own = TypeAdapter(kind).json_schema()
        fixed = {"schema": {"const": SCHEMA}, "type": {"const": name}}
        fields = common["properties"] | fixed | own["properties"]
        result[name] = {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "title": name,
            "description": own["description"],
            "type": "object",
            "properties": {key: {k: v for k, v in field.items() if k != "title"} for key, field in fields.items()},
            "required": list(fields),
        } | {key: value for key, value in own.items() if key == "$defs"}
    return result
