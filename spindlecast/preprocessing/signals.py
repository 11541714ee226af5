"""A whole recording of many sites, read a stretch at a time, for what cannot be done causally."""

import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, ndimage

from spindlecast.base.block import Array
from spindlecast.sensors.units import working_unit

SEGMENT_S, MARGIN_S, FAULT_S = 60.0, 3.0, 0.5
Gain = Callable[[Array], Array]


def band_gain(low: float, high: float) -> Gain:
    """One within the band, and one half at its edges, from which it falls to zero over half a hertz."""
    return lambda hz: np.sin(np.pi / 2 * (np.minimum(hz - low, high - hz) + 0.5).clip(0, 1)) ** 2


def butterworth_gain(low: float, high: float, order: int) -> Gain:
    """That of a Butterworth band-pass which is run forwards and backwards."""

    def gain(hz: Array) -> Array:
        inside = (hz * (high - low)) ** (2 * order)
        return inside / (inside + (hz**2 - low * high) ** (2 * order))

    return gain


@lru_cache(16)
def _turned_back(response: Gain, length: int, sfreq: float) -> Array:
    """The factors that undo the filters' phase in the spectrum of so many samples."""
    return np.exp(-1j * np.angle(response(fft.rfftfreq(length, 1 / sfreq))))


@dataclass(frozen=True, eq=False)
class Signals:
    """A whole recording of many sites, which is read a stretch at a time. `from_raw` and `from_array` make one.

    Parameters
    ----------
    fetch : callable
        Gives the samples from a start to a stop as (n_samples, n_sites), with NaN where they are not sound.
    names : tuple of str
        The sites.
    sfreq : float
        The sampling rate, in Hz.
    searched : ndarray of bool, shape (n_samples,)
        Whether each sample is in a sleep stage that counts.
    response : callable | None, default None
        The complex gain, by frequency in Hz, of the causal filters that the samples have passed. `analytic` undoes its
        phase.

    Examples
    --------
    >>> import numpy as np
    >>> from spindlecast.analysis import Signals
    >>> sine = 20 * np.cos(2 * np.pi * 13 * np.arange(2000) / 200)
    >>> wave = Signals.from_array(sine[None], 200, ["Cz"]).about(5.0, reach=0.5, band=(11, 16))
    >>> wave.shape, round(float(np.abs(wave).mean()))
    ((201, 1), 20)
    """

    fetch: Callable[[int, int], Array]
    names: tuple[str, ...]
    sfreq: float
    searched: Array
    response: Gain | None = None

    @classmethod
    def from_array(cls, data: Array, sfreq: float, names: Sequence[str] | None = None) -> "Signals":
        """Make signals from samples in memory.

        Parameters
        ----------
        data : ndarray, shape (n_sites, n_samples)
            The samples, in a unit such as µV or fT.
        sfreq : float
            The sampling rate, in Hz.
        names : sequence of str | None, default None
            The sites. None numbers them.

        Returns
        -------
        Signals
            All samples, counted as searched.
        """
        site_names = tuple(names or map(str, range(len(data))))
        return cls(
            lambda start, stop: data[:, start:stop].T.astype(np.float32),
            site_names,
            sfreq,
            np.ones(data.shape[1], bool),
        )

    @classmethod
    def from_raw(cls, raw: Any) -> "Signals":
        """Make signals from all channels of a recording.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording. Stretches that are annotated as bad become NaN.

        Returns
        -------
        Signals
            Its samples in µV, fT and fT/cm, counted as searched.
        """
        scales = np.array([working_unit(kind).scale for kind in raw.get_channel_types()])

        def fetch(start: int, stop: int) -> Array:
            return (
                raw.get_data(start=start, stop=stop, reject_by_annotation="NaN", verbose="error").T * scales
            ).astype(np.float32)

        return cls(fetch, tuple(raw.ch_names), raw.info["sfreq"], np.ones(raw.n_times, bool))

    def pick(self, names: Sequence[str]) -> "Signals":
        """Take some of the sites.

        Parameters
        ----------
        names : sequence of str
            The sites to keep.

        Returns
        -------
        Signals
            Those sites, in that order.
        """
        columns = [self.names.index(name) for name in names]
        return replace(self, fetch=lambda start, stop: self.fetch(start, stop)[:, columns], names=tuple(names))

    def through(self, matrix: Array, names: Sequence[str]) -> "Signals":
        """Mix the sites into others. An unsound site counts as zero, unless over a fifth of them are unsound.

        Parameters
        ----------
        matrix : ndarray, shape (n_new, n_sites)
            The weights.
        names : sequence of str
            The new sites.

        Returns
        -------
        Signals
            The new sites.
        """
        weights = np.ascontiguousarray(matrix.T, np.float32)

        def fetch(start: int, stop: int) -> Array:
            samples = self.fetch(start, stop)
            if not (lost := np.isnan(samples)).any():
                return samples @ weights
            return np.where(lost.mean(1, keepdims=True) > 0.2, np.float32(np.nan), np.nan_to_num(samples) @ weights)

        return replace(self, fetch=fetch, names=tuple(names))

    def segments(self) -> Iterator[tuple[int, int]]:
        """Cut the recording into minutes.

        Returns
        -------
        iterator of (int, int)
            The start and stop of each, in samples.
        """
        step, length = round(SEGMENT_S * self.sfreq), len(self.searched)
        return ((start, min(start + step, length)) for start in range(0, length, step))

    def read(self, start: int, stop: int) -> Array:
        """Read a stretch of samples.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last.

        Returns
        -------
        ndarray, shape (n_samples, n_sites)
            The samples, with zeros for what lies outside the recording.
        """
        first, last = np.clip([start, stop], 0, len(self.searched)).tolist()
        if first == last:
            return np.zeros((stop - start, len(self.names)), np.float32)
        return np.pad(self.fetch(first, last), ((first - start, stop - last), (0, 0)))

    def analytic(self, start: int, stop: int, gain: Gain, margin: float = MARGIN_S) -> Array:
        """Give the analytic signal of a stretch, after a zero-phase filter.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last.
        gain : callable
            The filter's gain, by frequency in Hz.
        margin : float, default 3.0
            The seconds that are read to each side, for the filter to settle.

        Returns
        -------
        ndarray of complex, shape (n_samples, n_sites)
            The signal, with NaN within half a second of unsound samples.
        """
        extra = round(margin * self.sfreq)
        samples = self.read(start - extra, stop + extra)
        lost, length = np.isnan(samples), fft.next_fast_len(len(samples))
        hz = fft.rfftfreq(length, 1 / self.sfreq)
        weights = 2 * gain(hz) * (_turned_back(self.response, length, self.sfreq) if self.response else 1)
        spectrum = fft.rfft(np.nan_to_num(samples) if lost.any() else samples, length, axis=0)
        result = fft.ifft(spectrum * weights.astype(np.complex64)[:, None], length, axis=0)[: len(samples)]
        if lost.any():
            result[ndimage.maximum_filter1d(lost, 2 * round(FAULT_S * self.sfreq) + 1, axis=0)] = np.nan
        return result[extra : extra + stop - start]

    def about(self, time: float, reach: float, band: tuple[float, float]) -> Array:
        """Give the analytic signal of a band about a moment.

        Parameters
        ----------
        time : float
            The moment, in seconds.
        reach : float
            The seconds to each side of it.
        band : (float, float)
            The edges of the band, in Hz.

        Returns
        -------
        ndarray of complex, shape (n_samples, n_sites)
            The signal. Its middle sample is that of the moment.
        """
        centre, half = round(time * self.sfreq), round(reach * self.sfreq)
        return self.analytic(centre - half, centre + half + 1, band_gain(*band), margin=1.5)

    def counted(self, start: int, stop: int) -> Array:
        """Tell which samples of a stretch are searched.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last.

        Returns
        -------
        ndarray of bool, shape (n_samples, 1)
            Whether each is; False outside the recording.
        """
        index = np.arange(start, stop)
        return (self.searched[index.clip(0, len(self.searched) - 1)] & (index >= 0) & (index < len(self.searched)))[
            :, None
        ]


class Spool:
    """Gathers samples in a temporary file, 4 bytes each, which goes when the last `Signals` of it does."""

    def __init__(self, names: Sequence[str], sfreq: float, response: Gain | None) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._names, self._sfreq, self._response, self._searched = tuple(names), sfreq, response, bytearray()

    def add(self, samples: Array, searched: Array) -> None:
        self._file.write(samples.astype(np.float32, copy=False).tobytes())
        self._searched += searched.tobytes()

    def signals(self) -> Signals:
        def fetch(start: int, stop: int) -> Array:
            self._file.seek(4 * len(self._names) * start)
            return np.frombuffer(self._file.read(4 * len(self._names) * (stop - start)), np.float32).reshape(
                stop - start, -1
            )

        return Signals(fetch, self._names, self._sfreq, np.frombuffer(bytes(self._searched), np.bool_), self._response)
