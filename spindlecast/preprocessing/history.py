"""The sensors' past signal, from which an event is located once it has ended."""

import tempfile

import numpy as np

from spindlecast.base.arrays import store, stretch
from spindlecast.base.block import Array
from spindlecast.preprocessing.grid import MEMORY_S


class History:
    """The last seconds, in a ring."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self.ring = np.zeros((round(MEMORY_S * sfreq), n_channels), np.float32)
        self._seen = 0

    def push(self, sensors: Array) -> None:
        store(self.ring, self._seen, sensors)
        self._seen += len(sensors)

    def read(self, start: int, stop: int) -> Array:
        return stretch(self.ring, max(start, 0), min(stop, self._seen)).copy()

    def read_site(self, site: int, start: int, stop: int) -> Array:
        """One column, with zeros for what lies before the first sample."""
        return stretch(self.ring[:, site], start, stop)

    def close(self) -> None:
        pass


class WholeHistory(History):
    """All of it, in a temporary file, for the offline detector."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self._file, self._n_channels = tempfile.TemporaryFile(), n_channels  # noqa: SIM115  (closed by close)

    def push(self, sensors: Array) -> None:
        self._file.write(sensors.tobytes())

    def read(self, start: int, stop: int) -> Array:
        start, size = max(start, 0), 4 * self._n_channels
        self._file.seek(start * size)
        return np.frombuffer(self._file.read((stop - start) * size), np.float32).reshape(-1, self._n_channels)

    def close(self) -> None:
        self._file.close()
