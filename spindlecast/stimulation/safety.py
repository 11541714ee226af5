"""The limits that every trigger must pass, whatever the protocol wants."""

import math
from collections import deque

from spindlecast.base.messages import Refusal
from spindlecast.stimulation.protocol import Protocol

LOST_S = 2.0  # a gap this long counts as a lost stream, and disarms


class Interlock:
    """Shams count and blank as stimuli do, so that both kinds of trial meet the same conditions.

    Disarmed decisions keep the refractory time and the cap a minute, to show what an armed run would do.
    blanked: until this time the signal may hold a stimulus's artefact.
    """

    def __init__(self, protocol: Protocol) -> None:
        self._protocol, self.armed = protocol, protocol.arm
        self._recent: deque[float] = deque(maxlen=protocol.per_minute)
        self.given, self.blanked = 0, -math.inf

    def refusal(self, time: float) -> Refusal | None:
        """Why no trigger may be decided at this time."""
        protocol, recent = self._protocol, self._recent
        if time <= self.blanked:
            return "blanked"
        if recent and time < recent[-1] + protocol.refractory:
            return "refractory"
        if len(recent) == protocol.per_minute and time <= recent[0] + 60 + protocol.max_age:
            return "minute_cap"
        return "run_cap" if self.given >= protocol.per_run else None

    def count(self, stimulate_at: float) -> None:
        protocol = self._protocol
        self._recent.append(stimulate_at - protocol.latency)
        if self.armed:  # the stimulus may be up to max_age late
            self.given, self.blanked = self.given + 1, stimulate_at + protocol.max_age + protocol.blank
