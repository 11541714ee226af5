"""A live LSL stream as blocks."""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Block
from spindlecast.base.errors import InputError
from spindlecast.preprocessing.gaps import GapFinder
from spindlecast.sensors.choice import Say
from spindlecast.sensors.description import StreamDescription
from spindlecast.sensors.limits import check_size
from spindlecast.stream.lsl.discovery import ANSWER_S, LSL_ERRORS, describe, is_signal, visible_streams
from spindlecast.stream.lsl.library import pylsl
from spindlecast.stream.lsl.puller import PULL_S, Puller
from spindlecast.stream.lsl.sender_clock import SenderClock

SILENT_S = 2.0
SPARE_S = 5.0  # how often a silent stream that is still listed is connected to anew
OFFSET_S = 1.0  # liblsl measures the clocks' offset more seldom than this
BUFFER_S, BUFFER_VALUES = 360, 1 << 26
DTYPES = {
    pylsl.cf_float32: np.float32,
    pylsl.cf_double64: np.float64,
    pylsl.cf_int8: np.int8,
    pylsl.cf_int16: np.int16,
    pylsl.cf_int32: np.int32,
    pylsl.cf_int64: np.int64,
}


class Link(NamedTuple):
    """One connection to a sender."""

    inlet: pylsl.StreamInlet
    uid: str
    description: StreamDescription
    dtype: type


def _discard(link: Link) -> None:
    """Closing waits for liblsl's reader, which may hang on a dead link, or in writing its log to a paused terminal."""
    threading.Thread(target=link.inlet.close_stream, name="closing", daemon=True).start()


class Inlet:
    """Reads one stream, and takes it up again if its sender comes back with the same channels, in any order.

    liblsl's own recovery is off: it would not check the channels' names and units.
    """

    def __init__(self, stream: pylsl.StreamInfo, sfreq: float | None, say: Say, reads: bool = True) -> None:
        """reads: have the samples sent from now on. Without it, the sender sees no receiver."""
        self.name, self._say, self._reads = stream.name(), say, reads
        self.thread: threading.Thread | None = None  # that reads it, if it has one of its own
        self.silent = False  # no samples are arriving
        check_size(stream.channel_count(), sfreq or stream.nominal_srate())
        try:
            self._use(self._connect(stream))
        except LSL_ERRORS:
            raise InputError(
                f"The LSL stream {self.name!r} is listed but does not answer. Restart its sender, or check firewalls."
            ) from None
        self.description, self.clock = self._link.description, SenderClock(self.name, say)
        self._spare: Link | None = None  # a second connection to a silent sender, since a link can die without closing
        self._spare_until = 0.0
        self.info = self.description.info(sfreq)
        self.itemsize = 4 if self._link.dtype in (np.float32, np.int8, np.int16) else 8  # of a recorded value
        self._finder = GapFinder(self.info["sfreq"])
        self._refused = ""
        self._order: slice | list[int] = slice(None)  # where a restarted sender has the first one's channels

    def close(self) -> None:
        if self.thread:
            self.thread.join(ANSWER_S)
        self._drop_spare()
        self._link.inlet.close_stream()

    def _connect(self, stream: pylsl.StreamInfo) -> Link:
        # liblsl drops the oldest samples of a full buffer without a word; their stamps then show a gap.
        seconds = max(min(BUFFER_S, BUFFER_VALUES // round(stream.channel_count() * stream.nominal_srate() + 1)), 2)
        inlet = pylsl.StreamInlet(stream, seconds, recover=False)
        description = describe(inlet)
        if self._reads:
            inlet.open_stream(ANSWER_S)
        inlet.time_correction(ANSWER_S)  # slow the first time only
        return Link(inlet, stream.uid(), description, DTYPES[stream.channel_format()])

    def _use(self, link: Link) -> None:
        self._link, self._offset, self._offset_until = link, 0.0, 0.0
        self._puller = Puller(link.inlet, link.dtype)

    def _drop_spare(self) -> None:
        if self._spare:
            _discard(self._spare)
        self._spare = None

    def blocks(self, duration: float | None, stop: threading.Event) -> Iterator[Block]:
        """Blocks in the sender's units, until `stop` is set or a silence outlasts `duration`."""
        heard, seconds, lost, warned = time.monotonic(), 0.0, False, False
        in_vain = 0  # pulls; the clock alone would blame the sender for a stall of this process
        while not stop.is_set():
            try:
                blocks = None if lost else self._pull()
            except LSL_ERRORS:
                blocks, lost = None, True
            in_vain = in_vain + 1 if blocks is None else 0
            if blocks is not None:
                if self.silent:
                    self._say(f"The stream {self.name!r} is back.")
                    self._drop_spare()
                heard, self.silent = time.monotonic(), False
                if not warned and (warning := self._finder.rate_warning()):
                    self._say(warning)
                    warned = True
            elif lost or in_vain * PULL_S >= SILENT_S:
                if not self.silent:
                    self._say(f"The stream {self.name!r} has stopped after {seconds:.1f} s. Waiting for it to go on.")
                self.silent, blocks = True, self._finder.flush()
            for block in blocks or []:
                seconds += (block.gap + block.data.shape[1]) / self.info["sfreq"]
                yield block
            if self.silent:
                if duration is not None and seconds + time.monotonic() - heard >= duration:
                    return
                lost = self._look_again(lost)
        yield from self._finder.flush()

    def _pull(self) -> list[Block] | None:
        if time.monotonic() > self._offset_until:
            self._offset, self._offset_until = self._link.inlet.time_correction(ANSWER_S), time.monotonic() + OFFSET_S
        if (pulled := self._puller.pull()) is None:
            return None
        (samples, stamps), now = pulled, pylsl.local_clock()
        stamps = self.clock.continuous(stamps + self._offset, now)
        blocks = self._finder.push(samples[:, self._order].copy().T, stamps)
        if blocks and blocks[-1].stamp is not None:
            self.clock.check(blocks[-1].stamp, now)
        return blocks

    def _look_again(self, lost: bool) -> bool:
        """Move to a connection that delivers, or to a restarted sender; give whether the connection is still lost."""
        if self._spare and self._spare_delivers() and (lost or not self._link.inlet.samples_available()):
            _discard(self._link)
            self._use(self._spare)
            self._spare = None
            return False
        named = [stream for stream in visible_streams(0.5) if stream.name() == self.name and is_signal(stream)]
        if len(named) != 1 or named[0].uid() == self._refused:
            return lost
        # A sender that has only paused keeps samples for the old connection, which stays until the new one delivers.
        is_same = named[0].uid() == self._link.uid
        if is_same and not lost and (time.monotonic() < self._spare_until or self._spare_delivers()):
            return False
        try:
            link = self._connect(named[0])
        except LSL_ERRORS:
            return lost
        self._drop_spare()
        if is_same and not lost:
            self._spare, self._spare_until = link, time.monotonic() + SPARE_S
            return False
        return not self._take_over(link)

    def _spare_delivers(self) -> bool:
        return bool(self._spare and self._spare.inlet.samples_available())

    def _take_over(self, link: Link) -> bool:
        """Go on with a restarted sender, if it has the channels of the first."""
        new = link.description
        before, now = (
            list(zip(*map(described.column, ("label", "type", "unit")), strict=True))
            for described in (self.description, new)
        )
        is_alike = now == before or (len(set(before)) == len(before) and set(before) <= set(now))
        if new.sfreq != self.description.sfreq or not is_alike:
            self._refused = link.uid
            _discard(link)
            self._say(f"The stream {self.name!r} is back with other channels, and is not read. Restore them to go on.")
            return False
        self._order = slice(None) if now == before else [now.index(channel) for channel in before]
        if link.uid != self._link.uid:
            self.clock.restart()
        _discard(self._link)
        self._use(link)
        self._finder.restart()
        return True
