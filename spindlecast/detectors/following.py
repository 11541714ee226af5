"""`--follow`: narrows a search to the sleeper's own spindle frequency."""

from collections import deque
from statistics import median

from spindlecast.base.settings import Band
from spindlecast.detectors.oscillation import Oscillation

LEAST, MOST = 10, 50  # spindles that the sleeper's own frequency is the median of
HALF_WIDTH_HZ = 1.5


class FrequencyFollower:
    """Tunes one wavelet, within the band that it answers for."""

    def __init__(self, oscillation: Oscillation, band: Band) -> None:
        self._oscillation, self._band = oscillation, band
        self._fresh: list[float] = []
        self._frequencies: deque[float] = deque(maxlen=MOST)

    @property
    def frequency(self) -> float | None:
        """The sleeper's own, once it is known."""
        return round(median(self._frequencies), 2) if len(self._frequencies) >= LEAST else None

    def assume(self, frequency: float) -> None:
        """Start from the frequency of an earlier nap."""
        self._frequencies.extend([frequency] * LEAST)
        self._tune()

    def note(self, frequency: float) -> None:
        """Take a spindle's frequency in Hz."""
        self._fresh.append(frequency)

    def learn(self) -> None:
        """Call it once a second. The spindles of that second count once, as they are mostly the sites of one event."""
        if self._fresh:
            self._frequencies.append(median(self._fresh))
            self._fresh.clear()
            self._tune()

    def _tune(self) -> None:
        if self.frequency is not None:
            centre = min(max(self.frequency, self._band.low), self._band.high)
            self._oscillation.tune(centre, min(HALF_WIDTH_HZ, self._band.half_width))
