"""Real processes and clients for the tests. All of them stay on 127.0.0.1."""

import json
import os
import shutil
import socket
import threading
import time

import paho.mqtt.client as mqtt

MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def ended(process, expect=0):
    out, err = process.communicate(timeout=180)
    assert process.returncode == expect and "Traceback" not in err, out + err
    return out + err


def wait_for_line(process, words):
    while words not in (line := process.stdout.readline()):
        assert line, process.stderr.read()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Subscriber:
    """A plain paho client that keeps all that one bed's topics carry."""

    def __init__(self, port, bed, lasting="", login=None, ca=None):
        """lasting: the name of a session that the broker is to keep. Each message has the monotonic `timestamp`."""
        self.received, self._bed, ready = [], bed, threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, lasting, not lasting)
        self._client.reconnect_delay_set(1, 1)
        if login:
            self._client.username_pw_set(*login)
        if ca:
            self._client.tls_set(ca)
        self._client.on_connect = lambda client, *_: client.subscribe(f"spindlecast/{bed}/#", qos=1)
        self._client.on_subscribe = lambda *_: ready.set()
        self._client.on_message = lambda client, _, message: self.received.append(message)
        wait_until(lambda: listening(port))
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert ready.wait(30)

    def connected(self):
        return self._client.is_connected()

    def payloads(self, name):
        return [json.loads(message.payload) for message in list(self.received) if message.topic.endswith(f"/{name}")]

    def publish(self, name, content, retain=False):
        payload = content if isinstance(content, bytes) else json.dumps(content)
        self._client.publish(f"spindlecast/{self._bed}/{name}", payload, qos=1, retain=retain).wait_for_publish(30)

    def wait_for_state(self, state):
        return wait_until(lambda: [status for status in self.payloads("status") if status["state"] == state])[-1]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
