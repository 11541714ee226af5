"""`--detector mylonas-offline`: the paper's rule as published, zero-phase and with the whole recording's median."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from spindlecast.block import Array
from spindlecast.detectors import rule
from spindlecast.detectors.baseline import RATE_HZ
from spindlecast.detectors.conditioning import Conditioner
from spindlecast.detectors.finder import Finder, Sites
from spindlecast.detectors.timeline import Timeline
from spindlecast.messages import Event, Message, Spindle
from spindlecast.settings import Band

SEGMENT_S = 60.0
FLUSH_S = 3.0  # silence after the last sample, in which the last events come to their end


class OfflineDetector:
    """Searches one band at the end. Until then the sites' signal waits in a temporary file, 4 bytes a sample."""

    def __init__(
        self,
        band: Band,
        conditioner: Conditioner,
        timeline: Timeline,
        sites: Sites,
        searched: Callable[[Array], Array],
    ) -> None:
        self._band, self._conditioner, self._timeline, self._searched = band, conditioner, timeline, searched
        self._n_sites, self._n_samples = len(sites.names), 0
        self._finder = Finder(band, timeline, sites, rule.PAPER, delay=0.0, lag=0.0)
        self._store = tempfile.TemporaryFile()  # noqa: SIM115  (closed by finish)
        self._eligible = bytearray()
        # A Gaussian that is one half at the band's edges, and the standard deviation in seconds that goes with it.
        self._sd_hz = band.half_width / np.sqrt(2 * np.log(2))
        self._sd_s = 1 / (2 * np.pi * self._sd_hz)

    def push(self, signal: Array, valid: Array, times: Array, blanked: float) -> tuple[list[Message], Array]:
        self._store.write(np.where(valid, signal, np.float32(np.nan)).tobytes())
        self._eligible += self._searched(times).tobytes()
        self._n_samples += len(signal)
        return [], np.ones_like(valid)

    def finish(self) -> list[Message]:
        with self._store:
            if not self._n_samples:
                return []
            sfreq = self._timeline.sfreq
            thinned = np.concatenate([power[:: round(sfreq / RATE_HZ)].copy() for _, power in self._segments()])
            known = [column[~np.isnan(column)] for column in thinned.T]
            median = np.array([np.median(column) if len(column) else np.nan for column in known], np.float32)
            found = []
            for signal, power in self._segments():
                found += self._find(signal, np.nan_to_num(power / median))
        silence = np.zeros((round(FLUSH_S * sfreq), self._n_sites), np.float32)
        found += self._find(silence, silence)
        end = self._timeline.time(self._n_samples - 1)  # through the median, every row used every sample
        spindles = [replace(row, detected_at=end, confirmed_at=end) for row in found if isinstance(row, Spindle)]
        return [*spindles, *(replace(row, detected_at=end) for row in found if isinstance(row, Event))]

    def _find(self, signal: Array, ratio: Array) -> list[Message]:
        step = int(rule.CHUNK_S * self._timeline.sfreq)
        chunks = [slice(start, start + step) for start in range(0, len(signal), step)]
        return [row for chunk in chunks for row in self._finder.push(signal[chunk], ratio[chunk])]

    def _segments(self) -> Iterator[tuple[Array, Array]]:
        """The signal and its smoothed Morlet power, a minute at a time. Power is NaN where it is not to be judged."""
        sfreq, size = self._timeline.sfreq, 4 * self._n_sites
        step, margin = round(SEGMENT_S * sfreq), round((8 * self._sd_s + rule.SMOOTH_S) * sfreq)
        for start in range(0, self._n_samples, step):
            first, stop = max(start - margin, 0), min(start + step, self._n_samples)
            self._store.seek(first * size)
            stored = np.frombuffer(self._store.read((stop + margin - first) * size), np.float32)
            stored = stored.reshape(-1, self._n_sites)
            signal = np.nan_to_num(stored)
            power = self._power(signal, margin)
            near_fault = ndimage.maximum_filter1d(np.isnan(stored), 2 * round(4 * self._sd_s * sfreq) + 1, axis=0)
            power[near_fault] = np.nan
            own = slice(start - first, stop - first)
            power[own][~np.frombuffer(self._eligible[start:stop], np.bool_)] = np.nan
            yield signal[own], power[own]

    def _power(self, signal: Array, margin: int) -> Array:
        sfreq, length = self._timeline.sfreq, fft.next_fast_len(len(signal) + margin)
        frequencies = fft.rfftfreq(length, 1 / sfreq)
        morlet = np.exp(-0.5 * ((frequencies - self._band.centre) / self._sd_hz) ** 2)
        unshift = np.exp(-1j * np.angle(self._conditioner.response(frequencies)))  # undoes the causal filters' phase
        spectrum = fft.rfft(signal, length, axis=0) * (morlet * unshift).astype(np.complex64)[:, None]
        power = np.abs(fft.ifft(spectrum, length, axis=0)[: len(signal)]) ** 2
        width = round(rule.SMOOTH_S * sfreq / 2) * 2 + 1
        return ndimage.convolve1d(power, np.full(width, 1 / width), axis=0)
