"""Act on triggers, on the machine of the run: python examples/triggers.py [PORT [BED]]

This is the least that a receiver must check. `spindlecast stimulator` also follows one run, and keeps its own limits.
"""

import json
import sys
import threading

import paho.mqtt.client as mqtt
from pylsl import local_clock

statuses = {}  # of each run: the newest, and when it came


def receive(client, userdata, message):
    content = json.loads(message.payload)
    if content["type"] == "status":
        statuses[content["run"]] = content, local_clock()
    elif content["lsl_stimulate_at"] is not None:  # a replay has no clock
        threading.Timer(min(content["lsl_stimulate_at"] - local_clock(), 2), act, [content, local_clock()]).start()


def act(trigger, arrived):
    status, heard = statuses.get(trigger["run"], ({}, 0))
    is_armed = status.get("armed") and status["lease"] == trigger["lease"] and local_clock() < max(heard, arrived) + 0.5
    if is_armed and trigger["lsl_stimulate_at"] - 0.001 <= local_clock() <= trigger["lsl_expires_at"]:
        print("stimulate", trigger["id"], trigger["site"], flush=True)  # your device goes here


port, bed = [*sys.argv[1:], *["1883", "bed1"][len(sys.argv) - 1 :]]
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe([(f"spindlecast/{bed}/{name}", 0) for name in ("status", "trigger")])
client.on_message = receive
client.connect_async("127.0.0.1", int(port))
client.loop_forever(retry_first_connection=True)
