"""The asyncio loop. It only moves data: blocks from a feed into the pipeline, and messages on to the sinks."""

import asyncio
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from threadpoolctl import threadpool_limits

from spindlecast.block import Block
from spindlecast.locating import Unlocated
from spindlecast.messages import Message
from spindlecast.stream.dispatch import Dispatcher
from spindlecast.stream.feed import Feed
from spindlecast.stream.run import Run
from spindlecast.stream.signals import stop_on_signal
from spindlecast.stream.sinks import Sink

LIVE_BACKLOG, REPLAY_BACKLOG = 500, 4  # events that may wait to be located
WATCH_S, SWITCH_S = 0.1, 0.0005


def conduct(run: Run, feed: Feed, sinks: Sequence[Sink], warn: Callable[[str], None]) -> None:
    """Run until the feed ends or is stopped. The sinks are closed whatever happens, in their order."""
    # aiomqtt needs a selector loop, which is not the default on Windows.
    with stop_on_signal(feed.stop), _undisturbed(), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_conduct(run, feed, sinks, warn))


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


async def _conduct(run: Run, feed: Feed, sinks: Sequence[Sink], warn: Callable[[str], None]) -> None:
    def deliver(block: Block | None, messages: list[Message]) -> None:
        run.advance(block)
        if messages:
            now, deliverable = run.now(), run.broker_up()
            messages = [dispatcher.check(message, now, deliverable) for message in messages]
            run.count(messages)
        for sink in sinks:
            sink.take(messages)

    async def watch() -> None:
        """A live stream that has stopped gives no block to act on."""
        while True:
            await asyncio.sleep(WATCH_S)
            if run.lost() and run.pipeline.time:
                run.disarm("stream lost")

    async def locate() -> None:
        """Events take their turn on another thread, so that no onset waits for a search over dipoles."""
        while (event := await unlocated.get()) is not None:
            deliver(None, [await asyncio.to_thread(event.locate)])

    async def hand_over(event: Unlocated | None) -> None:
        putting = asyncio.create_task(unlocated.put(event))
        await asyncio.wait([putting, locating], return_when=asyncio.FIRST_COMPLETED)
        if locating.done():
            putting.cancel()
            locating.result()

    opened: list[Sink] = []
    dispatcher, watching = Dispatcher(run.options.protocol, run.rehearsal, warn), asyncio.create_task(watch())
    unlocated: asyncio.Queue[Unlocated | None] = asyncio.Queue(LIVE_BACKLOG if feed.live else REPLAY_BACKLOG)
    locating = asyncio.create_task(locate())
    try:
        for sink in sinks:
            await sink.open()
            opened.append(sink)
        run.begin(lambda messages: deliver(None, messages))
        while (block := await feed.get()) is not None:
            messages = run.pipeline.push_promptly(block)
            deliver(block, [message for message in messages if not isinstance(message, Unlocated)])
            for message in messages:
                if isinstance(message, Unlocated):
                    await hand_over(message)
            for sink in () if feed.live else sinks:
                await sink.catch_up()
        run.ended = "stopped" if feed.stop.is_set() else "finished"
    finally:
        run.ended = run.ended or "failed"
        watching.cancel()
        async with AsyncExitStack() as stack:
            for sink in reversed(opened):
                stack.push_async_callback(sink.close)
            await hand_over(None)
            await locating
            if len(opened) == len(sinks):
                deliver(None, run.pipeline.finish())
