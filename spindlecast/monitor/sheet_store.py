"""The traces for scoring of a whole night, in a temporary file, so that the monitor's memory does not grow."""

import tempfile
import weakref
from contextlib import suppress

import numpy as np

from spindlecast.base.block import Array
from spindlecast.stream.mqtt import wire

HALF = np.finfo(np.float16)
NAN_BITS = 0x7E00  # the samples are stored exclusive-or this, so that what was never written reads as NaN
MOST_TRACES = 32


class SheetStore:
    """end: the time of the newest sample. earlier: the store of the run that this one has resumed."""

    def __init__(self) -> None:
        self.sfreq, self.n_traces, self.end, self.revision = 100.0, 0, 0.0, 0
        self.earlier: SheetStore | None = None
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, sheet: wire.Sheet) -> None:
        """Raises ValueError for one that does not fit those before."""
        shape = sheet.sfreq, len(sheet.scales)
        is_possible = 10 <= sheet.sfreq <= 1000 and 0 < len(sheet.scales) <= MOST_TRACES and sheet.start >= 0
        if not is_possible or (self.n_traces and shape != (self.sfreq, self.n_traces)):
            raise ValueError("traces that do not fit")
        traces = wire.traces_in(sheet).clip(HALF.min, HALF.max).astype(np.float16)
        self.sfreq, self.n_traces = shape
        if len(known := np.flatnonzero(~np.isnan(traces).all(1))):
            self.end = max(self.end, sheet.start + known[-1] / sheet.sfreq)
        with suppress(OSError):  # on a full disk the page stays empty, and the alarms go on
            self._file.seek(2 * self.n_traces * round(sheet.start * sheet.sfreq))
            self._file.write((traces.view(np.uint16) ^ NAN_BITS).tobytes())
        self.revision += 1

    def read(self, start: float, seconds: float) -> Array:
        """(n_samples, n_traces), with NaN where none has come."""
        bits = np.zeros((round(seconds * self.sfreq), self.n_traces), np.uint16)
        if start >= 0 and bits.size:
            self._file.seek(2 * self.n_traces * round(start * self.sfreq))
            self._file.readinto(bits.data.cast("B"))
        traces = (bits ^ NAN_BITS).view(np.float16).astype(np.float32)
        if self.earlier and (before := self.earlier.read(start, seconds)).shape == traces.shape:
            return np.where(np.isnan(traces), before, traces)
        return traces
