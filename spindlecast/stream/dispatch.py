"""The last check of a trigger, by what the pipeline cannot know: the wall clock, and whether the broker is there."""

import math
from collections.abc import Callable
from dataclasses import replace

from spindlecast.base.messages import Message, Trigger
from spindlecast.stimulation.protocol import Protocol

ROUNDING_S = 1e-5  # times are kept to the microsecond


class Dispatcher:
    """Shams are checked like stimuli, so that the trials that remain of each kind are alike.

    on_stale: is told the age of the signal, in seconds, of each trigger that was too old to send.
    """

    def __init__(self, protocol: Protocol, on_stale: Callable[[float], None]) -> None:
        self._protocol, self._on_stale = protocol, on_stale
        self._last = -math.inf  # the latest stimulus's time

    def check(self, message: Message, now: float | None, allowed: bool, deliverable: bool) -> Message:
        """Give the message as it is to be logged and sent.

        now: the present on the run's own time axis; None in a replay.
        allowed: false while the run is stopping, or only repeats an armed one.
        """
        if not isinstance(message, Trigger) or message.status not in ("sent", "sham"):
            return message
        if not allowed:
            return replace(message, status="disarmed")
        if now is None:
            return message if deliverable else replace(message, status="failed")
        age, oldest = now - message.time, self._protocol.max_age
        if age > oldest or (shift := self._shift(message, now)) > oldest:
            self._on_stale(age)
            return replace(message, status="stale")
        if not deliverable:
            return replace(message, status="failed")
        self._last = message.stimulate_at + shift
        return replace(message, stimulate_at=round(self._last, 6), expires_at=round(message.expires_at + shift, 6))

    def _shift(self, trigger: Trigger, now: float) -> float:
        """The seconds by which a trigger must move: by whole cycles, to a phase that can still be reached."""
        if not trigger.frequency:
            return 0.0
        if trigger.trigger_on == "slow_wave":  # the next one may not come at all, so it is this one or none
            return math.inf if now + self._protocol.latency > trigger.expires_at else 0.0
        earliest = max(now + self._protocol.latency, self._last + self._protocol.refractory) - ROUNDING_S
        return max(math.ceil((earliest - trigger.stimulate_at) * trigger.frequency), 0) / trigger.frequency
