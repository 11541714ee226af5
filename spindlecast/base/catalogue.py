"""The list of detectors. A new one takes a file with a `Detector` class, and an entry here.

Classes are named and not imported, so that settings can be checked, and --help shown, without loading numba.
"""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class DetectorEntry(NamedTuple):
    """What must be known of a detector before it is made."""

    source: str  # its class, as "MODULE:NAME"
    is_offline: bool = False  # it needs the whole recording, and so cannot run live or trigger
    bands: tuple[str, ...] = ("slow", "fast")  # searched unless others are given
    splits: bool = False  # it searches slow and fast as one, and parts them at the setting `split`
    follows: bool = False  # it can follow the sleeper's frequency
    has_longest: bool = False  # it drops bursts that last longer than the setting `longest`
    learns_filters: bool = False  # its power may be measured through spatial filters that are learnt from the sleeper

    def load(self) -> Any:
        return resolve_name(self.source)


_CAUSAL, _OFFLINE = "spindlecast.detectors", "spindlecast.detectors.offline"

DETECTORS = {
    "unified": DetectorEntry(
        f"{_CAUSAL}.unified.detector:UnifiedDetector", splits=True, follows=True, has_longest=True, learns_filters=True
    ),
    "rhythm": DetectorEntry(f"{_CAUSAL}.rhythm:RhythmDetector", follows=True, has_longest=True),
    "mylonas": DetectorEntry(f"{_CAUSAL}.mylonas:MylonasDetector"),
    "mylonas-offline": DetectorEntry(f"{_OFFLINE}.morlet:MorletDetector", is_offline=True),
    "piantoni": DetectorEntry(f"{_OFFLINE}.piantoni:PiantoniDetector", is_offline=True, bands=("9-16",)),
    "dehghani": DetectorEntry(f"{_OFFLINE}.dehghani:DehghaniDetector", is_offline=True, bands=("7-15",)),
    "matching-pursuit": DetectorEntry(f"{_OFFLINE}.pursuit:PursuitDetector", is_offline=True, bands=("sigma",)),
}
DEFAULT_DETECTOR = "unified"


def is_offline(detector: str) -> bool:
    """Whether the detector of this name needs the whole recording. An unknown name counts as causal."""
    return detector in DETECTORS and DETECTORS[detector].is_offline
