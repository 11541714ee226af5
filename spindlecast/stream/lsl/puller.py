"""Takes whatever samples an inlet has, as soon as there is one.

It calls liblsl's function itself, with arguments that are made once. pylsl's `pull_chunk` makes them anew for each
call, which adds up at a hundred blocks a second.
"""

import ctypes
import inspect

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.stream.lsl.library import pylsl

PULL_S = 0.2  # a pull returns at the first sample; this only bounds the wait for one
REST_S = 0.001  # liblsl wakes its reader in the middle of a chunk. The rest of a usual one is waited for this long
PULL_VALUES = 1 << 18
# The inlet; the addresses of the values and of the stamps; the room in each; the timeout; the address of an error code.
_ARGUMENTS = (*[ctypes.c_void_p] * 3, ctypes.c_ulong, ctypes.c_ulong, ctypes.c_double, ctypes.c_void_p)


class Puller:
    """dtype: that of the stream's values."""

    def __init__(self, inlet: pylsl.StreamInlet, dtype: type) -> None:
        if inspect.isfunction(inlet.do_pull_chunk):  # pylsl's stand-in, on Windows and on 32-bit systems
            raise InputError(
                "pylsl cannot read a stream of int64 on this system. Have the sender use float32 or int32."
            )
        self._inlet, self._n_channels = inlet, inlet.channel_count
        self._samples: Array = np.empty((max(PULL_VALUES // self._n_channels, 1), self._n_channels), dtype)
        self._stamps, self._error = np.empty(len(self._samples)), ctypes.c_int32()
        self._addresses = self._samples.ctypes.data, self._stamps.ctypes.data, ctypes.addressof(self._error)
        self._pull = ctypes.cast(inlet.do_pull_chunk, ctypes.CFUNCTYPE(ctypes.c_ulong, *_ARGUMENTS))
        self._usual = self._last = 0  # samples a pull

    def pull(self) -> tuple[Array, Array] | None:
        """Samples (n_samples, n_channels) and stamps, which the next call overwrites; or None after `PULL_S`."""
        if not (count := self._fill(0, 1, PULL_S)):
            return None
        count = self._fill(count, len(self._stamps), 0.0)
        if count < self._usual:
            count = self._fill(count, self._usual, REST_S)
        self._usual, self._last = count if count == self._last else self._usual, count
        return self._samples[:count], self._stamps[:count]

    def _fill(self, start: int, stop: int, timeout: float) -> int:
        """Wait so long for these rows, and give the end of those that have come."""
        (samples, stamps, error), room = self._addresses, stop - start
        samples, stamps = samples + start * self._samples.strides[0], stamps + start * self._stamps.itemsize
        n_values = self._pull(self._inlet.obj, samples, stamps, room * self._n_channels, room, timeout, error)
        if self._error.value:
            pylsl.util.handle_error(self._error.value)
        return start + int(n_values) // self._n_channels
