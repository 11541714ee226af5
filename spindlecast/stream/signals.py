"""A clean end on Ctrl-C and SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signal(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C and SIGTERM set `stop`. A second one does what it did before."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        threading.Thread(target=stop.set).start()  # the interrupted thread may hold the event's lock

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
