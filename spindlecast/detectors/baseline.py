"""Each site's running median of power, in bounded memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.pinned import Pinned
from spindlecast.detectors.oscillation import STEADY, Measures
from spindlecast.detectors.sites import SiteChunk
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import grid_step
from spindlecast.sleep.searched import Searched, was_searched

WINDOW_S = 600.0
WARM_UP_S = 30.0
MEDIAN, UPPER = range(2)
QUANTILES = (0.5, 0.98)  # spindles fill some 5 % of N2, so the upper one lies within the sleeper's usual spindles

# The top bits of a positive float32 rise with its logarithm: without the lowest 18 they number 32 bins an octave.
SHIFT = 18
N_BINS = 1 << (31 - SHIFT)


class Histograms(NamedTuple):
    """Each site's powers, and pointers that follow their quantiles."""

    ring: Array  # (n_steps, n_sites): the bins that are counted, so that the oldest can be taken out again
    counts: Array  # (N_BINS, n_sites)
    fed: Array  # (n_sites,): values so far
    bins: Array  # (n_quantiles, n_sites): the bin that holds each quantile
    below: Array  # (n_quantiles, n_sites): the values in lower bins
    inverse: Array  # (n_sites,): one over the median; 0 until the site has warmed up
    factors: Array  # (n_sites,): room for those of one sample
    step: int  # samples between two values
    needed: int  # values until a site has warmed up


class Division(NamedTuple):
    histograms: Histograms
    measures: Measures
    valid: Array  # the buffers of `SiteChunk`
    warm: Array
    searched: Searched
    delay: float  # s, by which the power is late


class Baseline:
    """Divides power by its median over the site's last 10 minutes of eligible signal."""

    def __init__(self, sfreq: float, n_sites: int) -> None:
        step = grid_step(sfreq)
        self._histograms = Histograms(
            ring=np.zeros((round(WINDOW_S * sfreq / step), n_sites), np.uint16),
            counts=np.zeros((N_BINS, n_sites), np.uint16),
            fed=np.zeros(n_sites, np.int64),
            bins=np.zeros((len(QUANTILES), n_sites), np.int64),
            below=np.zeros((len(QUANTILES), n_sites), np.int64),
            inverse=np.zeros(n_sites, np.float32),
            factors=np.zeros(n_sites, np.float32),
            step=step,
            needed=int(WARM_UP_S * sfreq / step),
        )
        self.pinned, self._seen = Pinned(self._histograms), 0

    @property
    def medians(self) -> list[float | None]:
        return [float(f"{1 / inverse:.6g}") if inverse else None for inverse in self._histograms.inverse.tolist()]

    def assume(self, medians: Sequence[float | None]) -> None:
        """Judge by these until a site has warmed up by itself."""
        self._histograms.inverse[:] = [1 / median if median else 0.0 for median in medians]

    def begin_anew(self) -> None:
        """Forget what has been counted. The present medians serve until each site has warmed up again."""
        histograms = self._histograms
        histograms.counts[:] = histograms.fed[:] = histograms.below[:] = 0

    def station(self, measures: Measures, valid: Array, warm: Array, searched: Searched, delay: float) -> Station:
        """It does as `push` does, to both powers of a wavelet."""
        return Station(_divide_piece, Pinned(Division(self._histograms, measures, valid, warm, searched, delay)))

    def push(self, powers: Array, chunk: SiteChunk, searched: Array) -> None:
        """Divide powers by the median, in place; they turn 0 where they are not judged. This clears `chunk.warm`.

        powers: float32, (n_samples, n_sites); or a stack of such smoothings, with the median taken of the first.
        searched: (n_samples,), whether the sleep stage counts.
        """
        masks = chunk.valid, chunk.warm, searched, chunk.times > chunk.blanked
        _divide_chunk(powers if powers.ndim == 3 else powers[None], masks, self._seen, self.pinned)
        self._seen += len(searched)


@station()
def _divide_piece(piece: Piece, pinned: Pinned[Division]) -> int:
    histograms, measures, valid, warm, searched, delay = pinned.value
    powers, on_grid = measures.stack[measures.number, : STEADY + 1], -piece.first % histograms.step
    for t in range(piece.length):
        learns = t == on_grid and searched.times[t] > piece.blanked
        on_grid += histograms.step * (t == on_grid)
        _divide(powers, t, valid[t], warm[t], was_searched(searched, searched.times[t] - delay), learns, histograms)
    return GO_ON


@kernel()
def _divide_chunk(powers: Array, masks: tuple[Array, ...], seen: int, pinned: Pinned[Histograms]) -> None:
    valid, warm, searched, is_clear = masks
    histograms = pinned.value
    for t in range(len(searched)):
        _divide(
            powers, t, valid[t], warm[t], searched[t], (seen + t) % histograms.step == 0 and is_clear[t], histograms
        )


@helper()
def _divide(
    powers: Array, t: int, valid: Array, warm: Array, is_searched: bool, learns: bool, histograms: Histograms
) -> None:
    """Divide the row `t` of powers (n_smoothings, n_rows, n_sites). learns: count the first of them before."""
    inverse, factors, kept = histograms.inverse, histograms.factors, np.float32(is_searched)
    if learns and is_searched:
        for s in range(len(inverse)):
            if valid[s]:
                _count(powers[0, t, s], s, histograms)
    for s in range(len(inverse)):
        factors[s] = inverse[s] * kept if valid[s] else np.float32(0)
    for k in range(len(powers)):
        row = powers[k, t]
        for s in range(len(row)):
            row[s] *= factors[s]
    for s in range(len(inverse)):
        warm[s] = warm[s] & (inverse[s] > np.float32(0))


@helper()
def upper_of(s: int, histograms: Histograms) -> np.float32:
    """A site's 98th percentile over its median; 0 until it has warmed up by itself."""
    power = np.uint32(histograms.bins[UPPER, s] << SHIFT).view(np.float32)
    return power * histograms.inverse[s] if histograms.fed[s] >= histograms.needed else np.float32(0)


@helper()
def _count(power: float, s: int, histograms: Histograms) -> None:
    """Add a power to the histogram of the site `s`, take out its oldest, and move its quantiles."""
    ring, counts, fed = histograms.ring, histograms.counts, histograms.fed
    new = (np.float32(power).view(np.uint32) >> SHIFT) & (N_BINS - 1)
    slot, is_full = fed[s] % len(ring), fed[s] >= len(ring)
    old = ring[slot, s]
    ring[slot, s] = new
    counts[old, s] -= is_full
    counts[new, s] += 1
    fed[s] += 1

    bins, below, held = histograms.bins, histograms.below, min(fed[s], len(ring))
    for q in range(len(QUANTILES)):
        if fed[s] == 1:
            bins[q, s] = new
        below[q, s] += int(new < bins[q, s]) - int(is_full and old < bins[q, s])
        while below[q, s] >= held * QUANTILES[q]:
            bins[q, s] -= 1
            below[q, s] -= counts[bins[q, s], s]
        while below[q, s] + counts[bins[q, s], s] < held * QUANTILES[q]:
            below[q, s] += counts[bins[q, s], s]
            bins[q, s] += 1
    if fed[s] >= histograms.needed:
        within_bin = (held / 2 - below[MEDIAN, s]) / counts[bins[MEDIAN, s], s]
        histograms.inverse[s] = 1 / np.uint32((bins[MEDIAN, s] + within_bin) * (1 << SHIFT)).view(np.float32)
