"""The monitor's end of the broker: which beds there are, the chosen bed's run, and orders to it."""

import socket
import time
from collections import deque
from contextlib import suppress
from typing import Any

from spindlecast.monitor.watched_run import ENVELOPE, WatchedRun
from spindlecast.stream.mqtt.address import Address
from spindlecast.stream.mqtt.client import Client
from spindlecast.stream.mqtt.wire import SCHEMA, topic_root

TOPICS = ("layout", "status", "findings", "activity", "event", "slow_wave", "decision", "history/+", "scoring/+")
KEPT = ("disarm", "pause", "note", "score")
MOST_WAITING, MOST_RUNS, MOST_BEDS = 5000, 3, 200
BUDGET_S = 0.02  # for one `read`, so that the pages of a whole night do not hold up the window


class BrokerConnection:
    """beds: for each topic root, whether it was running when last heard of. ignored: counts malformed messages.

    Without a bed it follows the first that is running. From then on it changes beds only when told to.
    """

    def __init__(self, address: Address, bed: str | None) -> None:
        self.address, self.root, self._settled = address, topic_root(bed) if bed else None, bool(bed)
        self.beds: dict[str, bool] = {self.root: False} if self.root else {}
        self.nap: WatchedRun | None = None
        self.ignored = 0
        self._naps: dict[str, WatchedRun] = {}
        self._waiting: deque[tuple[str, dict[str, Any], float | None]] = deque(maxlen=MOST_WAITING)
        self._survey = Client(address, ["spindlecast/+/status"], self._note_bed)
        self._client = self._listen() if self.root else None

    @property
    def connected(self) -> bool:
        return (self._client or self._survey).subscribed.is_set()

    @property
    def refusal(self) -> str:
        return self._survey.refusal

    def choose(self, root: str, settled: bool = True) -> None:
        self._settled = settled
        if root != self.root:
            if self._client:
                self._client.close()
            self.root, self.nap, self._naps = root, None, {}
            self._client = self._listen()

    def read(self) -> None:
        """Take in what has come. Call it on the window's thread."""
        if not self._settled and (beds := self.beds.copy()):
            best = max(beds, key=lambda root: (beds[root], root == self.root))
            self.choose(best, beds[best])
        deadline = time.monotonic() + BUDGET_S
        while self._waiting and time.monotonic() < deadline:
            topic, message, arrived = self._waiting.popleft()
            try:
                self._take(topic, message, arrived)
            except (ValueError, OverflowError):
                self.ignored += 1

    def order(self, action: str, stage: str | None = None, run: str | None = None, **more: object) -> bool:
        """Give whether it reached the broker. Only what cannot lead to a stimulus is kept until the broker is back."""
        order = {"action": action, "run": run, "stage": stage, "source": f"monitor on {socket.gethostname()}", **more}
        content = {key: value for key, value in order.items() if value is not None}
        return bool(self._client and self._client.publish(f"{self.root}/control", content, int(action in KEPT)))

    def close(self) -> None:
        for client in filter(None, (self._survey, self._client)):
            client.close()

    def _listen(self) -> Client:
        def receive(topic: str, message: dict[str, Any], retained: bool) -> None:
            self._waiting.append((topic, message, None if retained else time.monotonic()))

        return Client(self.address, [f"{self.root}/{name}" for name in TOPICS], receive)

    def _note_bed(self, topic: str, message: dict[str, Any], retained: bool) -> None:
        root = topic.removesuffix("/status")
        with suppress(ValueError):
            if ENVELOPE.validate_python(message).type == "status" and (root in self.beds or len(self.beds) < MOST_BEDS):
                self.beds[root] = message.get("state") != "offline"

    def _take(self, topic: str, message: dict[str, Any], arrived: float | None) -> None:
        if not topic.startswith(f"{self.root}/"):
            return
        envelope = ENVELOPE.validate_python(message)
        if envelope.schema != SCHEMA or topic.split("/")[2] != envelope.type:
            raise ValueError("another schema, or the wrong topic")
        nap = self._naps.get(envelope.run) or WatchedRun(envelope.run)
        nap.take(envelope, message, arrived)
        self._naps[nap.run] = self._naps.pop(nap.run, nap)
        if envelope.type == "status" and nap is not self.nap and self._gives_way(nap):
            if self.nap and self.nap.first_id == nap.first_id:
                nap.sheets.earlier = self.nap.sheets
            self.nap = nap
        if len(self._naps) > MOST_RUNS:
            del self._naps[next(run for run, watched in self._naps.items() if watched is not self.nap)]

    def _gives_way(self, other: WatchedRun) -> bool:
        """A run that is still heard keeps the window, whatever else publishes under its bed's name."""
        current = self.nap
        if current is None or current.status is None:
            return True
        is_over = current.status.state == "offline" or time.monotonic() - current.heard > 2.5
        return is_over and other.status is not None and other.status.state != "offline"
