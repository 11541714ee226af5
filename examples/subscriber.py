"""Print every bed's events: python examples/subscriber.py [PORT], beside `spindlecast demo` or `spindlecast run`."""

import json
import sys

import paho.mqtt.client as mqtt


def show(client, userdata, message):
    event = json.loads(message.payload)
    print(message.topic, event["peak"], event["band"], event["label"], flush=True)


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda client, *_: client.subscribe("spindlecast/+/event", qos=1)
client.on_message = show
client.reconnect_delay_set(1, 1)
client.connect_async("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 1883)
client.loop_forever(retry_first_connection=True)
