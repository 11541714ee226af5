"""What `Pipeline.push` returns. Times are seconds from the first sample, gaps included.

`onset` and `peak` are corrected for filter delay. `time` and `detected_at` are the time of the newest sample that
the decision used.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

StateName = Literal["detecting", "warming_up", "bad_signal", "stage_not_searched", "gap", "gate_closed", "arousal"]
STATE_NAMES: tuple[StateName, ...] = get_args(StateName)
Side = Literal["left", "right", "bilateral"]
Depth = Literal["light", "deep"]
TriggerStatus = Literal["sent", "sham", "disarmed", "stale", "failed", "hidden"]
Refusal = Literal[
    "blanked", "refractory", "minute_cap", "run_cap", "not_judged", "not_quiet", "not_isolated", "not_a_follower",
    "next_spindle",
]  # fmt: skip


@dataclass(frozen=True)
class Spindle:
    """One burst at one site.

    duration: seconds above the threshold. fwhm: seconds above half the peak power, within 1 s of the peak.
    amplitude: peak to peak, in the site's unit (µV, fT, fT/cm, or the head's for a region).
    region: the site itself, or the region nearest to a contact; None without a head.
    confirmed_at: when the burst had lasted long enough to count; the row is complete only at `detected_at`.
    strength: the most power over the site's median; `unified` discounts it where a spindle is in doubt.
    """

    onset: float
    duration: float
    site: str
    band: str
    frequency: float
    amplitude: float
    detected_at: float
    peak: float
    fwhm: float
    confirmed_at: float
    modality: str
    region: str | None
    strength: float | None = None

    @property
    def time(self) -> float:
        return self.detected_at


@dataclass(frozen=True)
class Source:
    """One place that was active in an event.

    x, y, z: its centre, in mm. radius: how far off that may be, in mm. share: of the power of all sources.
    width: mm across the patch at half its strength; None if the head cannot tell.
    regions: its own, then the other regions in a spindle that are nearer to it than to any other source.
    """

    label: str
    gyrus: str
    x: float
    y: float
    z: float
    radius: float
    share: float
    regions: tuple[str, ...]
    width: float | None = None


@dataclass(frozen=True)
class Event:
    """The spindles of many sites that belong together.

    onset, duration: a window of 1 s about the peak. start, end: the spindle's own span.
    frequency, amplitude, strength: as a `Spindle`'s, at `site`, which is the strongest.
    extent: the most sites that were in a spindle at once. sites: all that took part, strongest first.
    label, gyrus, x, y, z, radius, width: those of the strongest source. Where there are no sources, the label and the
        place are those of the site with the most power over its own median, and what is unknown is None.
    side: the hemisphere of the sources, or "bilateral" if they lie in both.
    regions: the sources' regions as text, with "," between regions and "|" between sources.
    chirp: Hz/s at the strongest site. synchrony: the phase locking of up to seven more to it. leader: which of those
        eight peaked first. Both are None for an event at one site.
    depth: that of the `State` in which it was decided.
    seen_by: the modalities of the run that had a spindle of this band in its window, parted by ",".
    """

    onset: float
    duration: float
    peak: float
    band: str
    extent: int
    label: str
    x: float | None
    y: float | None
    z: float | None
    detected_at: float
    id: str
    modality: str
    gyrus: str | None
    radius: float | None
    regions: str | None
    chirp: float
    synchrony: float | None
    leader: str | None
    seen_by: str
    sites: tuple[str, ...]
    sources: tuple[Source, ...]
    start: float | None = None
    end: float | None = None
    frequency: float | None = None
    amplitude: float | None = None
    strength: float | None = None
    site: str | None = None
    depth: Depth | None = None
    width: float | None = None
    side: Side | None = None

    @property
    def time(self) -> float:
        return self.detected_at


@dataclass(frozen=True)
class Onset:
    """Provisional word that an event has begun. If it holds, an `Event` with the same id follows."""

    time: float
    id: str
    band: str
    label: str
    onset: float
    modality: str


@dataclass(frozen=True)
class State:
    """From `time` on the pipeline is in this state, with these channels bad. It judges only while "detecting".

    depth: whether the sleep gate takes the NREM for light or deep; None outside NREM, and without that gate.
    """

    time: float
    state: StateName
    bad_channels: tuple[str, ...]
    depth: Depth | None = None


@dataclass(frozen=True)
class Trigger:
    """A decision to stimulate at `stimulate_at`, and not after `expires_at`. Act only on the status "sent".

    kind: "off_block" is a spindle in an off block; a "test" has no site. extent: the sites over the thresholds.
    phase, frequency: the degrees aimed at, and the Hz that the prediction rests on.
    """

    time: float
    stimulate_at: float
    site: str | None
    status: TriggerStatus
    id: int
    kind: Literal["spindle", "off_block", "test"]
    expires_at: float
    band: str | None
    extent: int | None
    phase: float | None
    frequency: float | None


@dataclass(frozen=True)
class Withheld:
    """A spindle began at the target, or a test was asked for, and the protocol or a limit allowed no trigger."""

    time: float
    site: str | None
    band: str | None
    reason: Refusal


@dataclass(frozen=True)
class Control:
    """An order that holds from the sample at `time` on: "arm", "disarm", "test", or "stage" with a stage or "auto".

    source: who gave it. ignored: why it was not carried out.
    """

    time: float
    action: str
    stage: str | None = None
    source: str = "program"
    ignored: str | None = None


@dataclass(frozen=True)
class Stimulus:
    """A stimulator's report on the trigger with this id.

    fired_at: when the stimulus began, by the stimulator's own account. late: seconds after `stimulate_at`.
    """

    time: float
    id: int
    status: str
    fired_at: float | None
    late: float | None
    stimulator: str


Message = Spindle | Event | Onset | State | Trigger | Withheld | Control | Stimulus


def hidden(trigger: Trigger) -> Trigger:
    """Without any word on whether it was a sham, which all triggers of an off block are."""
    if trigger.kind == "test":
        return trigger
    return replace(trigger, kind="spindle", status="hidden" if trigger.status in ("sent", "sham") else trigger.status)


def span_of(row: Mapping[str, Any]) -> tuple[float, float]:
    """The onset and duration of an event's row: its own span, or its window where an older run has no other."""
    try:
        start, end = float(row["start"]), float(row["end"])
    except (KeyError, TypeError, ValueError):
        start = end = math.nan
    return (start, round(end - start, 3)) if end > start else (float(row["onset"]), float(row["duration"]))


def annotation_of(band: str, label: str) -> str:
    """An event's description among MNE's annotations."""
    return f"spindle/{band}/{label}"


def gyrus_of(region: str) -> str:
    """The gyrus of precentral_3-lh is precentral-lh. A name without a number is its own gyrus."""
    return re.sub(r"_\d+(?=-[lr]h$)", "", region)
