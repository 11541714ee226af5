"""What `Pipeline.push` returns. Times are seconds from the first sample, gaps included.

`onset` and `peak` are corrected for filter delay. `time` and `detected_at` are the time of the newest sample that
the decision used.
"""

import re
from dataclasses import dataclass
from typing import Literal, get_args

StateName = Literal["detecting", "warming_up", "bad_signal", "stage_not_searched", "gap"]
STATE_NAMES: tuple[StateName, ...] = get_args(StateName)


@dataclass(frozen=True)
class Spindle:
    """One burst at one site.

    duration: seconds above the threshold. fwhm: seconds above half the peak power, within 1 s of the peak.
    amplitude: peak to peak, in the site's unit (µV, fT, fT/cm, or the head's for a region).
    region: the site itself, or the region nearest to a contact; None without a head.
    confirmed_at: when the burst had lasted long enough to count; the row is complete only at `detected_at`.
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

    @property
    def time(self) -> float:
        return self.detected_at


@dataclass(frozen=True)
class Source:
    """One place that was active in an event.

    x, y, z: its best dipole, in mm. radius: how far off that may be, in mm. share: of the power of all sources.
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


@dataclass(frozen=True)
class Event:
    """The spindles of many sites that belong together: a window of 1 s about the peak of their number.

    extent: the most sites that were in a spindle at once. sites: all that took part, strongest first.
    label, gyrus, x, y, z, radius: those of the strongest source. Where there are no sources, the label and the place
        are those of the site with the most power over its own median, and what is unknown is None.
    regions: the sources' regions as text, with "," between regions and "|" between sources.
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
    sites: tuple[str, ...]
    sources: tuple[Source, ...]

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
    """From `time` on the pipeline is in this state, with these channels bad. It judges only while "detecting"."""

    time: float
    state: StateName
    bad_channels: tuple[str, ...]


Message = Spindle | Event | Onset | State


def gyrus_of(region: str) -> str:
    """The gyrus of precentral_3-lh is precentral-lh. A name without a number is its own gyrus."""
    return re.sub(r"_\d+(?=-[lr]h$)", "", region)
