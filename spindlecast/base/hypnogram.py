"""The course of the sleep stages over a recording."""

from collections.abc import Iterable, Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.stages import STAGES, UNSCORED, stage_named

SAME_TIME_S = 1e-3


class Hypnogram:
    """Scored stages. Time that no span covers is unscored, and is not searched.

    spans: (onset, duration, stage), in seconds from the first sample. Of two that overlap, the later onset holds, and
        the earlier goes on after it.
    edges, stages: from each of these times on, that stage holds.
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
        """One stage name for each `epoch` seconds, from `offset` seconds after the first sample on."""
        return cls((offset + index * epoch, epoch, stage) for index, stage in enumerate(stages))

    @property
    def end(self) -> float:
        """The time in seconds at which the last span ends."""
        return max(float(self.edges[-1]), 0.0)

    def stage_at(self, times: Array) -> Array:
        """The stage's name at each of these times."""
        return self.stages[np.searchsorted(self.edges, times, side="right") - 1]
