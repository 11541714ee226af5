"""An MQTT client with its own thread, for programs beside a run: the stimulator, the monitor, the latency probe."""

import json
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from ssl import SSLCertVerificationError
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from spindlecast.stream.address import Address

Receiver = Callable[[str, dict[str, Any], bool], None]


class Client:
    """Connects, and connects again, by itself. What is no JSON object is passed over.

    receive: takes the topic, the message, and whether the broker had retained it. It runs on the client's thread.
    """

    def __init__(self, address: Address, topics: Sequence[str], receive: Receiver) -> None:
        self.subscribed, self.refusal = threading.Event(), ""
        self._topics, self._receive = topics, receive
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._connected, self._message
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_socket_open = lambda _, __, own: own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[attr-defined]
        if address.username:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            client.tls_set_context(address.tls_context())
        client.on_connect_fail = self._failed
        client.reconnect_delay_set(1, 1)
        client.connect_async(address.host, address.port, keepalive=5)
        client.loop_start()

    def publish(self, topic: str, message: dict[str, Any], qos: int) -> bool:
        """Give whether it was handed to the broker. With QoS 1 it is otherwise kept until the broker is back."""
        return self._client.publish(topic, json.dumps(message), qos).rc == mqtt.MQTT_ERR_SUCCESS

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: mqtt.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self.refusal = str(reason) if reason.is_failure else ""
        if not reason.is_failure:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _failed(self, *_: Any) -> None:
        """paho calls this while it handles the error, and passes none."""
        error = sys.exception()
        self.refusal = f"its certificate: {error.verify_message}" if isinstance(error, SSLCertVerificationError) else ""

    def _message(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        if not any(mqtt.topic_matches_sub(topic, message.topic) for topic in self._topics):
            return  # amqtt sends new clients topics that others asked for
        try:
            content = json.loads(message.payload)
        except (ValueError, RecursionError):
            return
        if isinstance(content, dict):
            self._receive(message.topic, content, bool(message.retain))
