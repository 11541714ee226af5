"""The limits that every trigger must pass, whatever the protocol wants."""

import math
from collections import deque

from spindlecast.base.findings import Finding
from spindlecast.base.messages import Refusal
from spindlecast.stimulation.protocol import Protocol

LOST_S = 2.0  # a gap this long counts as a lost stream, and disarms
NEAR_CAP = 0.9  # the share of it from which on the operator is warned


class Interlock:
    """Shams count and blank as stimuli do, so that both kinds of trial meet the same conditions.

    Disarmed decisions keep the refractory time and the cap a minute, to show what an armed run would do.
    is_on_hold: an order has paused the stimulation.
    blanked: until this time the signal may hold a stimulus's artefact.
    watched_until: until this time an arousal is taken to be the last stimulus's doing.
    paused_until, aroused_until: the ends of the pauses after a pair or burst, and after such an arousal.
    backlog_until: the signal up to this time had come before a live run was ready, and is too old to stimulate on.
    """

    def __init__(self, protocol: Protocol) -> None:
        self._protocol, self.armed, self._pause = protocol, protocol.arm, protocol.pause_after_arousal
        self._recent: deque[float] = deque(maxlen=protocol.per_minute)
        self.given, self.is_on_hold = 0, False
        self.blanked = self.watched_until = self.paused_until = self.aroused_until = -math.inf
        self.backlog_until = -math.inf

    def refusal(self, time: float) -> Refusal | None:
        """Why no trigger may be decided at this time."""
        protocol, recent = self._protocol, self._recent
        if self.is_on_hold:
            return "on_hold"
        if time <= self.blanked:
            return "blanked"
        if time < self.aroused_until:
            return "aroused"
        if recent and time < recent[-1] + protocol.refractory:
            return "refractory"
        if len(recent) == protocol.per_minute and time <= recent[0] + 60 + protocol.max_age:
            return "minute_cap"
        if self.given >= protocol.per_run:
            return "run_cap"
        return "catching_up" if self.armed and time <= self.backlog_until else None

    def count(self, stimulate_at: float, is_armed: bool) -> None:
        protocol = self._protocol
        self._recent.append(stimulate_at - protocol.latency)
        if is_armed:
            self.given += 1
            # The stimulus may be up to max_age late, and shows in the signal later still.
            self.blanked = stimulate_at + protocol.max_age + protocol.blank + protocol.amplifier_delay
            if self._pause or protocol.volume:
                self.watched_until = stimulate_at + protocol.arousal_window

    def cap_findings(self, time: float) -> list[Finding]:
        """What the operator is to know of the run's cap."""
        cap = self._protocol.per_run
        warned_at = math.floor(NEAR_CAP * cap)
        if self.given < max(warned_at, 1):
            return []
        near = Finding(
            "cap_near",
            f"{warned_at} of the {cap} stimuli and shams that the protocol's per_run allows have been used.",
            "At that cap the triggers will stop.",
            since=time,
            until=time if self.given >= cap else None,
            level="note" if self.given >= cap else "warning",
        )
        reached = Finding(
            "cap_reached",
            f"The run's cap of {cap} is used up, and no more triggers are sent. Detection goes on.",
            "If more are wanted in the next nap, raise the protocol's per_run.",
            since=time,
        )
        return [near] * (warned_at > 0) + [reached] * (self.given >= cap)

    def note_arousal(self, time: float) -> bool:
        """The sleep gate sees an arousal at this time. Gives whether it is taken for a stimulus's doing."""
        if is_watched := time <= self.watched_until:
            self.aroused_until = time + self._pause
        return is_watched
