"""Takes the markers of other programs into a live run, such as lights off or the events of a task."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from spindlecast.base.messages import Message, Remark
from spindlecast.base.textfile import as_line
from spindlecast.stream.lsl.discovery import ANSWER_S, LSL_ERRORS, is_signal, visible_streams
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.mqtt.wire import LONGEST_NOTE, marker_source
from spindlecast.stream.run import Run

PULL_S, POST_S = 0.2, 0.2
LOOK_AGAIN_S = 1.0
OLDEST_S, FURTHEST_S = 600.0, 10.0  # a stamp that is older on arrival, or further ahead, is not on the LSL clock
MOST_WAITING = 10_000


class Arrival(NamedTuple):
    stamp: float  # on this machine's LSL clock
    stream: str
    text: str


class MarkerInlets:
    """A sink of the loop, with a thread for each name. It follows a stream that comes late, or is started again."""

    def __init__(self, run: Run, names: Sequence[str]) -> None:
        self._run, self._stop, self._told = run, threading.Event(), set[str]()
        self._arrived: deque[Arrival] = deque(maxlen=MOST_WAITING)
        self._threads = [
            threading.Thread(target=self._follow, args=(name,), name="reader of markers", daemon=True)
            for name in dict.fromkeys(names)
        ]

    async def open(self) -> None:
        for thread in self._threads:
            thread.start()
        self._task = asyncio.create_task(self._keep_posting())

    def take(self, messages: list[Message]) -> None:
        pass

    async def catch_up(self) -> None:
        pass

    async def close(self) -> None:
        self._stop.set()
        self._task.cancel()
        for thread in self._threads:
            await asyncio.to_thread(thread.join, 3 * ANSWER_S)
        self._post()

    async def _keep_posting(self) -> None:
        while True:
            await self._run.lull.sleep(POST_S)
            self._post()

    def _post(self) -> None:
        """Markers wait until the run has had a sample, which gives them their time."""
        run = self._run
        while self._arrived and (now := run.now()) is not None and now < math.inf:
            marker = self._arrived.popleft()
            onset = max(now + marker.stamp - pylsl.local_clock(), 0.0)
            run.post(Remark(run.newest, round(onset, 4), "marker", marker.text, as_line(marker.stream)))

    def _follow(self, name: str) -> None:
        while not self._stop.is_set():
            if stream := self._find(name):
                with suppress(*LSL_ERRORS):
                    self._read(name, pylsl.StreamInlet(stream, recover=False, as_numpy=True))
                if not self._stop.is_set():
                    self._warn(f"The marker stream {name!r} has ended. It is read again if it comes back.")
            self._stop.wait(LOOK_AGAIN_S)

    def _find(self, name: str) -> pylsl.StreamInfo | None:
        """Never the run's own, which would only repeat its tables."""
        named = [stream for stream in visible_streams() if stream.name() == name]
        fit = [
            stream for stream in named if not is_signal(stream) and stream.source_id() != marker_source(self._run.id)
        ]
        if len(fit) > 1:
            self._warn(f"{len(fit)} marker streams are named {name!r}, and only one is read. Rename the others.")
        elif named and not fit:
            self._warn(f"The stream {name!r} is a signal, or this run's own. Give --marker-stream another name.")
        elif not fit:
            self._warn(
                f"There is no marker stream {name!r} now. It is read once it appears; see `spindlecast streams`."
            )
        return fit[0] if fit else None

    def _read(self, name: str, inlet: pylsl.StreamInlet) -> None:
        inlet.open_stream(ANSWER_S)
        offset, stamp = inlet.time_correction(ANSWER_S), None
        while stamp is not None or not self._stop.is_set():
            values, stamp = inlet.pull_sample(0.0 if self._stop.is_set() else PULL_S)
            if stamp is None:
                offset = inlet.time_correction(ANSWER_S)
                continue
            now = pylsl.local_clock()
            if not (is_on_clock := -OLDEST_S < stamp + offset - now < FURTHEST_S):
                self._warn(f"The markers of {name!r} are not stamped by the LSL clock, so their arrival counts.")
            text = as_line(",".join(map(_as_words, values)))[:LONGEST_NOTE]
            self._arrived.append(Arrival(stamp + offset if is_on_clock else now, name, text))

    def _warn(self, words: str) -> None:
        if words not in self._told:
            self._told.add(words)
            self._run.warn(words)


def _as_words(value: object) -> str:
    """Senders write text in any encoding, and codes as floats."""
    return (
        value.decode("utf-8", "replace")
        if isinstance(value, bytes)
        else str(value).removesuffix(".0")
        if not isinstance(value, str)
        else value
    )
