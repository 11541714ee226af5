"""What a detector searches: sensors or regions, and their signal a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from spindlecast.base.block import Array

# From a sample and a frequency in Hz to the site at the heart of a spindle that has just begun; two if it is bilateral.
SourceGuess = Callable[[int, float], list[int]]


class Placement(NamedTuple):
    """How a spindle that has just begun lies to one target."""

    probability: float | None  # that its source is in it; None if the target is the whole cortex
    heart: Array | None  # (3,) in mm: where it then is


# From a sample, the samples for which the spindle has been followed, and its frequency, to a placement for each target.
SourceOdds = Callable[[int, int, float], Sequence[Placement]]


@dataclass(frozen=True, eq=False)
class Sites:
    """The sensors or regions of one modality."""

    modality: str
    names: Sequence[str]
    regions: Sequence[str] | None = None  # each site's; None for sensors without a head
    positions: Array | None = None  # (n_sites, 3) in mm; None for sensors without a head

    def label(self, site: int) -> str:
        """The name of a site's region, or else of the site."""
        return (self.regions or self.names)[site]


class SiteChunk(NamedTuple):
    """At most a second of the sites' signal. It never reaches past a whole second of the grid.

    The next chunk overwrites its arrays, so copy what you keep.
    """

    signal: Array  # (n_samples, n_sites), float32, in µV, fT, fT/cm or the head's unit; filtered to 0.3-35 Hz
    valid: Array  # (n_samples, n_sites): whether the signal is free of faults and artefacts
    times: Array  # (n_samples,): seconds from the first sample
    blanked: float  # until this time the signal may hold a stimulus's artefact, and nothing is to be learnt from it
    warm: Array  # (n_samples, n_sites): starts as `valid`; a detector clears it where it has no baseline yet
