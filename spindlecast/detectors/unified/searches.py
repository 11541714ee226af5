"""Which wavelets the detector `unified` searches the settings' bands with."""

from typing import NamedTuple

from spindlecast.base.settings import SPINDLE_HZ, Band
from spindlecast.detectors.band_power import Tuning

# Two wavelets cover 9-16 Hz: a single one that wide lets in so much background that it finds fewer spindles.
# They are those that `rhythm` has for slow and fast, so its saved baselines serve them.
LOWER, UPPER = Band("slow", 8.0, 13.0), Band("fast", 11.0, 16.0)
MEET_HZ, OVERLAP_HZ = 12.0, 0.2


class Search(NamedTuple):
    """Bands that are searched as one. A spindle is found once, and then named by its frequency."""

    whole: Band
    bands: tuple[Band, ...]
    tunings: tuple[Tuning, ...]

    @property
    def is_human(self) -> bool:
        """Whether it lies within the range of human spindles. Only then is alpha guarded against."""
        return _is_human(self.whole)


def _is_human(band: Band) -> bool:
    return SPINDLE_HZ[0] <= band.low and band.high <= SPINDLE_HZ[1]


def plan_searches(bands: list[Band]) -> list[Search]:
    """Slow and fast together, and every other band by itself."""
    joined = tuple(sorted((band for band in bands if band.name in ("slow", "fast")), key=lambda band: band.low))
    groups = dict.fromkeys(joined if band in joined else (band,) for band in bands)
    return [_search(group) for group in groups]


def _search(bands: tuple[Band, ...]) -> Search:
    low, high = bands[0].low, bands[-1].high
    whole = bands[0] if len(bands) == 1 else Band(f"{low:g}-{high:g}", low, high)
    if not _is_human(whole):
        reach = max(whole.half_width, UPPER.half_width)
        wavelet = Band(whole.name, whole.centre - reach, whole.centre + reach)
        return Search(whole, bands, (Tuning(wavelet, 0.0, "unified", whole, bands),))
    if high <= MEET_HZ + OVERLAP_HZ:
        parts = {LOWER: whole}
    elif low >= UPPER.low:
        parts = {UPPER: whole}
    else:
        parts = {LOWER: Band("slow", low, MEET_HZ + OVERLAP_HZ), UPPER: Band("fast", MEET_HZ - OVERLAP_HZ, high)}
    return Search(whole, bands, tuple(Tuning(wavelet, 0.0, "rhythm", part, bands) for wavelet, part in parts.items()))


def band_of(bands: tuple[Band, ...], hz: float) -> Band:
    """The one of these neighbouring bands that a frequency lies in, or else nearest to."""
    return next((band for band in bands if hz < band.high), bands[-1])
