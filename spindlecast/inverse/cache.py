"""Results that are slow to build, kept on disk. The folder may be deleted at any time."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np
import platformdirs

from spindlecast import __version__
from spindlecast.base.block import Array

T = TypeVar("T")


def cache_folder() -> Path:
    return Path(os.environ.get("SPINDLECAST_CACHE") or platformdirs.user_cache_dir("spindlecast"))


def digest(*parts: object) -> str:
    """A name for whatever these values, this spindlecast and this MNE build."""
    state = hashlib.sha256(f"{__version__} {mne.__version__}".encode())
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return state.hexdigest()[:20]


def cached(name: str, write: Callable[[Path], None], read: Callable[[Path], T]) -> T:
    """Read the named file, writing it first if it is missing or damaged.

    A fresh result is read back too, so that first and later runs use the very same numbers.
    """
    folder = cache_folder()
    if os.path.exists(folder / name):  # noqa: PTH110  (Path.exists raises where the folder is not readable)
        with suppress(Exception):
            return read(folder / name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folder)
    except OSError:  # without a cache the work is only slower
        scratch = tempfile.TemporaryDirectory()
    with scratch:
        fresh = Path(scratch.name, name)
        write(fresh)
        result = read(fresh)
        with suppress(OSError):
            fresh.replace(folder / name)
    return result


def cached_arrays(name: str, build: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    def read(path: Path) -> dict[str, Array]:
        with path.open("rb") as file, np.load(file) as arrays:
            return dict(arrays)

    return cached(f"{name}.npz", lambda path: np.savez(path, allow_pickle=False, **build()), read)
