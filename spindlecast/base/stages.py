"""Sleep stages, and their course over a recording."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError

STAGES = ("W", "N1", "N2", "N3", "R")
UNSCORED = "?"
SAME_TIME_S = 1e-3

_SPELLINGS = {
    "W": "w wk wach wake awake wakefulness s0",
    "N1": "n1 s1 nrem1 nonrem1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nr2 nrem nonrem",  # the NREM of rodents is not divided
    "N3": "n3 n4 s3 s4 nrem3 nrem4 nonrem3 nonrem4 nr3 nr4 sws",
    "R": "r rem",
    UNSCORED: "? u unscored unknown undefined na m mt movement movementtime a art artifact artefact",
}
_STAGE_OF = {spelling: stage for stage, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def stage_named(text: str) -> str | None:
    """The stage that a name such as "n2", "Sleep stage 2" or "Stage 2 sleep|2" means; None for any other text.

    A bare number is no name, because scoring systems number the stages differently.
    """
    words = re.sub(r"[^a-z0-9?]", "", text.lower().split("|")[0].removeprefix("sro:"))
    core = words.replace("sleep", "").replace("stage", "")
    return _STAGE_OF.get(f"s{core}" if core.isdigit() and "stage" in words else core)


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
