"""The MQTT messages: their topics, their JSON, and the schemas that are generated from their classes.

Numbers in base64 are little-endian.
"""

import base64
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import FiniteFloat, TypeAdapter, ValidationError

from spindlecast.base.block import Array
from spindlecast.base.findings import Finding
from spindlecast.base.messages import Depth, Epoch, Event, Onset, Remark, Side, SlowWave, StateName, Trigger

SCHEMA = 1
PAGE_S, COLUMN_S = 120.0, 5.0
SPECTRUM_HZ = np.arange(0.5, 24.1, 0.5)
MOST_ENTRY_SITES = 40
DIALECT = "https://json-schema.org/draft/2020-12/schema"
MOST_INBOUND_BYTES = 64 << 10
WILL = "connection lost"  # the reason in the status that the broker sends for a run
SHEET_S, N_SHEETS = 30.0, 40  # of a page for scoring; and how many the broker retains
NO_SAMPLE = -(1 << 15)
LONGEST_NOTE = 2000  # characters
# For each order but a disarm, the words of --allow of which it needs one. A pause is obeyed even without.
ALLOWED_BY = {
    "arm": ("arm",), "test": ("test",), "stage": ("stage",), "score": ("stage",), "note": ("note",),
    "pause": ("pause", "arm"), "go_on": ("pause", "arm"),
}  # fmt: skip

# With "reporting", a receiver answers on `fired` and has made no claim.
StimulatorState = Literal["ready", "reporting", "none", "unfit", "failed", "lost"]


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
    stage: the operator's. sleepiness: the share of the last seconds that the sleep gate took for NREM.
    allow: the orders that `control` takes beside disarm. triggers: the decisions so far, by status.
    lag: seconds by which detection is behind a live stream. drops: samples lost so far.
    unsent: events given up during a long outage. reason: why the state is "offline".
    depth: whether the sleep gate takes the NREM for light or deep. advice: words for the operator, while the sleep gate
    has long been closed and has seen spindles, or while the signal shows wake in a stage that was named as sleep.
    live: false in a replay. lease: counts the times that the run has been armed, or paused while armed.
    hazard: what forbids arming it now.
    cues: the protocol's, so that a stimulator can tell ahead whether it has them all.
    scored_stage: that of the last message on `stage`. stable_for: the seconds in a searched stage without an arousal.
    resumes: the id under which a resumed run began. stimulator: how those of the bed are; null in a replay.
    devices: their names. paused: an order holds all triggers back.
    refusals: all that forbids a stimulus now; empty while one is permitted. cue_counts: how often each cue has been
    sent; null in a blind run.
    """

    state: StateName | Literal["no_signal", "offline"]
    gate: Literal["open", "closed"]
    gate_source: Literal["operator", "hypnogram", "gate", "none"]
    lag: float | None
    drops: int
    unsent: int
    bad_channels: tuple[str, ...]
    armed: bool
    reason: str | None
    stage: str | None
    sleepiness: float | None
    allow: tuple[str, ...]
    triggers: dict[str, int]
    depth: Depth | None = None
    advice: str | None = None
    live: bool | None = None
    lease: int | None = None
    hazard: str | None = None
    cues: tuple[str, ...] = ()
    scored_stage: str | None = None
    stable_for: float | None = None
    resumes: str | None = None
    stimulator: StimulatorState | None = None
    devices: tuple[str, ...] = ()
    paused: bool = False
    refusals: tuple[str, ...] | None = None
    cue_counts: dict[str, int] | None = None


@dataclass(frozen=True)
class FindingList:
    """All that is known about the signal and the set-up; sent whenever that has changed, at most every 2 s."""

    findings: tuple[Finding, ...]


class StatusBrief(NamedTuple):
    """What a stimulator needs of a `status`."""

    run: str
    seq: int
    state: str
    reason: str | None
    armed: bool
    lease: int
    live: bool
    cues: tuple[str, ...] = ()
    resumes: str | None = None


def is_live(status: dict[str, Any]) -> bool:
    """Version 0.1 does not say so, but only its live runs have an LSL time."""
    return status["live"] is True if status.get("live") is not None else status.get("lsl_time") is not None


def brief_of(status: dict[str, Any]) -> StatusBrief | None:
    """Whatever else is wrong with a status, it must still disarm. So nothing but its run and seq is asked for."""
    run, seq, lease = status.get("run"), status.get("seq"), status.get("lease")
    if not (isinstance(run, str) and isinstance(seq, int)):
        return None
    state, reason, armed = str(status.get("state")), status.get("reason"), status.get("armed") is True
    cues = tuple(map(str, status["cues"])) if isinstance(status.get("cues"), list) else ()
    resumes = status["resumes"] if isinstance(status.get("resumes"), str) else None
    lease = lease if isinstance(lease, int) else 0
    return StatusBrief(run, seq, state, reason, armed, lease, is_live(status), cues, resumes)


@dataclass(frozen=True)
class Claim:
    """A live run's hold on its bed, repeated twice a second. held: false once the run has ended."""

    schema: int
    type: str
    run: str
    held: bool
    armed: bool


@dataclass(frozen=True)
class ScoringTrace:
    """kind: "eeg", "eog", "emg" or "meg". is_spare: it is of the other side, for when an electrode fails."""

    name: str
    kind: str
    unit: str
    is_spare: bool = False


@dataclass(frozen=True)
class Layout:
    """What is searched. positions: each site's x, y and z in mm, or null for sensors. bands: edges in Hz.

    units: each site's. traces: those of `activity`, in their order, with their units. targets: empty if all sites are.
    threshold: the power over its median that a trigger needs at the least. live: false in a replay.
    scalp: without a head, each site's place seen from above, where it is known; 1 is the level of the ears.
    dipoles, dipole_sites: base64 of each dipole's x, y and z as float32, and of its site's index as uint16.
    scoring: the traces of `scoring`, in their order. blind: stimuli and shams are shown alike.
    """

    sites: tuple[str, ...]
    positions: list[tuple[float, float, float]] | None
    head: str | None
    channels: tuple[str, ...]
    bands: dict[str, tuple[float, float]]
    modalities: tuple[str, ...]
    units: tuple[str, ...]
    traces: dict[str, str]
    targets: tuple[str, ...]
    threshold: float
    scalp: list[tuple[float, float] | None] | None
    dipoles: str | None
    dipole_sites: str | None
    live: bool
    scoring: tuple[ScoringTrace, ...] = ()
    blind: bool = False


@dataclass(frozen=True)
class Activity:
    """The signal since the last such message, from the time `start` on. Power is over its median, and 0 if not judged.

    traces: base64 of float32, sample by sample, filtered to 0.3-35 Hz; NaN where a channel is bad.
    strongest: for each band and sample, the most power at any target. power: for each band and site, the newest.
    """

    start: float
    sfreq: float
    traces: str
    strongest: dict[str, list[FiniteFloat]]
    power: dict[str, list[FiniteFloat]]


@dataclass(frozen=True)
class Sheet:
    """The traces for scoring, from the time `start` on, artefacts and all: the newest samples, or a whole 30 s.

    samples: base64 of int16, sample by sample; -32768 where there is none. scales: turn each trace's into its unit.
    """

    start: float
    sfreq: float
    scales: tuple[FiniteFloat, ...]
    samples: str


def sheet_of(start: float, sfreq: float, traces: Array) -> Sheet:
    """traces: (n_samples, n_traces), with NaN where there is no sample."""
    scales = np.abs(np.nan_to_num(traces)).max(0).clip(1) / 32000
    samples = np.nan_to_num((traces / scales).round(), nan=NO_SAMPLE)
    return Sheet(round(start, 6), sfreq, tuple(scales.tolist()), pack(samples, "<i2"))


def traces_in(sheet: Sheet) -> Array:
    samples = unpack(sheet.samples, "<i2").reshape(-1, len(sheet.scales))
    return np.where(samples == NO_SAMPLE, np.nan, samples * np.array(sheet.scales))


@dataclass(frozen=True)
class Waveform:
    """samples: base64 of int8, which `scale` turns into the site's unit."""

    site: str
    start: float
    sfreq: float
    scale: FiniteFloat
    samples: str


@dataclass(frozen=True)
class Entry:
    """An event in brief, with its 40 strongest sites. patches: each source's x, y, z and width, in mm."""

    id: str
    peak: float
    band: str
    modality: str
    label: str
    extent: int
    place: tuple[FiniteFloat, FiniteFloat, FiniteFloat] | None
    radius: FiniteFloat | None
    sites: tuple[str, ...]
    waveform: Waveform | None
    start: FiniteFloat | None = None
    end: FiniteFloat | None = None
    frequency: FiniteFloat | None = None
    strength: FiniteFloat | None = None
    side: Side | None = None
    patches: tuple[tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat], ...] = ()
    lobe: str | None = None
    lobe_probability: FiniteFloat | None = None

    @property
    def span(self) -> tuple[float, float]:
        """Its start and end; a second about the peak if its engine did not tell them."""
        return (self.peak - 0.5, self.peak + 0.5) if self.start is None or self.end is None else (self.start, self.end)


@dataclass(frozen=True)
class Column:
    """5 s of the run: the state for most of them, the seconds judged, and the first trace's dB at 0.5, 1, ... 24 Hz."""

    start: float
    state: str
    judged: float
    spectrum: list[int] | None


@dataclass(frozen=True)
class Page:
    """Two minutes of the nap so far. A broker may still hold pages of an earlier run, so mind `run`.

    stages: as the run's hypnogram has them, with the scorer "hypnogram"; or else as they were scored from the signal.
    slow_waves: each one's start and end. notes: rows of notes.tsv, with the first 100 markers.
    """

    page: int
    columns: list[Column]
    events: list[Entry]
    triggers: list[Trigger]
    stages: list[Epoch] = field(default_factory=list)
    slow_waves: list[tuple[FiniteFloat, FiniteFloat]] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)


def entry_of(event: Event, waveform: Waveform | None) -> Entry:
    place = None if event.x is None or event.y is None or event.z is None else (event.x, event.y, event.z)
    basics = event.id, event.peak, event.band, event.modality, event.label, event.extent
    sites = event.sites[:MOST_ENTRY_SITES]
    patches = tuple((source.x, source.y, source.z, source.width) for source in event.sources if source.width)
    spindle = event.start, event.end, event.frequency, event.strength
    return Entry(
        *basics, place, event.radius, sites, waveform, *spindle, event.side, patches, event.lobe, event.lobe_probability
    )


def pack(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def unpack(text: str, dtype: str) -> Array:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)


@dataclass(frozen=True)
class Command:
    """Stimulate at `stimulate_at`, or as soon after as can be, but not after `expires_at`. Shams are never sent here.

    The LSL times are null in a replay. id: counts the run's triggers; act on each at most once.
    lease: that of `status`; the stimulus is cancelled when it ends. refractory, per_minute, per_run: the protocol's.
    cue: the name of the sound or byte to give; null for the stimulator's plain stimulus.
    level: of a sound, in dB against the stimulator's ceiling; null is 0. condition, in_burst: as in `decision`.
    """

    id: int
    stimulate_at: FiniteFloat
    expires_at: FiniteFloat
    lsl_stimulate_at: FiniteFloat | None
    lsl_expires_at: FiniteFloat | None
    site: str | None
    band: str | None
    phase: float | None
    kind: Literal["spindle", "slow_wave", "timer", "test"]
    lease: int | None = None
    refractory: FiniteFloat | None = None
    per_minute: int | None = None
    per_run: int | None = None
    cue: str | None = None
    level: FiniteFloat | None = None
    condition: str | None = None
    in_burst: int | None = None


FiredStatus = Literal[
    "fired", "expired", "repeated", "disarmed", "no_clock", "replay", "failed", "refractory", "minute_cap", "run_cap",
    "other_run", "deaf", "unknown_cue",
]  # fmt: skip
FIRED_ADVICE = {
    "expired": "It came too late; see what `spindlecast latency` says.",
    "no_clock": "Its time is not on this machine's clock. On another machine than the run, use --remote.",
    "replay": "It stems from a replay; --replays fires those too.",
    "refractory": "The last stimulus was too recent, or was still sounding; see --refractory.",
    "minute_cap": "See --per-minute.",
    "run_cap": "See --per-run. For another sleeper, start the stimulator again.",
    "other_run": "Another run is followed on this bed. Stop one of them.",
    "unknown_cue": "This stimulator was started without that cue; see --cue.",
    "deaf": "No status of its run has come, so a disarm would be missed. Let this user read the bed's status.",
}


@dataclass(frozen=True)
class Fired:
    """A stimulator's report on the trigger with this id. late: seconds from its `stimulate_at` to the stimulus.

    A sound is reported once it has ended. flaw: "underflow" if the output ran dry meanwhile, so that it may have had a
    break; "cut_short" if a disarm faded it.
    """

    run: str
    id: int
    status: FiredStatus
    late: FiniteFloat | None
    stimulator: str
    flaw: str | None = None


@dataclass(frozen=True)
class Taken:
    """A trigger that a stimulator has had, with its envelope's run and time; and the report, once there is one."""

    run: str
    time: FiniteFloat
    trigger: Command
    report: Fired | None = None


@dataclass(frozen=True)
class StimulatorClaim:
    """A stimulator's hold on its bed and its health, repeated three times a second. held: false once it has ended.

    id: new at each start. settled: it has listened for others long enough, and fires. alongside: it tolerates others.
    fault: why the device does not work. cues: the seconds that each lasts.
    latency: the seconds by which it starts the device early. ceiling: of a sound's peak, as a share of full scale.
    refractory, per_minute, per_run: its own limits. following: a run's id. given: the stimuli that count for its cap.
    last: while it hears no run, its latest triggers, of which a run that was killed may have no rows.
    noise: the peak of its steady background noise, as a share of full scale.
    """

    schema: int
    type: str
    id: str
    held: bool
    settled: bool = True
    alongside: bool = False
    device: str = "?"
    fault: str | None = None
    cues: dict[str, FiniteFloat] = field(default_factory=dict)
    latency: FiniteFloat = 0.0
    ceiling: FiniteFloat | None = None
    refractory: FiniteFloat | None = None
    per_minute: int | None = None
    per_run: int | None = None
    following: str | None = None
    given: int = 0
    last: tuple[Taken, ...] = ()
    noise: FiniteFloat | None = None


_STIMULATOR_CLAIM = TypeAdapter(StimulatorClaim)


def stimulator_claim_of(message: dict[str, Any]) -> StimulatorClaim | None:
    try:
        return _STIMULATOR_CLAIM.validate_python(message)
    except ValidationError:
        return None


@dataclass(frozen=True)
class Order:
    """run: the run's id, which "arm", "test" and "go_on" need. stage: W, N1, N2, N3, R, or "auto". source: for the log.

    text: that of a note. onset: its moment, or one in the epoch that is scored; by default the present.
    A run sends "ping" to itself, to learn whether it can hear orders.
    """

    action: Literal["arm", "disarm", "test", "stage", "ping", "pause", "go_on", "note", "score"]
    run: str | None = None
    stage: str | None = None
    source: str | None = None
    text: str | None = None
    onset: float | None = None


def is_allowed(action: str, allow: Collection[str]) -> bool:
    return any(word in allow for word in ALLOWED_BY[action])


Body = Onset | Event | SlowWave | Epoch | Status | FindingList | Layout | Command | Trigger | Activity | Page | Sheet
TYPES: dict[type, str] = {
    Onset: "onset",
    Event: "event",
    SlowWave: "slow_wave",
    Epoch: "stage",
    Status: "status",
    FindingList: "findings",
    Layout: "layout",
    Command: "trigger",
    Trigger: "decision",
    Activity: "activity",
    Page: "history",
    Sheet: "scoring",
}
INBOUND: dict[type, str] = {Order: "control", Fired: "fired", Claim: "claim", StimulatorClaim: "stimulator"}


def marker_source(run_id: str) -> str:
    """The source id of a run's LSL marker stream."""
    return "spindlecast-" + re.sub(r"[^\w-]", "", run_id)


def topic_root(bed: str) -> str:
    """Characters that MQTT reserves or forbids are percent-encoded, so that any bed's name is one level."""
    escaped = (
        char
        if char.isprintable() and char not in "/+#%"
        else "".join(f"%{b:02X}" for b in char.encode(errors="replace"))
        for char in bed
    )
    return f"spindlecast/{''.join(escaped)}"


def claim_topic(bed: str, of: Literal["owner", "stimulator"] = "owner") -> str:
    """Outside the topics of every bed, since a run claims its own before it has a time or a seq."""
    return topic_root(bed).replace("/", "/%claims/", 1) + f"/{of}"


def encode(envelope: Envelope, body: Body) -> bytes:
    return json.dumps(vars(envelope) | vars(body), separators=(",", ":"), allow_nan=False, default=vars).encode()


def schemas() -> dict[str, dict[str, Any]]:
    """A JSON Schema for each type. Fields may be added within one `schema`, so unknown ones are allowed."""
    common, result = TypeAdapter(Envelope).json_schema(), {}
    for kind, name in TYPES.items():
        of_body = TypeAdapter(kind).json_schema()
        fixed = {"schema": {"const": SCHEMA}, "type": {"const": name}}
        fields = common["properties"] | fixed | of_body["properties"]
        result[name] = {
            "$schema": DIALECT,
            "title": name,
            "description": of_body["description"],
            "type": "object",
            "properties": {key: {k: v for k, v in schema.items() if k != "title"} for key, schema in fields.items()},
            "required": list(fields),
        } | {key: value for key, value in of_body.items() if key == "$defs"}
    for kind, name in INBOUND.items():
        result[name] = {"$schema": DIALECT} | TypeAdapter(kind).json_schema() | {"title": name}
    return result
