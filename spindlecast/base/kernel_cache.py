"""Keeps compiled kernels on disk, each under a digest of all that went into it.

numba's own cache looks only at the kernel's file. It misses a change to a helper, a constant or a tuple of state in
another one, and then runs the old code. This one is kept in the same folders, and takes the place of numba's index.
"""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize, sigutils, types
from numba.core.types.containers import BaseTuple, Tuple

from spindlecast.base import addresses, lane_types, lanes, pinned

MOST_KEPT = 16  # of one version of a kernel: there is a file for each set of argument types and each kind of processor


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError where no folder can be written to."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        self._cache_file = KernelFiles(Path(self.cache_path), dispatcher.py_func)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[str, str]:
        """The version of the code, and what it is compiled for. At the first call, all its helpers are defined."""
        arguments, _ = sigutils.normalize_signature(signature)
        version = _digest(_tools(), *_parts(self._dispatcher, set()))
        return version, _digest(repr(codegen.magic_tuple()), *_type_parts(Tuple(arguments)))


class KernelFiles:
    """Those of one kernel, named MODULE.FUNCTION.PYTHON.VERSION.TARGET.kernel."""

    def __init__(self, folder: Path, function: FunctionType) -> None:
        self._folder, self._function = folder, function
        self._module = Path(function.__code__.co_filename).stem
        self._stem = f"{self._module}.{function.__name__}.{sys.implementation.cache_tag}"

    def load(self, key: tuple[str, str]) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except Exception:  # missing or damaged, so it is compiled
            return None

    def save(self, key: tuple[str, str], compiled: Any) -> None:
        scratch = self._folder / f"{self._stem}.{key[0]}.{secrets.token_hex(4)}.part"
        with suppress(OSError):  # on a full disk, the next start is only slower
            scratch.write_bytes(serialize.dumps(compiled))
            scratch.replace(self._path(key))
        with suppress(OSError):
            for path in [scratch, *self._stale(key[0])]:
                path.unlink(missing_ok=True)

    def _path(self, key: tuple[str, str]) -> Path:
        return self._folder / f"{self._stem}.{'.'.join(key)}.kernel"

    def _stale(self, version: str) -> Iterator[Path]:
        """Other versions of this kernel, the module's kernels that are no more, and what numba's own cache has left."""
        current = set(self._folder.glob(f"{self._stem}.{version}.*"))
        yield from set(self._folder.glob(f"{self._stem}.*")) - current
        yield from sorted(current, key=lambda path: path.stat().st_mtime)[:-MOST_KEPT]
        yield from self._folder.glob(f"{self._module}.*.nb[ic]")
        names = {self._function.__name__, *self._function.__globals__}
        yield from (
            path for path in self._folder.glob(f"{self._module}.*.kernel") if path.name.split(".")[1] not in names
        )


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


@cache
def _tools() -> str:
    """What goes into every kernel without being named in it."""
    emitters = b"".join(Path(str(module.__file__)).read_bytes() for module in (pinned, addresses, lanes, lane_types))
    return f"{numba.__version__} {np.__version__} {hashlib.sha256(emitters).hexdigest()}"


def _parts(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[str]:
    """All that numba takes from a value, in words that are the same in every process.

    seen: the functions that have been described. names: the attributes that the code may ask of a module.
    """
    if numba.extending.is_jitted(value):
        yield from _parts(sorted(value.targetoptions.items()), seen)
        yield repr(sorted(value.locals.items()))
        yield from _parts(value.py_func, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if id(value) not in seen and not _is_library(value.__module__):
            yield from _function_parts(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        for name in () if _is_library(value.__name__) else names:
            yield from _parts(vars(value).get(name), seen, tuple(other for other in names if other != name))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
        yield from _parts(list(getattr(value, "_field_defaults", {}).items()), seen)
        yield from _parts(list(value) if isinstance(value, EnumMeta) else [], seen)
    elif isinstance(value, tuple | list | frozenset):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _parts(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, set):  # of an option, such as fastmath
        yield repr(sorted(value, key=repr))
    elif isinstance(value, int | float | complex | str | bytes | slice | Enum | np.generic | np.dtype | np.ufunc):
        yield repr(value)
    else:
        yield f"{type(value).__name__} {getattr(value, '__name__', '')}"


def _function_parts(function: FunctionType, seen: set[int]) -> Iterator[str]:
    seen.add(id(function))
    names = tuple(dict.fromkeys(_names(function.__code__)))
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _parts([function.__code__, function.__defaults__, enclosed], seen)
    for name in names:
        yield from _parts(function.__globals__.get(name), seen, names)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it uses, with those of the functions within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str) -> bool:
    """Whether its version, or Python's, says all about it."""
    return module.partition(".")[0] in {"numpy", "numba", *sys.stdlib_module_names}


def _type_parts(kind: Any) -> Iterator[str]:
    """An argument's type. numba's name for a named tuple has the types of its fields, but not their names."""
    if isinstance(kind, pinned.PinnedType):
        yield "pinned"
        yield from _type_parts(kind.content)
    elif isinstance(kind, BaseTuple):
        yield from _parts([len(kind), getattr(kind, "instance_class", None)], set())
        for field in kind:
            yield from _type_parts(field)
    elif isinstance(kind, types.Dispatcher):
        yield from _parts(kind.dispatcher, set())
    else:
        yield str(kind)
