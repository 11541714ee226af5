"""Gives the replay of a run that run's notes, each at its time."""

from collections import deque

from spindlecast.base.messages import Message, Remark
from spindlecast.stream.run import Run


class RepeatedNotes:
    """A sink of the loop. waiting: in their order; the parts of a resumed run share it."""

    def __init__(self, run: Run, waiting: deque[Remark]) -> None:
        self._run, self._waiting = run, waiting

    async def open(self) -> None:
        pass

    def take(self, messages: list[Message]) -> None:
        pass

    async def catch_up(self) -> None:
        while self._waiting and self._waiting[0].time <= self._run.pipeline.time:
            self._run.post(self._waiting.popleft())

    async def close(self) -> None:
        pass
