"""Lets the loop's chores wait for the lull after a block, when the next is furthest away."""

import asyncio

LEEWAY_S = 0.0075  # to each side of the wanted moment


class Lull:
    """A chore that runs then holds up no trigger, and the process need not be woken for it."""

    def __init__(self) -> None:
        self._waiting: dict[asyncio.Future[None], float] = {}  # each with its earliest moment

    async def sleep(self, seconds: float) -> None:
        """As `asyncio.sleep`, give or take `LEEWAY_S`. Without blocks it goes by the clock."""
        loop = asyncio.get_running_loop()
        woken, wanted = loop.create_future(), loop.time() + seconds
        self._waiting[woken] = wanted - LEEWAY_S
        timer = loop.call_at(wanted + LEEWAY_S, wake, woken)
        try:
            await woken
        finally:
            timer.cancel()
            del self._waiting[woken]

    def begin(self) -> None:
        """A block has just passed."""
        now = asyncio.get_running_loop().time()
        for woken, earliest in self._waiting.items():
            if now >= earliest:
                wake(woken)


def wake(woken: asyncio.Future[None]) -> None:
    if not woken.done():
        woken.set_result(None)
