"""Publishes to a broker without ever making detection wait for it."""

import asyncio
import logging
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from spindlecast.errors import InputError
from spindlecast.stream.broker import Address

ANSWER_S = 5.0  # a broker that is silent for longer counts as gone
RETRY_S = 1.0
MOST_EVENTS, MOST_PROMPT, MOST_SPARE = 20_000, 256, 3

_LOG = logging.getLogger("spindlecast.mqtt")  # aiomqtt's own complaints repeat what `warn` is told
_LOG.addHandler(logging.NullHandler())
_LOG.propagate = False


class Publisher:
    """Four ways to send, by what a message is worth when it is late.

    `prompt`: QoS 0, now or never. `spare`: the same, but after those, and only the newest few.
    `reliable`: QoS 1, kept through an outage and resent in order.
    `retained`: only the newest of a topic matters, and it is sent again on each connection.
    Prompt messages have their own task, so they never wait for an acknowledgement.

    receivers: for each topic to subscribe to, what takes its payloads and whether the broker had retained them.
    on_lost: called whenever the broker is found to be gone.
    """

    def __init__(self, address: Address, root: str, client_id: str, will: bytes, warn: Callable[[str], None]) -> None:
        self._address, self._root, self._client_id, self._will, self._warn = address, root, client_id, will, warn
        self._prompt: deque[tuple[str, bytes]] = deque(maxlen=MOST_PROMPT)
        self._spare: deque[tuple[str, bytes]] = deque(maxlen=MOST_SPARE)
        self._reliable: deque[tuple[str, bytes]] = deque()
        self._retained: dict[str, bytes] = {}
        self._stale: dict[str, None] = {}  # retained topics whose newest value the broker does not have
        self._has_prompt, self._has_more, self._moved = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._failure: str | None = None
        self._closing = False
        self.connected = False
        self.unsent = 0
        self.receivers: dict[str, Callable[[bytes, bool], None]] = {}
        self.on_lost: Callable[[], None] = lambda: None

    async def start(self, required: bool) -> None:
        """Make the first attempt to connect. If it fails: raise when `required`, else warn and keep trying."""
        self._task = asyncio.create_task(self._keep_connected())
        await self._moved.wait()
        if self.connected:
            return
        cause = f"The broker {self._address} cannot be reached ({self._failure})."
        if required:
            await self._cancel()
            raise InputError(f"{cause} Start it, check the address, or use --broker embedded or none.")
        self._warn(f"{cause} Detection goes on, and events are kept until it answers. Start it, or check the address.")

    def prompt(self, name: str, payload: bytes) -> None:
        if self.connected:
            self._prompt.append((name, payload))
            self._has_prompt.set()

    def spare(self, name: str, payload: bytes) -> None:
        if self.connected:
            self._spare.append((name, payload))
            self._has_prompt.set()

    def reliable(self, name: str, payload: bytes) -> None:
        if len(self._reliable) >= MOST_EVENTS:
            self.unsent += 1
            return
        self._reliable.append((name, payload))
        self._has_more.set()

    def retained(self, name: str, payload: bytes) -> None:
        self._retained[name], self._stale[name] = payload, None
        self._has_more.set()

    async def drain(self, backlog: int = 0) -> None:
        """Wait until at most so many messages are waiting, unless the broker is gone."""
        while self.connected and len(self._prompt) + len(self._reliable) + len(self._stale) > backlog:
            self._moved.clear()
            await self._moved.wait()

    async def close(self) -> None:
        """Send what is left, and disconnect so that the will is not sent. What could not be sent is in `unsent`."""
        await self.drain()
        await self._cancel()
        self.unsent += len(self._reliable)

    async def _cancel(self) -> None:
        self._closing = True
        while self._task and not self._task.done():  # before Python 3.12, wait_for can swallow a cancellation
            self._task.cancel()
            await asyncio.wait([self._task], timeout=ANSWER_S)

    def _client(self) -> aiomqtt.Client:
        address = self._address
        return aiomqtt.Client(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            identifier=self._client_id,
            tls_context=ssl.create_default_context() if address.tls else None,
            will=aiomqtt.Will(f"{self._root}/status", self._will, qos=1, retain=True),
            keepalive=10,
            timeout=ANSWER_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_LOG,
        )

    async def _keep_connected(self) -> None:
        while not self._closing:
            began = time.monotonic()
            try:
                async with self._client() as client:
                    for name in self.receivers:
                        await client.subscribe(f"{self._root}/{name}", qos=1)
                    if self._failure:
                        self._warn(f"The broker {self._address} answers. {len(self._reliable)} kept event(s) follow.")
                    self.connected, self._stale = True, dict.fromkeys(self._retained)
                    self._moved.set()
                    await self._serve(client)
            except (aiomqtt.MqttError, OSError) as error:
                self._failure = str(error).rstrip(".") or type(error).__name__
                if self.connected and not self._closing:
                    self._warn(f"The broker {self._address} is gone. Detection goes on, and events are kept for it.")
                self.connected = False
                self.on_lost()
            finally:
                self.connected = False
                self._prompt.clear()
                self._spare.clear()
                self._moved.set()
            if not self._closing:
                await asyncio.sleep(began + RETRY_S - time.monotonic())

    async def _serve(self, client: aiomqtt.Client) -> None:
        lanes = [asyncio.create_task(lane(client)) for lane in (self._send_prompt, self._send_rest, self._watch)]
        try:
            done, _ = await asyncio.wait(lanes, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            while not all(lane.done() for lane in lanes):
                for lane in lanes:
                    lane.cancel()
                await asyncio.wait(lanes, timeout=0.1)
            for lane in lanes:
                with suppress(asyncio.CancelledError):
                    lane.exception()

    async def _watch(self, client: aiomqtt.Client) -> None:
        """This also raises as soon as the connection breaks."""
        async for message in client.messages:
            self.receivers[message.topic.value.rpartition("/")[2]](bytes(message.payload), bool(message.retain))

    async def _send_prompt(self, client: aiomqtt.Client) -> None:
        while await self._has_prompt.wait():
            self._has_prompt.clear()
            while self._prompt or self._spare:
                name, payload = (self._prompt or self._spare).popleft()
                await client.publish(f"{self._root}/{name}", payload, qos=0)
                self._moved.set()

    async def _send_rest(self, client: aiomqtt.Client) -> None:
        status_last = True
        while True:
            self._has_more.clear()
            if self._stale:
                name = "status" if "status" in self._stale and not status_last else next(iter(self._stale))
                status_last = name == "status"  # it goes before a queue of others, but never twice in a row
                payload = self._retained[name]
                await client.publish(f"{self._root}/{name}", payload, qos=1, retain=True)
                if self._retained[name] is payload:
                    del self._stale[name]
                self._moved.set()
            if self._reliable and not self._prompt:  # an onset goes before its event
                name, payload = self._reliable[0]
                await client.publish(f"{self._root}/{name}", payload, qos=1)
                self._reliable.popleft()
                self._moved.set()
            elif self._reliable:
                await asyncio.sleep(0)
            elif not self._stale:
                await self._has_more.wait()
