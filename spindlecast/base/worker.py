"""A thread with a bounded queue, for output that can block: the disk and the terminal."""

import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

MOST_JOBS = 100_000


class Worker:
    """Runs jobs in order. `lost` counts those that failed or found the queue full; `on_error` hears of the first."""

    def __init__(self, name: str, on_error: Callable[[Exception], None]) -> None:
        self._jobs: queue.Queue[Callable[[], object] | None] = queue.Queue(MOST_JOBS)
        self._on_error = on_error
        self.lost = 0
        self._began, self._failed = math.inf, -math.inf
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def busy_for(self) -> float:
        """The seconds that the present job has taken."""
        return max(time.monotonic() - self._began, 0.0)

    @property
    def failed_ago(self) -> float:
        return time.monotonic() - self._failed

    def submit(self, job: Callable[[], object]) -> None:
        try:
            self._jobs.put_nowait(job)
        except queue.Full:
            self._fail(OSError("it does not keep up"))

    async def drain(self, backlog: int) -> None:
        """For replays, which can afford to wait."""
        if self._jobs.qsize() > backlog:
            import asyncio  # every command imports this module, and few need asyncio

            await asyncio.to_thread(self._jobs.join)

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            self._began = time.monotonic()
            try:
                job()
            except Exception as error:
                self._fail(error)
            self._began = math.inf
            self._jobs.task_done()

    def _fail(self, error: Exception) -> None:
        self.lost, self._failed = self.lost + 1, time.monotonic()
        if self.lost == 1:
            with suppress(OSError):
                self._on_error(error)
