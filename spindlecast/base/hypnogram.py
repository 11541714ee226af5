"""The course of the sleep stages over a recording."""

from collections.abc import Iterable, Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.stages import STAGES, UNSCORED, stage_named

SAME_TIME_S = 1e-3


class Hypnogram:
    """Scored sleep stages. Time that no span covers is unscored, and is not searched.

    Parameters
    ----------
    spans : iterable of (float, float, str)
        The onset and duration of each stage, in seconds from the first sample, and its name. Of two that overlap, the
        later onset holds, and the earlier goes on after it.

    Attributes
    ----------
    edges : ndarray of float
        The times at which the stage changes, in seconds.
    stages : ndarray of str
        The stage that holds from each of those times on.

    Examples
    --------
    >>> from spindlecast import Hypnogram
    >>> hypnogram = Hypnogram.from_epochs(["W", "N1", "N2", "N2"], epoch=30)
    >>> hypnogram.stage_at([10, 70, 500]).tolist()
    ['W', 'N2', '?']
    """

    def __init__(self, spans: Iterable[tuple[float, float, str]]) -> None:
        edges, stages = [-np.inf], [UNSCORED]
        unfinished: list[tuple[float, str]] = []  # the end and the stage of each; the last one holds

        def turn(time: float, stage: str) -> None:
            if time < edges[-1] + SAME_TIME_S:
                del edges[-1], stages[-1]
            edges.append(time)
            stages.append(stage)

        def finish(until: float) -> None:
            while unfinished and (end := unfinished[-1][0]) <= until:
                while unfinished and unfinished[-1][0] < end + SAME_TIME_S:
                    unfinished.pop()
                turn(end, unfinished[-1][1] if unfinished else UNSCORED)

        for onset, duration, name in sorted(spans, key=lambda span: (span[0], -span[1])):
            stage = stage_named(name)
            if stage is None:
                raise InputError(f"{name!r} is not a sleep stage. Use {', '.join(STAGES)}, or {UNSCORED} for unscored.")
            if not (np.isfinite(onset + duration) and duration > 0):
                raise InputError(f"The stage at {onset:g} s lasts {duration:g} s. Give an onset and a positive length.")
            finish(onset)
            turn(onset, stage)
            unfinished.append((onset + duration, stage))
        finish(np.inf)
        self.edges, self.stages = np.array(edges), np.array(stages)

    @classmethod
    def from_epochs(cls, stages: Sequence[str], epoch: float = 30.0, offset: float = 0.0) -> "Hypnogram":
        """Make a hypnogram from one stage for each epoch.

        Parameters
        ----------
        stages : sequence of str
            The names of the stages, such as "N2".
        epoch : float, default 30.0
            The length of an epoch, in seconds.
        offset : float, default 0.0
            The seconds from the first sample to the first epoch.

        Returns
        -------
        Hypnogram
            The stages.
        """
        return cls((offset + index * epoch, epoch, stage) for index, stage in enumerate(stages))

    @property
    def end(self) -> float:
        """The time in seconds at which the last span ends."""
        return max(float(self.edges[-1]), 0.0)

    def stage_at(self, times: Array) -> Array:
        """Look up the stage at some times.

        Parameters
        ----------
        times : array of float
            Seconds from the first sample.

        Returns
        -------
        ndarray of str
            The name of the stage at each, or "?" where none is scored.
        """
        return self.stages[np.searchsorted(self.edges, times, side="right") - 1]


def spans_of(hypnogram: Hypnogram) -> list[tuple[float, float, str]]:
    """The onset, duration and stage of each unbroken stretch of one stage."""
    firsts = np.flatnonzero(hypnogram.stages[1:] != hypnogram.stages[:-1]) + 1
    edges = hypnogram.edges[firsts]
    spans = zip(edges[:-1].tolist(), np.diff(edges).tolist(), hypnogram.stages[firsts][:-1].tolist(), strict=True)
    return [span for span in spans if span[2] != UNSCORED]


def corrected(hypnogram: Hypnogram, spans: Iterable[tuple[float, float, str]]) -> Hypnogram:
    """With these stages in place of its own. Of two for one time, the later in the list holds."""
    spans = list(spans)
    edges = np.unique([*hypnogram.edges[1:], *(time for onset, length, _ in spans for time in (onset, onset + length))])
    middles = (edges[1:] + edges[:-1]) / 2
    stages = hypnogram.stage_at(middles).astype(object)
    for onset, length, stage in spans:
        stages[(onset < middles) & (middles < onset + length)] = stage
    return Hypnogram(zip(edges[:-1].tolist(), np.diff(edges).tolist(), stages, strict=True))
