"""What the user is told. Names and paths from users are printed as text, never as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from rich.console import Console

from spindlecast.base.worker import Worker

MOST_NOTES = 1000


class _Console(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # a closed pager or terminal must not end a nap


class Terminal:
    """`say` and `warn` are kept for run.json; `show` is not. Any thread may call them."""

    def __init__(self) -> None:
        self.console = _Console(markup=False, highlight=False, emoji=False)
        self._errors = _Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.notes: list[str] = []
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
        if worker := self.worker:
            worker.submit(job)
        else:
            with suppress(OSError):
                job()

    def show(self, text: str, style: str | None = None) -> None:
        self.submit(partial(self.console.print, printable(text), style=style, soft_wrap=True))

    def progress(self, text: str) -> None:
        self.show(f"{text} ...", "dim")

    def say(self, text: str) -> None:
        if self._keep(text):
            self.show(text)

    def warn(self, text: str) -> None:
        self._keep(text)
        # On one screen it must go through the console that draws the live view.
        console = self.console if self.console.is_terminal and self._errors.is_terminal else self._errors
        self.submit(partial(console.print, f"Warning: {printable(text)}", style="bold yellow", soft_wrap=True))

    def _keep(self, text: str) -> bool:
        new = self.notes[-1:] != [text]
        if new and len(self.notes) < MOST_NOTES:
            self.notes.append(text)
        return new


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
