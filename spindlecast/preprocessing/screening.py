"""Finds the channels that are noisy or bridged from the start, which no comparison with their own past can show."""

from collections.abc import Callable, Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.preprocessing.contact import Concerned
from spindlecast.preprocessing.conveyor import NEVER, Alarm, Bundle, Piece, alarm_station

SECONDS = 6  # that one verdict rests on
N_NEIGHBOURS, FEWEST, FEWEST_FOR_BRIDGES, MOST_FOR_BRIDGES = 6, 4, 8, 512  # channels of one type
# Noisy: so many times as rough as its neighbours, and unlike them all. One that is only in another unit is like them.
NOISY, MENDED, ALIKE = 4.0, 2.5, 0.6
BRIDGED = 0.02  # the power of two channels' difference, over that of the median channel with its nearest


def roughness(samples: Array) -> Array:
    """Each channel's median step from one sample to the next. Bursts and slow waves hardly move it."""
    return np.median(np.abs(np.diff(samples, axis=0)), axis=0)


def noisy_channels(samples: Array, places: Array, ratio: float = NOISY) -> list[int]:
    """samples: (n_samples, n_channels) of one type, low-passed. places: (n_channels, 3), NaN where unknown."""
    sizes = roughness(samples)
    if (sizes > 0).sum() < FEWEST:
        return []
    steps, found = np.diff(samples, axis=0), []
    suspects = np.flatnonzero(sizes > ratio / 2 * np.median(sizes[sizes > 0]))
    for channel in suspects.tolist():
        others = np.flatnonzero((sizes > 0) & (np.arange(len(sizes)) != channel))
        distances = np.linalg.norm(places[others] - places[channel], axis=1)
        near = others[np.argsort(distances)[:N_NEIGHBOURS]] if np.isfinite(distances).sum() >= N_NEIGHBOURS else others
        if sizes[channel] <= ratio * np.median(sizes[near]):
            continue
        # An average reference hands its noise to all others, upside down. So a likeness counts only if it is the
        # right way up, or if it remains without what all have in common.
        common = np.median(steps[:, others], axis=1, keepdims=True) * (len(sizes) >= FEWEST_FOR_BRIDGES)
        upright = _correlations(steps[:, [channel]], steps[:, near]).max()
        if max(upright, np.abs(_correlations(steps[:, [channel]] - common, steps[:, near] - common)).max()) < ALIKE:
            found.append(channel)
    return found


def _correlations(one: Array, others: Array) -> Array:
    return one[:, 0] @ others / (np.linalg.norm(one) * np.linalg.norm(others, axis=0) + 1e-30)


def bridged_pairs(samples: Array) -> list[tuple[int, int]]:
    """Electrodes that gel has joined, and that so carry one signal. samples: as above."""
    live = np.flatnonzero(roughness(samples) > 0)
    if not FEWEST_FOR_BRIDGES <= len(live) <= MOST_FOR_BRIDGES:
        return []
    steps = np.diff(samples[:, live].astype(float), axis=0)
    products = steps.T @ steps
    differences = products.diagonal() + products.diagonal()[:, None] - 2 * products
    np.fill_diagonal(differences, np.inf)
    first, second = np.nonzero(np.triu(differences < BRIDGED * np.median(differences.min(1))))
    return list(zip(live[first].tolist(), live[second].tolist(), strict=True))


class Screening:
    """Judges the first seconds of sound signal. A noisy channel then counts as bad, until it has been mended.

    It changes its mind only at whole seconds. time: gives the seconds that have passed at the end of a piece.
    changed: is called after each verdict. noisy: a mask of the channels.
    """

    def __init__(
        self, channels: Bundle, names: Sequence[str], types: Sequence[str], places: Array,
        time: Callable[[Piece], float], tell: Tell, changed: Callable[[], None],
    ) -> None:  # fmt: skip
        self._channels, self._names, self._places, self._time = channels, names, places, time
        groups = {kind: np.flatnonzero(np.array(types) == kind) for kind in ("eeg", "mag", "grad")}
        self._groups = {kind: group for kind, group in groups.items() if len(group) >= FEWEST}
        self._second = Bundle(channels.values.copy(), channels.good.copy())
        self._seconds: list[Array] = []
        self._is_first = True
        self.is_over, self.noisy = not self._groups, np.zeros(len(names), bool)
        self._tell, self._changed, self._concerned = tell, changed, Concerned("noisy", names, tell)
        self._alarm = Alarm(due=NEVER if self.is_over else 0)
        self.station = alarm_station(self._alarm, self._take)

    def _take(self, piece: Piece, stop: int) -> None:
        """Keep a piece, and call the noisy channels bad in it."""
        (samples, sound), good = self._second, self._channels.good[:stop]
        rows = slice(piece.first % len(samples), piece.first % len(samples) + stop)
        samples[rows], sound[rows] = self._channels.values[:stop], good
        good &= ~self.noisy
        if not piece.ends_second:
            return
        if sound.all(0).mean() > 0.5:
            self._seconds.append(samples * sound.all(0))
        if len(self._seconds) == SECONDS:
            self._judge(self._time(piece))

    def finish(self, time: float) -> None:
        """The input has ended. Judge by less, if there has been no verdict yet."""
        if self._is_first and self._seconds:
            self._judge(time)

    def _judge(self, time: float) -> None:
        samples, self._seconds = np.concatenate(self._seconds), []
        noisy = np.zeros_like(self.noisy)
        for group in self._groups.values():
            found = noisy_channels(samples[:, group], self._places[group], NOISY if self._is_first else MENDED)
            noisy[group[found]] = True
        self.noisy[:] = noisy if self._is_first else self.noisy & (noisy | (roughness(samples) == 0))
        self._concerned.renew(self.noisy, time, lasted=time)
        if self._is_first and "eeg" in self._groups:
            self._look_for_bridges(samples, self._groups["eeg"])
        self._is_first, self.is_over = False, not self.noisy.any()
        self._alarm.due = NEVER if self.is_over else 0
        self._changed()

    def _look_for_bridges(self, samples: Array, eeg: Array) -> None:
        pairs = [(self._names[eeg[one]], self._names[eeg[other]]) for one, other in bridged_pairs(samples[:, eeg])]
        if pairs:
            words = listed([" with ".join(pair) for pair in pairs])
            cause = f"These electrodes seem bridged, which blurs the labels near them: {words}."
            names = tuple(dict.fromkeys(name for pair in pairs for name in pair))
            self._tell(Finding("bridged", cause, "Dry the skin between them.", names))
