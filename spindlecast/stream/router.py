"""Takes each block through the pipeline, and its messages through the last checks to the outputs."""

from collections.abc import Sequence
from typing import Protocol

from spindlecast.base.block import Block
from spindlecast.base.messages import Message
from spindlecast.engine.locating import Unlocated
from spindlecast.stream.dispatch import Dispatcher
from spindlecast.stream.run import Run


class Sink(Protocol):
    async def open(self) -> None: ...

    def take(self, messages: list[Message]) -> None:
        """Called after every block. It never waits."""

    async def catch_up(self) -> None:
        """Called between the blocks of a replay, which can wait."""

    async def close(self) -> None: ...


class Router:
    """All that the loop does with a block, without the waiting."""

    def __init__(self, run: Run, sinks: Sequence[Sink]) -> None:
        self._run, self._sinks = run, sinks
        self._dispatcher = Dispatcher(run.settings.protocol, run.warn_of_age)

    def push(self, block: Block) -> list[Unlocated]:
        """Gives the events that are still to be located."""
        self._run.uphold_lease()
        rows = self._run.pipeline.push_promptly(block)
        self._run.advance(block)
        self.deliver([row for row in rows if not isinstance(row, Unlocated)])
        return [row for row in rows if isinstance(row, Unlocated)]

    def deliver(self, messages: list[Message]) -> None:
        run = self._run
        if messages:
            now, allowed, deliverable = run.now(), run.may_send, run.broker_up()
            messages = [self._dispatcher.check(message, now, allowed, deliverable) for message in messages]
            run.count(messages)
        for sink in self._sinks:
            sink.take(messages)
