import asyncio
import threading

import numpy as np
import pytest

from spindlecast import Block, InputError
from spindlecast.stream import feed
from spindlecast.stream.feed import Feed, limited


async def collect(source):
    blocks = []
    while (block := await source.get()) is not None:
        blocks.append(block)
    return blocks


def test_a_live_queue_that_overflows_turns_the_loss_into_a_gap(monkeypatch):
    monkeypatch.setattr(feed, "LIVE_BYTES", 200)
    full, emptied = threading.Event(), threading.Event()

    def blocks():
        yield from [Block(np.zeros((1, 10)))] * 10
        full.set()
        emptied.wait(30)
        yield Block(np.zeros((1, 10)))

    async def scenario():
        source = Feed(blocks(), threading.Event(), live=True)
        assert full.wait(30)
        first = await source.get()
        emptied.set()
        return [first, *await collect(source)]

    assert [block.gap for block in asyncio.run(scenario())] == [0, 0, 0, 70]


def test_the_readers_error_reaches_the_loop():
    def blocks():
        yield Block(np.zeros((1, 1)))
        raise InputError("damaged")

    with pytest.raises(InputError, match="damaged"):
        asyncio.run(collect(Feed(blocks(), threading.Event(), live=False)))


@pytest.mark.parametrize(("limit", "expected"), [(7, [(0, 7)]), (12, [(0, 10), (2, 0)]), (18, [(0, 10), (5, 3)])])
def test_a_duration_counts_gaps_and_cuts_to_the_sample(limit, expected):
    blocks = [Block(np.zeros((1, 10))), Block(np.zeros((1, 10)), gap=5)]
    assert [(block.gap, block.data.shape[1]) for block in limited(blocks, limit)] == expected
