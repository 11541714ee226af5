"""The asyncio loop. It only moves data: blocks from a feed into the pipeline, and messages on to the sinks."""

import asyncio
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from spindlecast.block import Block
from spindlecast.estimate import Unlocated
from spindlecast.messages import Message
from spindlecast.stream.feed import Feed
from spindlecast.stream.run import Run
from spindlecast.stream.sinks import Sink

LIVE_BACKLOG, REPLAY_BACKLOG = 500, 4  # events that may wait to be located


@contextmanager
def stop_on_signal(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C and SIGTERM set `stop`. A second one does what it did before."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        threading.Thread(target=stop.set).start()  # the interrupted thread may hold the event's lock

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()


def conduct(run: Run, feed: Feed, sinks: Sequence[Sink]) -> None:
    """Run until the feed ends or is stopped. The sinks are closed whatever happens, in their order."""
    # aiomqtt needs a selector loop, which is not the default on Windows.
    with stop_on_signal(feed.stop), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_conduct(run, feed, sinks))


async def _conduct(run: Run, feed: Feed, sinks: Sequence[Sink]) -> None:
    def deliver(block: Block | None, messages: list[Message]) -> None:
        run.note(block, messages)
        for sink in sinks:
            sink.take(messages)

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
    unlocated: asyncio.Queue[Unlocated | None] = asyncio.Queue(LIVE_BACKLOG if feed.live else REPLAY_BACKLOG)
    locating = asyncio.create_task(locate())
    try:
        for sink in sinks:
            await sink.open()
            opened.append(sink)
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
        async with AsyncExitStack() as stack:
            for sink in reversed(opened):
                stack.push_async_callback(sink.close)
            await hand_over(None)
            await locating
            if len(opened) == len(sinks):
                deliver(None, run.pipeline.finish())
