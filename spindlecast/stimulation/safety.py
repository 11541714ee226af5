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
    watched_until: until this time an arousal is taken to be the last stimulus's doing.
    paused_until: the end of the pause after a pair.
    """

    def __init__(self, protocol: Protocol) -> None:
        self._protocol, self.armed = protocol, protocol.arm
        self._recent: deque[float] = deque(maxlen=protocol.per_minute)
        self.given = 0
        self.blanked = self.watched_until = self.paused_until = self._aroused_until = -math.inf

    def refusal(self, time: float) -> Refusal | None:
        """Why no trigger may be decided at this time."""
        protocol, recent = self._protocol, self._recent
        if time <= self.blanked:
            return "blanked"
        if time < self._aroused_until:
            return "aroused"
        if recent and time < recent[-1] + protocol.refractory:
            return "refractory"
        if len(recent) == protocol.per_minute and time <= recent[0] + 60 + protocol.max_age:
            return "minute_cap"
        return "run_cap" if self.given >= protocol.per_run else None

    def count(self, stimulate_at: float) -> None:
        protocol = self._protocol
        self._recent.append(stimulate_at - protocol.latency)
        if self.armed:
            self.given += 1
            # The stimulus may be up to max_age late, and shows in the signal later still.
            self.blanked = stimulate_at + protocol.max_age + protocol.blank + protocol.amplifier_delay
            if protocol.pause_after_arousal:
                self.watched_until = stimulate_at + protocol.arousal_window

    def note_arousal(self, time: float) -> None:
        """The sleep gate sees an arousal at this time."""
        if time <= self.watched_until:
            self._aroused_until = time + self._protocol.pause_after_arousal
