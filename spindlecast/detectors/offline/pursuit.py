"""`--detector matching-pursuit`: Gabor atoms of a spindle's length and frequency (de Souza et al. 2016)."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel
from spindlecast.base.settings import Band
from spindlecast.detectors.offline.detector import OfflineDetector
from spindlecast.detectors.offline.morlet import medians
from spindlecast.preprocessing.signals import Signals, band_gain

# Shorter and longer atoms, and those beside the band, are there to take up what is no spindle.
WIDTHS_S = np.array([0.12, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.5])  # full widths at half maximum
SHORTEST_S, LONGEST_S, BESIDE_HZ, STEP_HZ, GRID_HZ = 0.5, 2.0, 3.0, 0.25, 25.0
EXTRA_S = 5.0
REACH_SD = 4.5  # products with a taken atom are renewed this far; with less, the pursuit of a large one runs away
THRESHOLD = 14.0  # an atom's energy over the median that the background gives it; the pursuit ends below it
MOST_A_SECOND = 6  # the paper's 96 atoms in 16 s


class Atom(NamedTuple):
    """amplitude: peak to peak. energy: over that of the background."""

    site: int
    time: float
    width: float
    frequency: float
    amplitude: float
    energy: float


class _Room:
    """For the products of one segment after another. The system would clear fresh memory for each."""

    def __init__(self) -> None:
        self._products = np.empty(0, np.complex64)

    def of(self, shape: tuple[int, ...]) -> Array:
        if self._products.shape != shape:
            self._products = np.empty(shape, np.complex64)
        return self._products


def atoms(signals: Signals, band: Band) -> Iterator[list[Atom]]:
    """For each segment, the spindles that reach into it."""
    sfreq, extra = signals.sfreq, round(EXTRA_S * signals.sfreq)
    edges = max(band.low - BESIDE_HZ, 1.0), min(band.high + BESIDE_HZ, 0.48 * sfreq)
    # The Morlet wavelet's power gain has this area in Hz, so this is the background's energy in an atom of unit norm.
    background = medians(signals, band) / (band.half_width * np.sqrt(np.pi / np.log(4)))
    room = _Room()
    for start, stop in signals.segments():
        waves = signals.analytic(start - extra, stop + extra, band_gain(*edges))
        counted, found = signals.counted(start - extra, stop + extra) & np.isfinite(waves), []
        for site in np.flatnonzero((background > 0) & counted.any(0)).tolist():
            wave = np.nan_to_num(waves[:, site]) * counted[:, site]
            for time, width, hz, size in _pursue(wave, sfreq, edges, THRESHOLD * background[site], room):
                if (
                    SHORTEST_S <= width <= LONGEST_S
                    and band.low <= hz <= band.high
                    and counted[int(time * sfreq), site]
                ):
                    amplitude = float(2 * size / (np.pi * _sigma(width) ** 2) ** 0.25)
                    found.append(
                        Atom(site, (start - extra) / sfreq + time, width, hz, amplitude, size**2 / background[site])
                    )
        yield found


def _sigma(width: Array | float) -> Array:
    return np.asarray(width) / np.sqrt(8 * np.log(2))


def _pursue(
    wave: Array, sfreq: float, edges: tuple[float, float], least: float, room: _Room
) -> Iterator[tuple[float, ...]]:
    """Time, width, frequency and size of the best atom, again and again.

    Taking an atom away changes the others' products with the signal by their products with it, which are known.
    All are taken against a carrier just below the band, so that few moments a second are enough.
    """
    seconds = len(wave) / sfreq
    n_times = fft.next_fast_len(round(seconds * max(GRID_HZ, edges[1] - edges[0] + 2)))
    first = max(int((edges[0] - 1) * seconds), 0)
    spectrum = fft.fft(wave)[first : first + n_times] / len(wave)
    times, hz = np.arange(n_times) * seconds / n_times, np.arange(edges[0], edges[1] + 1e-6, STEP_HZ)
    windows = _windows(first, len(spectrum), seconds, tuple(hz))
    products, carrier = room.of((*windows.shape[:2], n_times)), first / seconds
    np.multiply(spectrum, windows, out=products[..., : len(spectrum)])
    products[..., len(spectrum) :] = 0
    products, best = fft.ifft(products, norm="forward", overwrite_x=True), np.empty(n_times, np.float32)
    _take_away(products, 0, products, (0, 0), np.zeros(0, np.complex64), best)
    for _ in range(round(MOST_A_SECOND * seconds)):
        if best[at := int(best.argmax())] < least:
            return
        width, row = np.unravel_index(np.abs(products[..., at]).argmax(), products.shape[:2])
        yield times[at], float(WIDTHS_S[width]), float(hz[row]), np.sqrt(best[at])
        overlaps = _overlaps(int(width), len(hz), float(times[1]))
        reach = overlaps.shape[2] // 2
        near = slice(max(at - reach, 0), min(at + reach + 1, n_times))
        taken = products[width, row, at] * np.exp(2j * np.pi * (hz[row] - carrier) * (times[near] - times[at]))
        corner = len(hz) - 1 - int(row), near.start - at + reach
        _take_away(products, near.start, overlaps, corner, taken.astype(np.complex64), best[near])


@kernel(fastmath=True)
def _take_away(
    products: Array, start: int, overlaps: Array, corner: tuple[int, int], taken: Array, best: Array
) -> None:
    """From the products at the moments from `start` on, take an atom's, and write each moment's largest energy.

    corner: the frequency and moment in the atom's overlaps that belong to the first of those products.
    taken: the atom's factor at each moment; empty to take nothing.
    """
    for t in range(len(best)):
        best[t] = 0
    for width in range(products.shape[0]):
        for row in range(products.shape[1]):
            left, overlap = products[width, row, start:], overlaps[width, corner[0] + row, corner[1] :]
            for t in range(len(taken)):
                left[t] -= overlap[t] * taken[t]
            for t in range(len(best)):
                best[t] = max(best[t], left[t].real * left[t].real + left[t].imag * left[t].imag)


@lru_cache(2)
def _windows(first: int, n_bins: int, seconds: float, hz: tuple[float, ...]) -> Array:
    """The spectra of all atoms, by width, frequency and bin."""
    sigmas = _sigma(WIDTHS_S)[:, None, None]
    offsets = 2 * np.pi * ((first + np.arange(n_bins)) / seconds - np.array(hz)[:, None])
    return ((4 * np.pi * sigmas**2) ** 0.25 * np.exp(np.maximum(-0.5 * (sigmas * offsets) ** 2, -40))).astype(
        np.complex64
    )


@lru_cache(2 * len(WIDTHS_S))
def _overlaps(width: int, n_rows: int, step: float) -> Array:
    """One atom's products with the others, by their width and distance in frequency and time; less its carrier."""
    others = _sigma(WIDTHS_S)[:, None, None] ** 2
    reach = round(REACH_SD * np.sqrt(others[width] + others[-1]).item() / step)
    variance, apart = others[width], np.arange(-reach, reach + 1) * step
    both, above = variance + others, 2 * np.pi * STEP_HZ * np.arange(1 - n_rows, n_rows)[:, None]
    exponent = (
        np.maximum(-(apart**2 + variance * others * above**2) / (2 * both), -40) + 1j * apart * above * others / both
    )
    return (np.sqrt(2 * np.sqrt(variance * others) / both) * np.exp(exponent)).astype(np.complex64)


def strengths(signals: Signals, band: Band) -> Iterator[Array]:
    """Each atom's energy over the background within its half maximum, and 0 elsewhere."""
    for (start, stop), found in zip(signals.segments(), atoms(signals, band), strict=True):
        times, strength = (
            np.arange(start, stop) / signals.sfreq,
            np.zeros((stop - start, len(signals.names)), np.float32),
        )
        for atom in found:
            inside = np.flatnonzero(np.abs(times - atom.time) <= atom.width / 2)
            strength[inside, atom.site] += atom.energy * np.exp(
                -(((times[inside] - atom.time) / _sigma(atom.width)) ** 2)
            )
        yield strength


class PursuitDetector(OfflineDetector):
    strengths = staticmethod(strengths)
