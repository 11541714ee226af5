"""The asyncio loop. It only moves data: blocks from a feed into the pipeline, and messages on to the sinks."""

import asyncio
import gc
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from threadpoolctl import threadpool_limits

from spindlecast.engine.locating import Unlocated
from spindlecast.stream.feed import Feed
from spindlecast.stream.interrupts import stop_on_signal
from spindlecast.stream.router import Router, Sink
from spindlecast.stream.run import Run

LIVE_BACKLOG, REPLAY_BACKLOG = 500, 4  # events that may wait to be located
WATCH_S, SWITCH_S = 0.05, 0.0005


def conduct(run: Run, feed: Feed, sinks: Sequence[Sink], warn: Callable[[str], None]) -> None:
    """Run until the feed ends or is stopped. The sinks are closed whatever happens, in their order."""
    run.stopping, run.warn = feed.stop.is_set, warn
    # aiomqtt needs a selector loop, which is not the default on Windows.
    runner = asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)
    with stop_on_signal(feed.stop), _undisturbed(), _threads_reporting_to(run), runner:
        runner.run(_conduct(run, feed, sinks))


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Keeps three things from holding up a block: BLAS threads, which spin after each call; the collector's walk over
    all that has been imported; and other threads, which may otherwise keep the interpreter for 5 ms.
    """
    interval = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(SWITCH_S)
    try:
        with threadpool_limits(1):
            yield
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()


@contextmanager
def _threads_reporting_to(run: Run) -> Iterator[None]:
    before = threading.excepthook
    threading.excepthook = lambda args: run.fail(getattr(args.thread, "name", "thread"), args.exc_value or Exception())
    try:
        yield
    finally:
        threading.excepthook = before


async def _conduct(run: Run, feed: Feed, sinks: Sequence[Sink]) -> None:
    async def watch() -> None:
        """A live stream that has stopped gives no block to act on."""
        while True:
            await run.lull.sleep(WATCH_S)
            try:
                run.uphold_lease()
            except Exception as error:
                run.fail("watch over the lease", error)

    async def locate() -> None:
        """Events take their turn on another thread, so that no onset waits for a search over patches."""
        while (unplaced := await unlocated.get()) is not None:
            try:
                event = await asyncio.to_thread(unplaced.locate)
            except Exception as error:
                run.fail("locator", error)
                event = unplaced.event
            try:
                router.deliver([event])
            except Exception as error:
                run.fail("output of events", error)

    router, opened = Router(run, sinks), list[Sink]()
    unlocated: asyncio.Queue[Unlocated | None] = asyncio.Queue(LIVE_BACKLOG if feed.live else REPLAY_BACKLOG)
    watching, locating = asyncio.create_task(watch()), asyncio.create_task(locate())
    try:
        for sink in sinks:
            await sink.open()
            opened.append(sink)
        run.begin(router.deliver)
        while (block := await feed.get()) is not None:
            for event in router.push(block):
                await unlocated.put(event)
            run.lull.begin()
            for sink in () if feed.live else sinks:
                await sink.catch_up()
        run.ended = "stopped" if feed.stop.is_set() else "finished"
    finally:
        run.ended = run.ended or "failed"
        watching.cancel()
        async with AsyncExitStack() as stack:
            for sink in reversed(opened):
                stack.push_async_callback(sink.close)
            await unlocated.put(None)
            await locating
            if len(opened) == len(sinks):
                router.deliver(run.pipeline.finish())
