import asyncio

from spindlecast.stream.lull import LEEWAY_S, Lull


class SteppedLoop(asyncio.SelectorEventLoop):
    """Its clock moves only when it is told to."""

    now = 0.0

    def time(self):
        return self.now


def woken_at(steps):
    """When a sleep of 0.1 s ends. steps: each time, and whether a block passes then."""

    async def main():
        loop, lull = asyncio.get_running_loop(), Lull()
        sleeper, cancelled = asyncio.create_task(lull.sleep(0.1)), asyncio.create_task(lull.sleep(0.05))
        await asyncio.sleep(0)
        cancelled.cancel()
        for loop.now, is_block in steps:
            if is_block:
                lull.begin()
            for _ in range(3):
                await asyncio.sleep(0)
            if sleeper.done():
                return loop.now
        return None

    with asyncio.Runner(loop_factory=SteppedLoop) as runner:
        return runner.run(main())


def test_a_chore_follows_the_first_block_that_is_near_its_moment():
    assert woken_at([(0.06, True), (0.09, True), (0.1, False), (0.103, True), (0.2, True)]) == 0.103
    assert woken_at([(0.095, True), (0.105, True)]) == 0.095


def test_without_blocks_it_is_hardly_late():
    late = 0.1 + LEEWAY_S + 1e-4
    assert late < 0.11 and woken_at([(0.05, False), (late, False), (1.0, True)]) == late
