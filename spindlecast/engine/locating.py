"""A finished event that is still to be located, and the work of locating it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import LOBES, Event, Message, Side, Source, changed, gyrus_of
from spindlecast.base.settings import Band
from spindlecast.inverse.head import Head
from spindlecast.inverse.lobes import NO_LOBE
from spindlecast.inverse.placer import Placer
from spindlecast.inverse.sources import ActivePatch

OF_STRONGEST = ("label", "gyrus", "x", "y", "z", "radius", "width", "lobe", "lobe_probability")  # source, in an event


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
            placer = Placer(head, scales, (), None)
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
        regions = [self.placer.lobes.region_at(patch.place, patch.lobe) for patch in found]
        labels = [self.head.regions[region] for region in regions]
        nearest = np.linalg.norm(self._site_places()[:, None] - points, axis=2).argmin(1).tolist()
        sources = []
        for index, (patch, label) in enumerate(zip(found, labels, strict=True)):
            near = [
                site for site, n in zip(self.event.sites, nearest, strict=True) if n == index and site not in labels
            ]
            x, y, z = patch.place.round(1).tolist()
            radius, share = round(patch.radius, 1), round(patch.share, 2)
            width = None if math.isnan(patch.width) else round(patch.width, 1)
            lobe = (None, None) if patch.lobe == NO_LOBE else (LOBES[patch.lobe], round(patch.probability, 2))
            sources.append(Source(label, gyrus_of(label), x, y, z, radius, share, (label, *near), width, *lobe))
        sides = {patch.is_right for patch in found}
        side: Side = "bilateral" if len(sides) > 1 else "right" if sides.pop() else "left"
        return changed(
            self.event,
            **{name: getattr(sources[0], name) for name in OF_STRONGEST},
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
        return changed(row, event=change(row.event))
    return change(row) if isinstance(row, Event) else row  # type: ignore[return-value]
