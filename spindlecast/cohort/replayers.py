"""Processes that do one replay after another, so that a cohort pays for starting Python once for each worker.

A replay runs apart from the worker, so that no file can bring that down. After a failure its process is not used again.
"""

import atexit
import json
import os
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress

from spindlecast.base.children import PYTHON, child_environment

IDLE_S = 20.0  # a lab's worker lives on after the cohort, and must get the memory back
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")  # for the same sums


class Replayer:
    """The near end of `cli/batch.py`."""

    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [*PYTHON, "-m", "spindlecast.cli.batch"],
            env=child_environment() | ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, arguments: Sequence[str]) -> str | None:
        """Carry out a command, and give its error if it has one."""
        process, said_before = self._process, os.fstat(self._errors.fileno()).st_size
        assert process.stdin and process.stdout
        with suppress(OSError):
            process.stdin.write(json.dumps(arguments).encode() + b"\n")
            process.stdin.flush()
        if process.stdout.readline():
            return None
        status = process.wait()
        self._errors.seek(said_before)
        last_line = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return last_line.removeprefix("Error: ") or f"The replay ended with status {status}."

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._errors, self._process:
            pass


_idle: dict[Replayer, threading.Timer] = {}


def run_warm(arguments: Sequence[str]) -> str | None:
    """Carry out a command in an idle process, or else in a new one. Any thread may call this."""
    replayer = next((replayer for replayer in list(_idle) if _take(replayer)), None) or Replayer()
    try:
        error = replayer.run(arguments)
    except BaseException:
        replayer.close()
        raise
    if error:
        replayer.close()
    else:
        _idle[replayer] = timer = threading.Timer(IDLE_S, _retire, [replayer])
        timer.daemon = True
        timer.start()
    return error


def _take(replayer: Replayer) -> bool:
    """Whether the caller now has a living replayer to itself. Only one thread's `pop` can succeed."""
    if (timer := _idle.pop(replayer, None)) is None:
        return False
    timer.cancel()
    if not (is_alive := replayer.is_alive):
        replayer.close()
    return is_alive


def _retire(replayer: Replayer) -> None:
    if _take(replayer):
        replayer.close()


@atexit.register
def retire_idle() -> None:
    for replayer in list(_idle):
        _retire(replayer)
