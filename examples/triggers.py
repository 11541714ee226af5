"""Act on triggers, on the machine of the run: python examples/triggers.py [PORT [BED]]"""

import json
import sys
import time

import paho.mqtt.client as mqtt
from pylsl import local_clock


def act(client, userdata, message):
    trigger = json.loads(message.payload)
    if trigger["lsl_stimulate_at"] is not None:  # a replay has no clock
        time.sleep(min(max(trigger["lsl_stimulate_at"] - local_clock(), 0), 2))
        if trigger["lsl_stimulate_at"] - 0.001 <= local_clock() <= trigger["lsl_expires_at"]:
            print("stimulate", trigger["id"], trigger["site"], flush=True)  # your device goes here


port, bed = [*sys.argv[1:], *["1883", "bed1"][len(sys.argv) - 1 :]]
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = lambda *_: client.subscribe(f"spindlecast/{bed}/trigger"), act
client.connect_async("127.0.0.1", int(port))
client.loop_forever(retry_first_connection=True)
