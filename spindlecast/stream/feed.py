"""A thread that reads blocks and hands them to the asyncio loop."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from spindlecast.base.block import Block
from spindlecast.stream.lull import wake

LIVE_BYTES, FILE_BYTES = 512 << 20, 4 << 20


class Feed:
    """Reads from the moment it is made, so a live stream loses nothing while a head is built.

    When the queue is full a file waits. A live stream cannot: its newest samples are dropped and become a gap.
    stop: set it to end the reading. Whatever makes the blocks should watch it too.
    """

    def __init__(self, blocks: Iterable[Block], stop: threading.Event, live: bool) -> None:
        self.stop, self.live = stop, live
        self._queue: deque[Block] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._done = False
        self._error: BaseException | None = None
        self._waiter: tuple[asyncio.AbstractEventLoop, asyncio.Future[None]] | None = None
        self._thread = threading.Thread(target=self._read, args=(blocks,), name="feed", daemon=True)
        self._thread.start()

    async def get(self) -> Block | None:
        """The next block, or None at the end. The reader's error is raised here, after its last block."""
        if self._queue:
            await asyncio.sleep(0)  # a backlog must not starve the other tasks
        while True:
            with self._changed:
                if self._queue and (self.live or not self.stop.is_set()):
                    self._bytes -= self._queue[0].data.nbytes
                    self._changed.notify()
                    return self._queue.popleft()
                if self._error:
                    raise self._error
                if self._done or self._queue:
                    return None
                loop = asyncio.get_running_loop()
                self._waiter = loop, (arrived := loop.create_future())
            await arrived

    def close(self) -> None:
        self.stop.set()
        with self._changed:
            self._changed.notify()
        self._thread.join(timeout=5)

    def _read(self, blocks: Iterable[Block]) -> None:
        dropped, error = 0, None
        try:
            for block in blocks:
                with self._changed:
                    if self.live and self._bytes > LIVE_BYTES:
                        dropped += block.gap + block.data.shape[1]
                        continue
                    if not self.live:
                        self._changed.wait_for(lambda: self._bytes <= FILE_BYTES or self.stop.is_set())
                    self._queue.append(replace(block, gap=block.gap + dropped) if dropped else block)
                    self._bytes, dropped = self._bytes + block.data.nbytes, 0
                    self._wake()
                if self.stop.is_set() and not self.live:
                    break
        except BaseException as caught:
            error = caught
        with self._changed:
            self._done, self._error = True, error
            self._wake()

    def _wake(self) -> None:
        if self._waiter:
            (loop, arrived), self._waiter = self._waiter, None
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(wake, arrived)


def paced(
    blocks: Iterable[Block], sfreq: float, speed: float, stop: threading.Event, at_once: float = 0.0
) -> Iterator[Block]:
    """Each block at the moment its last sample would be recorded, at `speed` times real time.

    at_once: the first so many seconds come without waiting.
    """
    start, count = time.monotonic() - at_once / speed, 0
    for block in blocks:
        count += block.gap + block.data.shape[1]
        if stop.wait(max(start + count / sfreq / speed - time.monotonic(), 0)):
            return
        yield block


def limited(blocks: Iterable[Block], n_samples: int | None) -> Iterator[Block]:
    """The first `n_samples`, gaps included; None for all."""
    if n_samples is None:
        yield from blocks
        return
    for block in blocks:
        gap = min(block.gap, n_samples)
        size = min(block.data.shape[1], n_samples - gap)
        n_samples -= gap + size
        yield block if size == block.data.shape[1] and gap == block.gap else replace(block.cut(0, size), gap=gap)
        if not n_samples:
            return
