"""The last check of a trigger, by what the pipeline cannot know: the wall clock, and whether the broker is there."""

import math
from collections.abc import Callable
from dataclasses import replace

from spindlecast.messages import Message, Trigger
from spindlecast.stimulation.protocol import Protocol


class Dispatcher:
    """Shams are checked like stimuli, so that the trials that remain of each kind are alike."""

    def __init__(self, protocol: Protocol, rehearsal: bool, warn: Callable[[str], None]) -> None:
        self._protocol, self._rehearsal, self._warn = protocol, rehearsal, warn
        self._last, self._warned = -math.inf, False

    def check(self, message: Message, now: float | None, deliverable: bool) -> Message:
        """now: the present on the run's own time axis; None in a replay."""
        if not isinstance(message, Trigger) or message.status not in ("sent", "sham"):
            return message
        if self._rehearsal:
            return replace(message, status="disarmed")
        if not deliverable:
            return replace(message, status="failed")
        if now is None:
            return message
        protocol, shift = self._protocol, 0.0
        earliest = max(now + protocol.latency, self._last + protocol.refractory - 1e-5)
        if message.frequency and earliest > message.stimulate_at:  # too late for this cycle, so take a later one
            shift = math.ceil((earliest - message.stimulate_at) * message.frequency) / message.frequency
        if max(now - message.time, shift) > protocol.max_age:
            if not self._warned:
                self._warn(
                    f"A trigger was not sent, as its signal was {now - message.time:.2f} s old. If that goes on, see "
                    "what `spindlecast latency` says, and mend the delay or raise the protocol's max_age."
                )
            self._warned = True
            return replace(message, status="stale")
        self._last = message.stimulate_at + shift
        return replace(message, stimulate_at=round(self._last, 6), expires_at=round(message.expires_at + shift, 6))
