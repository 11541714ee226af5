"""numba's decorator, for machines on which no folder can be written to."""

from collections.abc import Callable
from typing import Any

import numba


def njit(**options: Any) -> Callable[[Any], Any]:
    """As `numba.njit`. That raises where it has nowhere to keep its cache; this compiles at each start instead."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(**options)(function)
        except RuntimeError:
            return numba.njit(**options | {"cache": False})(function)

    return decorate
