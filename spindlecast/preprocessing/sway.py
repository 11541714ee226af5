"""Finds an electrode that has come loose and sways, which would pass for slow waves.

A slow wave is wide, so a neighbour explains most of it. A loose electrode's sway is its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.findings import Tell
from spindlecast.preprocessing.contact import Concerned
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_second

SECONDS = 6  # that one look rests on
N_NEIGHBOURS, FEWEST = 6, 3
# What no neighbour explains is over so many times the size that it has at the neighbours, larger than their whole
# signal, and over this share of the electrode's own power.
SWAYS, STEADY, UNEXPLAINED = 3.0, 2.0, 0.4
BESIDE_EYES = 2.0  # times those, at an electrode that has the eyes' movements to itself
LOOKS, MENDED_LOOKS = 3, 20  # in a row, for an electrode to be left out; and to be taken back
REST, WHOLE = range(2)


class _Neighbours(NamedTuple):
    """Among the electrodes that have a good signal."""

    members: Array  # (n_members,): their numbers
    near: Array  # (n_members, n_near): indices into those


class Sway:
    """It changes its mind only at whole seconds of samples, where the pipeline cuts its chunks.

    columns: those of the EEG. places: (n_columns, 3), NaN where unknown. beside_eyes: a mask of those columns.
    loose: the names of those that are left out. excused: a mask of all channels; those are not judged.
    """

    def __init__(
        self, names: Sequence[str], columns: Array, places: Array, beside_eyes: Array, sfreq: float, tell: Tell
    ) -> None:
        self._names, self._columns, self._second = names, columns, grid_second(sfreq)
        self._distances = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=2), nan=1e3)
        np.fill_diagonal(self._distances, np.inf)
        self._leeway = np.where(beside_eyes, BESIDE_EYES, 1.0)
        self._limits = SWAYS * self._leeway
        self._samples = np.empty((self._second, len(columns)), np.float32)
        self._sums = np.zeros((len(columns), SECONDS, STEPS_A_SECOND))  # of each step, in a ring of seconds
        self._was_good = np.ones((SECONDS, len(columns)), bool)  # throughout each of those
        self._neighbours = _Neighbours(np.empty(0, int), np.empty((0, 0), int))
        self._looks, self._is_loose = np.zeros(len(columns), int), np.zeros(len(columns), bool)
        self._seen, self._concerned = 0, Concerned("loose", [names[column] for column in columns], tell)
        self.loose: list[str] = []
        self.excused = np.zeros(len(names), bool)

    def push(self, sensors: Array, good: Array, time: float) -> None:
        """Take a chunk that ends at this time, and clear `good` for the loose electrodes."""
        second, start = divmod(self._seen, self._second)
        self._seen += len(sensors)
        if start == 0:
            self._was_good[second % SECONDS] = True
        self._samples[start : start + len(sensors)] = sensors.take(self._columns, 1)
        if not good.all():
            self._was_good[second % SECONDS] &= good.take(self._columns, 1).all(0)
        if self.loose:
            good[:, self._columns[self._is_loose]] = False
        if self._seen % self._second:
            return
        self._sums[:, second % SECONDS] = self._samples.reshape(STEPS_A_SECOND, -1, len(self._columns)).sum(1).T
        if second + 1 >= SECONDS:
            self._look(time)

    def _look(self, time: float) -> None:
        has_signal = self._sums[:, :, 0].any(1)  # which the amplifier's own reference has not
        (members,) = ((self._was_good.sum(0) >= SECONDS / 2) & has_signal & ~self.excused[self._columns]).nonzero()
        if len(members) < FEWEST:
            return
        if members.tobytes() != self._neighbours.members.tobytes():
            order = self._distances[np.ix_(members, members)].argsort(1, kind="stable")
            self._neighbours = _Neighbours(members, order[:, : min(N_NEIGHBOURS, len(members) - 1)].copy())
        sways = swaying(self._sums[members].reshape(len(members), -1), self._neighbours.near, self._limits[members])
        if self.loose or sways.any() or self._looks.any():
            self._count(members, sways, time)

    def _count(self, members: Array, sways: Array, time: float) -> None:
        """Count the looks in a row that go against what holds of each electrode."""
        was_loose = self._is_loose[members]
        if 3 * (was_loose.sum() + 1) > len(members):  # too few would be left to judge another by
            sways &= was_loose
        self._looks[members] = (self._looks[members] + 1) * (sways != was_loose)
        turned = members[self._looks[members] >= np.where(was_loose, MENDED_LOOKS, LOOKS)]
        if len(turned):
            self._turn(turned, time)

    def _turn(self, electrodes: Array, time: float) -> None:
        self._is_loose[electrodes] ^= True
        self._looks[electrodes] = 0
        self._limits = np.where(self._is_loose, STEADY, SWAYS) * self._leeway
        self.loose = [self._names[column] for column in self._columns[self._is_loose].tolist()]
        self._concerned.renew(self._is_loose, time, SECONDS)


def swaying(signals: Array, near: Array, limits: Array) -> Array:
    """A mask of the electrodes. signals: (n, n_steps). near: (n, n_near), each one's neighbours. limits: as `SWAYS`."""
    rests, powers, sways = np.empty_like(signals), np.empty((2, len(signals))), np.ones(len(signals), np.bool_)
    _unexplained(signals, near, rests, powers)
    if _stand_out(powers, near, limits, sways):  # by the median too, since one K-complex or blink can rule the mean
        _stand_out(np.median(np.square([rests, signals]), 2), near, limits, sways)
    return sways


@kernel()
def _unexplained(signals: Array, near: Array, rests: Array, powers: Array) -> None:
    """Centre the signals. Write what each one's best neighbour leaves of it, and to `powers` (2, n) those of both."""
    n_electrodes, n_steps = signals.shape
    for e in range(n_electrodes):
        total = squares = 0.0
        for t in range(n_steps):
            total += signals[e, t]
        for t in range(n_steps):
            signals[e, t] -= total / n_steps
            squares += signals[e, t] ** 2
        powers[WHOLE, e] = squares + 1e-20
    for e in range(n_electrodes):
        partner, factor, explained = e, 0.0, 0.0
        for other in near[e]:
            product = 0.0
            for t in range(n_steps):
                product += signals[e, t] * signals[other, t]
            if product**2 / powers[WHOLE, other] > explained:
                partner, factor, explained = other, product / powers[WHOLE, other], product**2 / powers[WHOLE, other]
        powers[REST, e] = powers[WHOLE, e] - explained
        for t in range(n_steps):
            rests[e, t] = signals[e, t] - factor * signals[partner, t]


@kernel()
def _stand_out(powers: Array, near: Array, limits: Array, sways: Array) -> bool:
    """Clear `sways` where an electrode does not stand out from most of its neighbours. Returns whether any does."""
    any_sways = False
    for e in range(len(sways)):
        rest, over_rests, over_wholes = powers[REST, e], 0, 0
        for other in near[e]:
            over_rests += rest > limits[e] ** 2 * powers[REST, other]
            over_wholes += rest > (limits[e] / SWAYS) ** 2 * powers[WHOLE, other]
        sways[e] &= 2 * min(over_rests, over_wholes) > near.shape[1] and rest > UNEXPLAINED * powers[WHOLE, e]
        any_sways |= sways[e]
    return any_sways
