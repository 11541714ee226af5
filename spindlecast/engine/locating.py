"""Keeps one modality's recent signal and its background, and from them says where its spindles are."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Event, Message, Side, Source, gyrus_of
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.engine.background import Background
from spindlecast.inverse.head import Head
from spindlecast.inverse.placer import Placer
from spindlecast.inverse.sources import ActivePatch
from spindlecast.preprocessing.grid import GRID_HZ, MEMORY_S, grid_second, grid_step
from spindlecast.preprocessing.history import History, WholeHistory
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.runs.baselines import Baselines, Covariance
from spindlecast.sensors.units import working_unit
from spindlecast.sleep.staging import StageMask

LOCATED_HZ = 1.0  # an event of `unified` is located from this far to each side of its own frequency
GUESSED_S = 0.6  # of the newest signal, for a first guess
LEARNT_AFTER = 5  # seconds, by when any event that a second belongs to is known
MARGIN_S = 0.3  # a second is not learnt from if it is so near to an event, or to signal that is not sound


@dataclass(frozen=True, eq=False, init=False)
class Unlocated:
    """A finished event that is still to be located, as `Pipeline.push_promptly` gives it.

    Attributes
    ----------
    event : Event
        The event, so far placed at its strongest region.
    head : Head
        The head model through which it was found.
    window : ndarray, shape (n_samples, n_channels)
        The sensors' signal in the second about its peak, in µV, fT and fT/cm.
    placer : object, default None
        The search over patches of cortex, set to the sleeper's present background. With `scales` in its place, the
        search assumes an even background.
    sfreq : float, default None
        The sampling rate of the window, in Hz. It must be given.
    band : Band, default None
        The frequencies that it is located from, in Hz. They must be given.
    hz : float | None, default None
        Its own frequency in Hz, if the detector measures that.
    scales : ndarray, shape (n_channels,), default None
        The factors from V, T and T/m to the units of the window. By default they are the placer's.
    """

    event: Event
    head: Head
    window: Array
    placer: Placer
    sfreq: float
    band: Band
    hz: float | None
    scales: Array

    def __init__(
        self, event: Event, head: Head, window: Array, placer: Placer | Array | None = None, sfreq: float | None = None,
        band: Band | None = None, hz: float | None = None, scales: Array | None = None,
    ) -> None:  # fmt: skip
        if placer is not None and not isinstance(placer, Placer):  # programs may give the scales in this place
            placer, scales = None, placer
        if scales is not None and head.locator and (placer is None or scales is not placer.scales):
            placer = Placer(head.locator, scales, (), None)
        if placer is None or sfreq is None or band is None:
            raise TypeError("Unlocated needs sfreq, band, and either a placer or scales and a head with a locator.")
        vars(self).update(
            event=event, head=head, window=window, placer=placer, sfreq=sfreq, band=band, hz=hz, scales=placer.scales
        )

    @property
    def time(self) -> float:
        """When the event was decided, in seconds."""
        return self.event.time

    def find(self) -> list[ActivePatch]:
        """Find the patches of cortex that `locate` makes its sources of.

        Returns
        -------
        list
            The active patches, the strongest first.
        """
        return self.placer.locate(self.window, self.sfreq, self.band.low, self.band.high, self.hz, self._site_places())

    def locate(self) -> Event:
        """Place the event on the cortex. This takes some milliseconds, and may be done on any thread.

        Returns
        -------
        Event
            The event with its sources, label and position.
        """
        found = self.find()
        points = np.array([patch.place for patch in found])
        labels = [self.head.regions[region] for region in self.placer.locator.regions_at(points)]
        nearest = np.linalg.norm(self._site_places()[:, None] - points, axis=2).argmin(1).tolist()
        sources = []
        for index, (patch, label) in enumerate(zip(found, labels, strict=True)):
            near = [
                site for site, n in zip(self.event.sites, nearest, strict=True) if n == index and site not in labels
            ]
            x, y, z = patch.place.round(1).tolist()
            radius, share = round(patch.radius, 1), round(patch.share, 2)
            width = None if math.isnan(patch.width) else round(patch.width, 1)
            sources.append(Source(label, gyrus_of(label), x, y, z, radius, share, (label, *near), width))
        sides = {patch.is_right for patch in found}
        side: Side = "bilateral" if len(sides) > 1 else "right" if sides.pop() else "left"
        return replace(
            self.event,
            **{name: getattr(sources[0], name) for name in ("label", "gyrus", "x", "y", "z", "radius", "width")},
            side=side,
            regions="|".join(",".join(source.regions) for source in sources),
            sources=tuple(sources),
        )

    def _site_places(self) -> Array:
        return self.head.positions[[self.head.numbers[site] for site in self.event.sites]]


Row = TypeVar("Row", bound=Message | Unlocated)


def amended(row: Row, change: Callable[[Event], Event]) -> Row:
    """An event with this change, whether or not it has been located. Any other row stays as it is."""
    if isinstance(row, Unlocated):
        return replace(row, event=change(row.event))
    return change(row) if isinstance(row, Event) else row  # type: ignore[return-value]


class GridStep(NamedTuple):
    """How the signal stood at one step of the baselines' grid."""

    sample: int
    is_sound: bool  # searched, not blanked, and fit to be judged at most regions
    bad: tuple[int, ...]  # channels


class EventLocator:
    """Keeps the recent signal of a head's sensors, and learns their background.

    It learns only at whole seconds of samples, where the pipeline cuts its chunks, and so is blind to blocks.
    guesses: onsets are placed too, and each event is located at its own frequency.
    is_offline: events come only at the end, so all signal is kept.
    """

    def __init__(
        self, head: Head, types: Sequence[str], bands: Sequence[Band], timeline: Timeline, searched: StageMask,
        guesses: bool, is_offline: bool,
    ) -> None:  # fmt: skip
        assert head.locator is not None
        self._head, self._locator, self._types = head, head.locator, types
        self._timeline, self._searched, self._guesses = timeline, searched, guesses
        self._bands = {band.name: band for band in bands}
        self._scales = np.array([working_unit(kind).scale for kind in types])
        self._recent = History(timeline.sfreq, len(types))
        self._history = WholeHistory(timeline.sfreq, len(types)) if is_offline else self._recent
        self._step, self._seen = grid_step(timeline.sfreq), 0
        self._second = grid_second(timeline.sfreq)
        self._steps: deque[GridStep] = deque(maxlen=round(MEMORY_S * GRID_HZ))
        self._spans: deque[tuple[int, int]] = deque(maxlen=50)  # of the latest events, in samples
        self._background = Background(bands, timeline.sfreq, self._second)
        self._placer = self._without_bad = Placer(self._locator, self._scales, types, None)

    def push(self, filled: Array, good: Array, valid: Array, times: Array, blanked: float) -> None:
        """Take a chunk before it is searched: the sensors with bad ones filled in, and the good sensors and regions."""
        if self._seen % self._second == 0:
            self._learn()
        self._history.push(filled)
        if self._recent is not self._history:
            self._recent.push(filled)
        if on_grid := range(-self._seen % self._step, len(times), self._step):
            grid = slice(on_grid.start, None, self._step)
            sound = self._searched(times, 0.0)[grid] & (times[grid] > blanked) & (valid[grid].mean(1) > 0.5)
            all_good = good[grid].all()
            for t, is_sound in zip(on_grid, sound.tolist(), strict=True):
                bad = () if all_good else tuple(np.flatnonzero(~good[t]).tolist())
                self._steps.append(GridStep(self._seen + t, is_sound, bad))
        self._seen += len(times)

    def guess(self, sample: int, hz: float) -> list[int]:
        """The region at the heart of a spindle that has begun by this sample; for a bilateral one, two."""
        sfreq = self._timeline.sfreq
        window = self._recent.read(sample + 1 - round(GUESSED_S * sfreq), sample + 1)
        return self._locator.regions_at(np.array([patch.place for patch in self._placer.guess(window, sfreq, hz)]))

    def unlocated(self, event: Event) -> Unlocated:
        sfreq, sample = self._timeline.sfreq, self._timeline.sample
        peak, reach = sample(event.peak), round(rule.EVENT_WINDOW_S / 2 * sfreq)
        before, after = (event.peak - (event.start or event.peak), (event.end or event.peak) - event.peak)
        self._spans.append((peak - max(round(before * sfreq), reach), peak + max(round(after * sfreq), reach)))
        bad = tuple(sorted({channel for step in self._between(peak - reach, peak + reach) for channel in step.bad}))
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
        self._locator.regions_at(self._head.positions[:1])

    def saved(self, modality: str) -> Covariance | None:
        background = self._background
        if background.latest is None:
            return None
        return Covariance.of(
            modality, self._head.ch_names, background.frequencies, background.seconds, background.latest
        )

    def assume(self, baselines: Baselines, modality: str) -> None:
        """Start from an earlier nap's background, if it has one for these channels and frequencies."""
        for saved in baselines.backgrounds:
            is_alike = saved.modality == modality and list(saved.frequencies) == self._background.frequencies
            if is_alike and set(saved.sensors) == set(self._head.ch_names):
                self._background.assume(saved.matrix(self._head.ch_names), saved.seconds)
                self._renew()

    def close(self) -> None:
        self._history.close()

    def _between(self, first: int, last: int) -> list[GridStep]:
        return [step for step in self._steps if first <= step.sample <= last]

    def _learn(self) -> None:
        start, margin = self._seen - (LEARNT_AFTER + 1) * self._second, round(MARGIN_S * self._timeline.sfreq)
        first, last = start - margin, start + self._second + margin
        if first < 0 or any(begin <= last and first <= end for begin, end in self._spans):
            return
        is_sound = all(step.is_sound for step in self._between(first, last))
        if is_sound and self._background.learn(self._recent.read(start, start + self._second)):
            self._renew()

    def _renew(self) -> None:
        self._placer = Placer(self._locator, self._scales, self._types, self._background.covariance)
        self._without_bad = self._placer
        if self._guesses:
            self._placer.ready_to_guess()
