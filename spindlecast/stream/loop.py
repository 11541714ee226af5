"""The asyncio loop. It only moves data: blocks from a feed into the pipeline, and messages on to the sinks."""

import asyncio
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from spindlecast.block import Block
from spindlecast.messages import Message
from spindlecast.stream.feed import Feed
from spindlecast.stream.run import Run
from spindlecast.stream.sinks import Sink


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

    opened: list[Sink] = []
    try:
        for sink in sinks:
            await sink.open()
            opened.append(sink)
        while (block := await feed.get()) is not None:
            deliver(block, run.pipeline.push(block))
            for sink in () if feed.live else sinks:
                await sink.catch_up()
        run.ended = "stopped" if feed.stop.is_set() else "finished"
    finally:
        run.ended = run.ended or "failed"
        async with AsyncExitStack() as stack:
            for sink in reversed(opened):
                stack.push_async_callback(sink.close)
            if len(opened) == len(sinks):
                deliver(None, run.pipeline.finish())
