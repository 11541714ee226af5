"""A clean end on Ctrl-C and SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signal(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C, SIGTERM, Ctrl-Break and a closed terminal set `stop`. A second one does what it did before."""
    others = (getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name))
    heeded = [number for number in others if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, *heeded)}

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
