"""Lets the stager of a run that follows the clock work on a thread of its own, so that nothing waits for it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

# A job is waited for until so long after it was handed in. In real time its answer is asked for later than that, so
# only a sender that outruns the clock ever waits.
PATIENCE_S = 1.0

Result = TypeVar("Result")


class StagerThread:
    """A `Deferral`. One job runs at a time, and at most one more waits; so a stager that hangs holds no signal."""

    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []

    def __call__(self, job: Callable[[], Result]) -> Callable[[], Result]:
        future, deadline = Future[Result](), time.monotonic() + PATIENCE_S
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) < 2:
            thread = threading.Thread(target=_work, args=(job, future, *self._threads), name="stager", daemon=True)
            self._threads.append(thread)
            thread.start()
        return lambda: future.result(max(deadline - time.monotonic(), 0))


def _work(job: Callable[[], Result], future: Future[Result], earlier: threading.Thread | None = None) -> None:
    if earlier:
        earlier.join()
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
