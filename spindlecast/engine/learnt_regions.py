"""The regions' signals through the spatial filters that are learnt from the sleeper. Power is measured on these."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.addresses import copy_rows
from spindlecast.base.block import Array
from spindlecast.base.compiled import station
from spindlecast.base.pinned import Pinned, record
from spindlecast.engine.background import Background
from spindlecast.inverse.head import Head
from spindlecast.inverse.product import Product
from spindlecast.inverse.spatial_filters import learn_filters
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station, buffer
from spindlecast.sensors.units import working_unit

FADE_S = 1.0  # over which the step from one filter to the next is spread, or it would ring in the wavelets
FAMILIAR = 0.3  # of the background's seconds; in so many a channel must have been good, or bad, as it is now


@record
class Handover:
    is_known: bool = False  # any filters have been learnt
    is_renewed: bool = False  # since the last sample
    is_serving: bool = False  # at the last sample
    n_fading: int = 0  # samples that are left of a fade


class FilterChoice(NamedTuple):
    fixed: Array  # the buffers of the operator's regions
    learnt: Array  # of the filters', which becomes the result
    good: Array  # and of whether the sensors are good
    knows_good: Array  # (n_channels,): whether the filters have met each as good
    knows_bad: Array  # and as bad
    last: Array  # (1, n_regions): the result before this sample
    step: Array  # (n_regions,): that is being faded out
    fade: int  # samples
    handover: Handover


class LearntRegions:
    """The head's own operator serves until a background is known, and while the bad channels are not those that it
    had: the filters would not cancel the errors of filling a channel in.

    components: the buffer of the locator's components. fixed: the operator's regions. signal: the result.
    """

    def __init__(
        self, head: Head, types: Sequence[str], components: Array, good: Array, fixed: Bundle, sfreq: float
    ) -> None:
        assert head.matrix is not None and head.locator is not None
        scales, n_regions = np.array([working_unit(kind).scale for kind in types]), len(head.regions)
        self._matrix, self._components, self._types = head.matrix / scales, head.locator.whitener / scales, types
        self.signal = Bundle(buffer(sfreq, n_regions), fixed.good)
        self._product = Product(np.zeros((n_regions, len(self._components))), components, self.signal.values)
        self._choice = FilterChoice(
            fixed=fixed.values,
            learnt=self.signal.values,
            good=good,
            knows_good=np.zeros(len(types), np.bool_),
            knows_bad=np.zeros(len(types), np.bool_),
            last=np.zeros((1, n_regions), np.float32),
            step=np.zeros(n_regions, np.float32),
            fade=round(FADE_S * sfreq),
            handover=Handover(),
        )
        self.stations = [self._product.station, Station(_choose, Pinned(self._choice))]

    def renew(self, background: Background) -> None:
        assert background.covariance is not None
        choice, covariance = self._choice, background.covariance
        self._product.take(learn_filters(self._matrix, self._components, covariance, self._types, background.seconds))
        choice.knows_good[:] = 1 - background.filled_in >= FAMILIAR
        choice.knows_bad[:] = background.filled_in >= FAMILIAR
        choice.handover.is_known = choice.handover.is_renewed = True


@station()
def _choose(piece: Piece, pinned: Pinned[FilterChoice]) -> int:
    choice = pinned.value
    out, handover = choice.learnt, choice.handover
    for t in range(piece.length):
        n_strange = 0
        for channels in lanes.groups(len(choice.knows_good)):
            is_familiar = lanes.where(choice.good[t, channels], choice.knows_good[channels], choice.knows_bad[channels])
            n_strange += lanes.count(channels, ~is_familiar)
        is_serving = handover.is_known and not n_strange
        if not is_serving:
            copy_rows(out, t, choice.fixed, t, 1)
        if is_serving != handover.is_serving or (is_serving and handover.is_renewed):
            for s in range(len(choice.step)):
                choice.step[s] = (out[t - 1, s] if t else choice.last[0, s]) - out[t, s]
            handover.n_fading = choice.fade
        handover.is_serving, handover.is_renewed = is_serving, False
        if handover.n_fading:
            share = np.float32(handover.n_fading / choice.fade)
            for regions in lanes.groups(len(choice.step)):
                out[t, regions] += share * choice.step[regions]
            handover.n_fading -= 1
    if piece.length:
        copy_rows(choice.last, 0, out, piece.length - 1, 1)
    return GO_ON
