"""Says where one modality's spindles are, from its recent signal and its background."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Event
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.sites import Placement, SourceOdds
from spindlecast.engine.background import Background
from spindlecast.engine.background_watch import BackgroundWatch
from spindlecast.engine.locating import Unlocated
from spindlecast.inverse.head import Head
from spindlecast.inverse.placer import Growing, Placer
from spindlecast.inverse.targeting import Target
from spindlecast.preprocessing.history import History
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sensors.units import working_unit

LOCATED_HZ = 1.0  # an event of `unified` is located from this far to each side of its own frequency
ONSET_S, TRIGGER_S = 0.8, 0.5  # of the newest signal, for a first guess: about as much as there is of the spindle
# The signal that a spindle's odds for a target rest on: so much when it is first seen, and all since, up to a most.
GATHERED_S, MOST_GATHERED_S, GATHERING_STEP_S = 0.8, 1.6, 0.1


class EventLocator:
    """guesses: onsets are placed too, and each event is located at its own frequency.

    history: of the sensors, from which events are read. For an offline detector that is all of it.
    """

    def __init__(
        self, head: Head, types: Sequence[str], watch: BackgroundWatch, history: History, bands: Sequence[Band],
        timeline: Timeline, guesses: bool,
    ) -> None:  # fmt: skip
        assert head.locator is not None
        self._head, self._locator = head, head.locator
        self._watch, self._history, self._timeline, self._guesses = watch, history, timeline, guesses
        self._bands = {band.name: band for band in bands}
        scales = np.array([working_unit(kind).scale for kind in types])
        self._placer = self._without_bad = Placer(self._head, scales, types, None)
        watch.listeners.append(self._renew)

    def guess(self, sample: int, hz: float, seconds: float = ONSET_S) -> list[int]:
        """The region at the heart of a spindle that has begun by this sample; for a bilateral one, two."""
        found = self._placer.guess(self._newest(sample, seconds), self._timeline.sfreq, hz)
        return [self._placer.lobes.region_at(patch.place, patch.lobe) for patch in found]

    def odds_for(self, masks: Sequence[Array]) -> SourceOdds:
        """masks: the regions of each target."""
        targets = [None if mask.all() else Target(self._locator, mask) for mask in masks]
        return partial(self._placements, targets)

    def _placements(self, targets: Sequence[Target | None], sample: int, age: int, hz: float) -> list[Placement]:
        """A stimulus meets all spindles that are under way, so a second one elsewhere counts against the first."""
        sfreq, bands = self._timeline.sfreq, self._bands.values()
        rhythms: list[Growing] = []
        if any(targets):
            seconds = min(GATHERED_S + age / sfreq // GATHERING_STEP_S * GATHERING_STEP_S, MOST_GATHERED_S)
            low, high = min(band.low for band in bands), max(band.high for band in bands)
            rhythms = self._placer.rhythms(self._newest(sample, seconds), sfreq, hz, low, high)
        return [
            Placement(sum(share * target.probability(belief) for belief, share in rhythms), target.heart(rhythms[0][0]))
            if target
            else Placement(None, self._head.positions[self.guess(sample, hz, TRIGGER_S)[0]])
            for target in targets
        ]

    def _newest(self, sample: int, seconds: float) -> Array:
        return self._watch.recent.read(sample + 1 - round(seconds * self._timeline.sfreq), sample + 1)

    def unlocated(self, event: Event) -> Unlocated:
        sfreq, sample = self._timeline.sfreq, self._timeline.sample
        peak, reach = sample(event.peak), round(rule.EVENT_WINDOW_S / 2 * sfreq)
        before, after = (event.peak - (event.start or event.peak), (event.end or event.peak) - event.peak)
        self._watch.leave_out(peak - max(round(before * sfreq), reach), peak + max(round(after * sfreq), reach))
        bad = self._watch.bad_between(peak - reach, peak + reach)
        if bad and bad != self._without_bad.bad:
            self._without_bad = self._placer.without(bad)
        band, hz = self._bands[event.band], None
        if self._guesses and event.frequency:
            hz = round(4 * event.frequency) / 4  # the placer keeps its sines for each band that it meets
            band = Band(band.name, hz - LOCATED_HZ, hz + LOCATED_HZ)
        window = self._history.read(peak - reach, peak + reach + 1)
        return Unlocated(event, self._head, window, self._without_bad if bad else self._placer, sfreq, band, hz)

    def rehearse(self) -> None:
        """Do now what the first onset and event would otherwise wait for."""
        self._placer.ready_to_guess()
        self._placer.lobes.region_at(np.zeros(3), int(self._placer.lobes.of_patches[0]))

    def close(self) -> None:
        self._history.close()

    def _renew(self, background: Background) -> None:
        self._placer = self._without_bad = self._placer.against(background.covariance)
        if self._guesses:
            self._placer.ready_to_guess()
