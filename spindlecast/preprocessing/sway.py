"""Finds an electrode that has come loose and sways, which would pass for slow waves.

A slow wave is wide, so a neighbour explains most of it. A loose electrode's sway is its own.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.preprocessing.grid import STEPS_A_SECOND, grid_second

SECONDS = 6  # that one look rests on
N_NEIGHBOURS, FEWEST = 6, 3
# What no neighbour explains is over so many times the size that it has at the neighbours, larger than their whole
# signal, and over this share of the electrode's own power.
SWAYS, STEADY, UNEXPLAINED = 3.0, 2.0, 0.4
BESIDE_EYES = 2.0  # times those, at an electrode that has the eyes' movements to itself
LOOKS, MENDED_LOOKS = 3, 20  # in a row, for an electrode to be left out; and to be taken back


class _Neighbours(NamedTuple):
    """Among the electrodes that have a good signal."""

    members: Array  # (n_members,): their numbers
    near: Array  # (n_members, n_near): indices into those


class Sway:
    """It changes its mind only at whole seconds of samples, where the pipeline cuts its chunks.

    columns: those of the EEG. places: (n_columns, 3), NaN where unknown. beside_eyes: a mask of those columns.
    loose: the names of those that are left out. notes: words for the user; the caller takes them out.
    """

    def __init__(self, names: Sequence[str], columns: Array, places: Array, beside_eyes: Array, sfreq: float) -> None:
        self._names, self._columns, self._second = names, columns, grid_second(sfreq)
        self._distances = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=2), nan=1e3)
        np.fill_diagonal(self._distances, np.inf)
        self._leeway = np.where(beside_eyes, BESIDE_EYES, 1.0)
        self._samples = np.empty((self._second, len(columns)), np.float32)
        self._is_good = np.ones(len(columns), bool)  # throughout the present second
        self._seconds: deque[tuple[Array, Array]] = deque(maxlen=SECONDS)  # the means of each step, and `_is_good`
        self._neighbours = _Neighbours(np.empty(0, int), np.empty((0, 0), int))
        self._looks, self._is_loose = np.zeros(len(columns), int), np.zeros(len(columns), bool)
        self._seen, self._was_told = 0, set[str]()
        self.loose: list[str] = []
        self.notes: list[str] = []

    def push(self, sensors: Array, good: Array) -> None:
        """Take a chunk, and clear `good` for the loose electrodes."""
        start, self._seen = self._seen % self._second, self._seen + len(sensors)
        self._samples[start : start + len(sensors)] = sensors.take(self._columns, 1)
        if not good.all():
            self._is_good &= good.take(self._columns, 1).all(0)
        if self.loose:
            good[:, self._columns[self._is_loose]] = False
        if self._seen % self._second:
            return
        self._seconds.append((self._samples.reshape(STEPS_A_SECOND, -1, len(self._columns)).mean(1), self._is_good))
        self._is_good = np.ones(len(self._columns), bool)
        if len(self._seconds) == SECONDS:
            self._look()

    def _look(self) -> None:
        means, is_good = zip(*self._seconds, strict=True)
        members = np.flatnonzero(2 * np.sum(is_good, 0) >= SECONDS)
        if len(members) < FEWEST:
            return
        if not np.array_equal(members, self._neighbours.members):
            order = self._distances[np.ix_(members, members)].argsort(1, kind="stable")
            self._neighbours = _Neighbours(members, order[:, : min(N_NEIGHBOURS, len(members) - 1)])
        was_loose = self._is_loose[members]
        limits = np.where(was_loose, STEADY, SWAYS) * self._leeway[members]
        sways = swaying(np.concatenate(means).T[members], self._neighbours.near, limits)
        if 3 * (was_loose.sum() + 1) > len(members):  # too few would be left to judge another by
            sways &= was_loose
        self._looks[members] = (self._looks[members] + 1) * (sways != was_loose)
        turned = members[self._looks[members] >= np.where(was_loose, MENDED_LOOKS, LOOKS)]
        if len(turned):
            self._turn(turned)

    def _turn(self, electrodes: Array) -> None:
        self._is_loose[electrodes] ^= True
        self._looks[electrodes] = 0
        self.loose = [self._names[column] for column in self._columns[self._is_loose].tolist()]
        for name in self.loose:
            if name not in self._was_told:
                self._was_told.add(name)
                self.notes.append(
                    f"{name} sways slowly, unlike its neighbours, and seems to have come loose. It is left out "
                    "whenever it does so. Mend the electrode if you can."
                )


def swaying(signals: Array, near: Array, limits: Array) -> Array:
    """A mask of the electrodes. signals: (n, n_steps). near: (n, n_near), each one's neighbours. limits: as `SWAYS`."""
    signals = signals - signals.mean(1, keepdims=True)
    electrodes, powers = np.arange(len(signals)), np.square(signals).sum(1) + 1e-20
    products = np.einsum("et,ent->en", signals, signals[near])
    best = (products**2 / powers[near]).argmax(1)
    partners = near[electrodes, best]
    rests = signals - signals[partners] * (products[electrodes, best] / powers[partners])[:, None]
    sways = _stands_out(np.square(rests).sum(1), powers, near, limits)
    if sways.any():  # by the median too, since one K-complex or blink can rule the mean
        sways &= _stands_out(np.median(np.square(rests), 1), np.median(np.square(signals), 1), near, limits)
    return sways


def _stands_out(rests: Array, powers: Array, near: Array, limits: Array) -> Array:
    middle = near.shape[1] // 2
    near_rests, near_powers = np.sort(np.array([rests, powers])[:, near])[:, :, middle]
    return rests > np.max([limits**2 * near_rests, (limits / SWAYS) ** 2 * near_powers, UNEXPLAINED * powers], 0)
