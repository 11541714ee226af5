"""Starts Python in child processes so that they import nothing from the working folder.

With `-m` or `-c`, Python looks there first, and a lab's own `signal.py` would take the place of the standard library's.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PYTHON = (sys.executable, "-P")
PACKAGE_PARENT = Path(__file__).resolve().parents[2]


def is_run_from_checkout() -> bool:
    """Whether spindlecast itself lies in the working folder, which may then be the only way to find it."""
    return Path.cwd().resolve() == PACKAGE_PARENT


def child_environment() -> dict[str, str]:
    """For a child that is started with `PYTHON`, and imports spindlecast."""
    environment = dict(os.environ)
    if is_run_from_checkout():
        folders = [str(PACKAGE_PARENT), environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return environment


@contextmanager
def safe_path_for_children() -> Iterator[None]:
    """For the children of multiprocessing, which start with `-c` and then take over this process's `sys.path`."""
    setting, folders = os.environ.get("PYTHONSAFEPATH"), list(sys.path)
    os.environ["PYTHONSAFEPATH"] = "1"
    if not is_run_from_checkout():
        sys.path[:] = [folder for folder in folders if folder not in ("", str(Path.cwd()))]
    try:
        yield
    finally:
        sys.path[:] = folders
        if setting is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = setting
