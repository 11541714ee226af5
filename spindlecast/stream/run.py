"""One run as its outputs see it: what it is, and how far it has come."""

import secrets
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from spindlecast import __version__
from spindlecast.block import Block
from spindlecast.messages import Event, Message, Spindle
from spindlecast.options import Options
from spindlecast.pipeline import Pipeline
from spindlecast.stream.broker import Address, without_login
from spindlecast.summary import why_empty


def new_run_id() -> str:
    return f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@dataclass(eq=False)
class Run:
    """source: what run.json says of the input. notes: all that the user has been told, which may still grow.

    clock: the LSL clock, for live runs. silent: whether a live stream has stopped.
    """

    id: str
    options: Options
    pipeline: Pipeline
    source: dict[str, Any]
    notes: Sequence[str]
    broker: Address | None = None
    clock: Callable[[], float] | None = None
    silent: Callable[[], bool] = lambda: False
    started: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    ended: str | None = None
    lag: float | None = None
    drops: int = 0
    unsent: int = 0
    spindles: Counter[tuple[str, str]] = field(default_factory=Counter)  # by modality and band
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    _lsl_start: float | None = None

    @property
    def newest(self) -> float:
        """The time of the newest sample."""
        return max(round(self.pipeline.time - 1 / self.source["sfreq"], 6), 0.0)

    def note(self, block: Block | None, messages: list[Message]) -> None:
        """Keep count, after the pipeline has taken a block."""
        if block is not None:
            self.drops += block.gap
            if self.clock is not None and block.stamp is not None:
                self._lsl_start, self.lag = block.stamp - self.newest, round(max(self.clock() - block.stamp, 0.0), 4)
        for message in messages:
            if isinstance(message, Spindle | Event):
                (self.spindles if isinstance(message, Spindle) else self.events)[message.modality, message.band] += 1

    def lsl_time(self, time: float) -> float | None:
        """A recent sample's time on this machine's LSL clock. Anchored at the newest block, it does not drift."""
        return None if self._lsl_start is None else round(self._lsl_start + time, 6)

    @property
    def head(self) -> str | None:
        return self.pipeline.heads[0].source if self.pipeline.heads else None

    def positions(self) -> list[Any] | None:
        return self.pipeline.heads[0].positions.astype(float).round(1).tolist() if self.pipeline.heads else None

    def searches(self) -> dict[str, tuple[str, str]]:
        """Each modality and band, by the words for it."""
        modalities = list(self.pipeline.modalities)
        pairs = [(modality, band) for modality in modalities for band in self.options.band]
        return {" ".join(pair) if len(modalities) > 1 else pair[1]: pair for pair in pairs}

    def description(self) -> dict[str, Any]:
        """The content of run.json."""
        pipeline, seconds = self.pipeline, self.pipeline.seconds
        settings = self.options.model_dump(mode="json")
        return {
            "version": __version__,
            "run": self.id,
            "started": self.started,
            "ended": self.ended,
            "settings": settings | {"broker": settings["broker"] and without_login(settings["broker"])},
            "input": self.source | {"lost_samples": self.drops},
            "head": self.head,
            "broker": {"url": str(self.broker), "unsent_events": self.unsent} if self.broker else None,
            "time": {"total": round(pipeline.time, 3), "judged": seconds.pop("detecting"), "not_judged": seconds},
            "modalities": {
                modality: {
                    "sensors": list(pipeline.modalities[modality]),
                    "spindles": {band: self.spindles[modality, band] for band in self.options.band},
                    "events": {band: self.events[modality, band] for band in self.options.band},
                    "site_judged": judged,
                }
                for modality, judged in pipeline.judged.items()
            },
            "notes": [*self.notes, *([why_empty(pipeline.seconds)] if self.ended and not self.spindles else [])],
            "sites": list(pipeline.sites),
            "site_units": list(pipeline.units),
            "site_positions": self.positions(),
        }
