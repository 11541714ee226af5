"""What `Pipeline.push` returns. Times are seconds from the first sample, gaps included.

`onset` and `peak` are corrected for filter delay. `time` and `detected_at` are the time of the newest sample that
the decision used.
"""

from dataclasses import dataclass
from typing import Literal, get_args

StateName = Literal["detecting", "warming_up", "bad_signal", "stage_not_searched", "gap"]
STATE_NAMES: tuple[StateName, ...] = get_args(StateName)


@dataclass(frozen=True)
class Spindle:
    """One burst at one site.

    duration: seconds above the threshold. fwhm: seconds above half the peak power, within 1 s of the peak.
    amplitude: peak to peak, in the site's unit (µV, fT, fT/cm, or dSPM for a region).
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

    @property
    def time(self) -> float:
        return self.detected_at


@dataclass(frozen=True)
class Event:
    """The spindles of many sites that belong together: a window of 1 s about the peak of their number.

    extent: the most sites that were in a spindle at once. sites: all that took part, strongest first.
    label: the site with the most power over its own median. x, y, z: its place in mm; None without a head.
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
    sites: tuple[str, ...]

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


@dataclass(frozen=True)
class State:
    """From `time` on the pipeline is in this state, with these channels bad. It judges only while "detecting"."""

    time: float
    state: StateName
    bad_channels: tuple[str, ...]


Message = Spindle | Event | Onset | State
