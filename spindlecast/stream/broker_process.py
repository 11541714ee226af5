"""The embedded broker's process: amqtt on 127.0.0.1 and the port in argv, until standard input closes.

So it ends with its parent, however the parent dies. It is run by its path, and imports nothing of spindlecast.
"""

import asyncio
import logging
import sys

from amqtt.broker import Broker
from amqtt.errors import BrokerError

DRAIN_S = 5.0


async def serve(port: int) -> None:
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": listeners, "plugins": plugins})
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
    asyncio.run(serve(int(sys.argv[1])))
