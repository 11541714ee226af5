"""What the user is told. Names and paths from users are printed as text, never as markup."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from rich.console import Console

from spindlecast.base.findings import Finding, Findings
from spindlecast.base.worker import Worker


class _Console(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # a closed pager or terminal must not end a nap


class _Stopwatch:
    """Counts the seconds of a wait below the line that names it, until anything else is printed."""

    def __init__(self) -> None:
        self._over, self._lock = threading.Event(), threading.Lock()

    def start(self) -> None:
        self.stop()
        self._over = threading.Event()
        threading.Thread(target=self._count, args=(self._over, time.monotonic()), name="stopwatch", daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._over.set()

    def _count(self, over: threading.Event, began: float) -> None:
        while not over.wait(1.0):
            with self._lock, suppress(OSError, ValueError):
                # rich's live view puts a proxy in place of stdout. The cursor goes back, so the next line covers this.
                if not over.is_set() and sys.stdout is sys.__stdout__:
                    print(f"  {time.monotonic() - began:.0f} s", end="\r", file=sys.stdout, flush=True)


_STOPWATCH = _Stopwatch()  # one for all terminals, as they share the screen


class Terminal:
    """`say` and `warn` are kept for run.json; `show` and `tell` are not. Any thread may call them."""

    def __init__(self) -> None:
        self.console = _Console(markup=False, highlight=False, emoji=False)
        self._errors = _Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.said = Findings()
        self.worker: Worker | None = None

    @contextmanager
    def detached(self) -> Iterator[None]:
        """Print on a thread of its own meanwhile, since a terminal that is paused with Ctrl-S blocks its writer."""
        self.worker = Worker("terminal", lambda error: None)
        try:
            yield
        finally:
            worker, self.worker = self.worker, None
            worker.close()

    def submit(self, job: Callable[[], object]) -> None:
        """Do something that prints."""

        def after_waiting() -> None:
            _STOPWATCH.stop()
            job()

        if worker := self.worker:
            worker.submit(after_waiting)
        else:
            with suppress(OSError):
                after_waiting()

    def show(self, text: str, style: str | None = None) -> None:
        self.submit(partial(self.console.print, printable(text), style=style, soft_wrap=True))

    def progress(self, text: str) -> None:
        """Name a wait. On a screen, its seconds are counted."""
        self.show(f"{text} ...", "dim")
        if self.console.is_terminal:
            self.submit(_STOPWATCH.start)

    def say(self, told: str | Finding) -> None:
        is_new = isinstance(told, Finding) or self.said.notes[-1:] != [told]
        self.said.add(told)
        if is_new:
            self.tell(told, is_start=True)

    def warn(self, text: str) -> None:
        self.said.add(text)
        self._show_warning(text)

    def tell(self, told: str | Finding, is_start: bool = False) -> None:
        """Show a note or a finding that is kept elsewhere. Those of the start go with the other opening words."""
        if isinstance(told, str) or told.level == "note":
            self.show(told if isinstance(told, str) else told.text)
        elif is_start:
            self.show(told.text, "yellow")
        else:
            self._show_warning(told.text)

    def _show_warning(self, text: str) -> None:
        # On one screen it must go through the console that draws the live view.
        console = self.console if self.console.is_terminal and self._errors.is_terminal else self._errors
        self.submit(partial(console.print, f"Warning: {printable(text)}", style="bold yellow", soft_wrap=True))


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
