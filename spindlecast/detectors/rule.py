"""The numbers of the spindle and event rules. Those of events are from Mylonas et al. 2022, for every detector."""

import math
from dataclasses import dataclass

SMOOTH_S = 0.1  # the paper's wavelet power is averaged over this long
FWHM_REACH_S = 1.0  # the half maximum is sought this far to each side of the peak

COUNT_SMOOTH_S = 0.5  # the number of sites in a spindle is averaged over this long
EVENT_SPACING_S = 0.5  # its peaks are at least this far apart
EVENT_SHARE = 0.01  # and reach this share of the sites
EVENT_WINDOW_S = 1.0

LONGEST_S = 10.0  # not from the paper: a burst must fit into the rings, which hold `grid.MEMORY_S`
LEAST_EVIDENCE = 4.8  # for a spindle of `unified`, unless the setting `threshold` is lower


def least_sites(n_sites: int) -> int:
    """How many make up `EVENT_SHARE`."""
    return math.ceil(EVENT_SHARE * n_sites - 1e-9)


@dataclass(frozen=True)
class Rule:
    """When a burst of power is a spindle."""

    low: float  # times the median; the power must stay above this
    shortest: float  # for so many seconds or more
    longest: float  # seconds, at most LONGEST_S, after which a burst is closed
    drops_long: bool  # such a burst is no spindle, but a lasting rhythm
    # At some moment it must pass one of two proofs: so many times the median, with such a share of the broadband power.
    proofs: tuple[tuple[float, float], tuple[float, float]] = ((0.0, 0.0), (0.0, 0.0))
    by_evidence: bool = False  # evidence takes the place of the share, and of power as a spindle's strength


PAPER = Rule(low=9.0, shortest=0.4, longest=LONGEST_S, drops_long=False)
MARKED = Rule(low=0.0, shortest=0.3, longest=LONGEST_S, drops_long=False)  # whatever is above 0
UNIFIED = Rule(
    low=2.5, proofs=((0.0, LEAST_EVIDENCE),) * 2, shortest=0.65, longest=4.0, drops_long=True, by_evidence=True
)
RHYTHM = Rule(low=3.0, proofs=((4.0, 0.45), (7.0, 0.35)), shortest=0.6, longest=4.0, drops_long=True)
