"""The run folder as an output of the loop. It has a queue of its own, so the disk holds nothing up."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from spindlecast.base.messages import Message
from spindlecast.base.worker import Worker
from spindlecast.runs.baselines import FILE_NAME
from spindlecast.runs.folder import RunWriter
from spindlecast.stream.run import Run

DESCRIBE_EVERY_S = 10.0
REPLAY_BACKLOG = 100
HUNG_S, FAILED_S = 2.0, 10.0  # the log has failed while a write takes longer than the first, and so long after an error


class FolderSink:
    def __init__(self, run: Run, path: Path, warn: Callable[[str], None]) -> None:
        self._run, self._path, self._warn = run, path, warn
        self._described = 0.0

    @property
    def complete(self) -> bool:
        return not self._worker.lost

    async def open(self) -> None:
        protocol = self._run.pipeline.protocol
        self._writer = RunWriter(self._path, protocol.seed if protocol and protocol.blind else None)
        self._worker = worker = Worker("run folder", self._failed)
        self._run.lease.watch("log failed", lambda: worker.busy_for > HUNG_S or worker.failed_ago < FAILED_S)
        self._describe()

    def take(self, messages: list[Message]) -> None:
        if messages:
            self._worker.submit(partial(self._writer.write, messages))
        if time.monotonic() - self._described > DESCRIBE_EVERY_S:
            self._describe()

    async def catch_up(self) -> None:
        await self._worker.drain(REPLAY_BACKLOG)

    async def close(self) -> None:
        self._describe()
        self._worker.submit(partial(self._run.pipeline.baselines().save, self._path / FILE_NAME))
        self._worker.submit(self._writer.close)
        await asyncio.to_thread(self._worker.close)

    def _describe(self) -> None:
        self._described = time.monotonic()
        self._worker.submit(partial(self._writer.describe, self._run.description()))

    def _failed(self, error: Exception) -> None:
        self._warn(
            f"ROWS ARE BEING LOST: {self._path} cannot be written ({error}). Detection goes on, but no trigger "
            "is sent without its row. Free some space."
        )
