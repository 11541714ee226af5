"""The embedded broker's process without Mosquitto: amqtt, with the address and login in its first line of input.

It ends when that input closes, and so with its parent, however the parent dies. It is run by its path, and imports
nothing of spindlecast.
"""

import asyncio
import hmac
import json
import logging
import sys
import time
from dataclasses import dataclass
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

DRAIN_S = 5.0
GRACE = 1.5  # MQTT closes a client that is silent for so many times its keep-alive
MOST_WAITING, OVERHEAD = 32 << 20, 4000  # bytes that may wait for one client, and what a message costs beside its own


class Login(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own plugins want a file, or keep nothing for the lasting subscriptions of anonymous clients."""

    @dataclass
    class Config:
        login: str = ""

    async def authenticate(self, *, session: Any) -> bool:
        wanted, given = self.config.login, json.dumps([session.username, session.password])
        return not wanted or hmac.compare_digest(given, wanted)


class ClientWatchdog:
    """Closes a client that has fallen silent, or takes no messages. amqtt would keep all that is sent to it."""

    def __init__(self, handler: Any) -> None:
        self._handler, self._heard, self._waiting = handler, time.monotonic(), 0
        self._read, self._publish = handler.reader.read, handler.mqtt_publish
        handler.reader.read, handler.mqtt_publish = self.read, self.publish

    async def read(self, n: int = -1) -> Any:
        data, self._heard = await self._read(n), time.monotonic()
        return data

    async def publish(self, topic: str, data: bytes, *arguments: Any, **options: Any) -> Any:
        self._waiting += len(data) + OVERHEAD
        try:
            return await self._publish(topic, data, *arguments, **options)
        finally:
            self._waiting -= len(data) + OVERHEAD

    async def keep(self, keep_alive: float) -> None:
        overdue = 0  # looks in a row; after a stall of this process, what has come meanwhile is read first
        while overdue < 2 and self._waiting < MOST_WAITING:
            await asyncio.sleep(0.1)
            overdue = overdue + 1 if 0 < GRACE * keep_alive < time.monotonic() - self._heard else 0
        self._handler.writer._writer.transport.abort()  # amqtt takes that for a lost client, and sends its will


class EmbeddedBroker(Broker):  # type: ignore[misc]
    """amqtt raises a message's QoS to the subscriber's, and would so keep triggers for one who is away."""

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        vigil = asyncio.create_task(ClientWatchdog(handler).keep(session.keep_alive))
        try:
            await super()._client_message_loop(session, handler)
        finally:
            vigil.cancel()

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        """amqtt would send a new client the retained messages of everybody's subscriptions."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _handle_message_delivery(self, session: Any, handler: Any, delivery: Any) -> bool:
        session.forced_qos = 0 if (message := delivery.result()) is not None and not message.qos else None
        return await super()._handle_message_delivery(session, handler, delivery)

    async def _broadcast_message(self, session: Any, topic: Any, data: Any, force_qos: int | None = None) -> None:
        qos = getattr(session, "forced_qos", None) if force_qos is None else force_qos
        await super()._broadcast_message(session, topic, data, qos)


async def serve(bind: str, username: str | None, password: str | None) -> None:
    plugins = {"__main__.Login": {"login": json.dumps([username, password]) if password else ""}}
    broker = EmbeddedBroker({"listeners": {"default": {"type": "tcp", "bind": bind}}, "plugins": plugins})
    try:
        await broker.start()
    except BrokerError:
        print("busy", flush=True)
        return
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    # amqtt's shutdown drops what it has not delivered, and it has no public way to ask.
    for _ in range(int(DRAIN_S / 0.1)):
        await asyncio.sleep(0.1)
        if broker._broadcast_queue.empty() and all(task.done() for task in broker._tasks_queue):
            break
    await broker.shutdown()


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(serve(*json.loads(sys.stdin.readline())))
