"""Memory for the kernels."""

import math
from typing import Any

import numpy as np

from spindlecast.block import Array

LINE = 64  # bytes


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin on a cache line. numpy's need not, and then every wide load touches two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + LINE, np.uint8)
    start = -memory.ctypes.data % LINE
    return memory[start : start + size].view(dtype).reshape(shape)
