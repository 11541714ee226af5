"""The decorators of the numba kernels, and the few rules by which those are written.

A kernel takes channels or sites side by side, in the groups of `lanes.py`:

- A filter goes through the samples within each group, and holds its state in registers meanwhile.
- A step that needs all sites of one sample goes through the groups within each sample.
- A rare case is marked in a mask, and is dealt with only at the `lanes.columns` of that.

State lives in a `NamedTuple` of arrays and records, and is handed over as `Pinned`. A helper takes a large one that way
too, or compiling takes longer. A cached kernel is renewed when its code, a helper, a constant or such a tuple changes,
in whichever file (`kernel_cache.py`).
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event

from spindlecast.base.helper_library import HelperCompiler
from spindlecast.base.kernel_cache import KernelCache

Decorator = Callable[[Any], Any]


def njit(**options: Any) -> Decorator:
    """Compile a function that may make arrays. It is cached, and releases the interpreter's lock.

    One that takes only microseconds is given `nogil=False`, or it may have to wait far longer to get the lock back.
    """
    options = {"nogil": True, "no_cfunc_wrapper": True} | options

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written to, so it is compiled at every start
            if numba.extending.is_jitted(dispatcher):  # as it is without NUMBA_DISABLE_JIT
                dispatcher._cache = KernelCache(dispatcher)
                dispatcher.compile = _without_collector()(dispatcher.compile)
        return dispatcher

    return decorate


@contextmanager
def _without_collector() -> Iterator[None]:
    """numba makes millions of objects, and the garbage collector would walk over them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def telling_of_compilation(progress: Callable[[str], None]) -> Iterator[None]:
    """Say so once, if a kernel is not in the cache."""

    class Teller(event.Listener):  # type: ignore[misc]
        has_told = False

        def on_start(self, _: Any) -> None:
            if not self.has_told:
                self.has_told = True
                progress("Compiling the detector, which can take a minute on its first use")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Teller()):
        yield


def kernel(**options: Any) -> Decorator:
    """Compile a function that makes no arrays, and that divides by zero as numpy does.

    It does without numba's counting of references, which would cost two atomic operations for each view of an array.
    """
    return njit(_nrt=False, error_model="numpy", **options)


def station(**options: Any) -> Decorator:
    """Compile the kernel of a station, which only a conveyor calls (`preprocessing/conveyor.py`).

    It has the options of a helper, since numba compiles its own functions anew for each set of options.
    """
    return kernel(no_cpython_wrapper=True, forceinline=True, **options)


def helper(**options: Any) -> Decorator:
    """Compile a part of a kernel into that kernel, so that the state need not be copied for the call.

    Python cannot call it. Without that entry, and without a cache of its own, the first start is seconds quicker.
    """
    options |= {"nogil": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_nrt=False, error_model="numpy", forceinline=True, pipeline_class=HelperCompiler, **options)
