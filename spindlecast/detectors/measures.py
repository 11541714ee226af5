"""A finished spindle's peak, width, frequency and amplitude, read from the rings of `Bursts`."""

from typing import NamedTuple

import numpy as np

from spindlecast.base.arrays import read_column
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, njit
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.bursts import Bursts
from spindlecast.detectors.sines import STEP_HZ, envelope_top, peak_frequency
from spindlecast.detectors.span import measure_span

MARGIN_HZ = 2.0  # the frequency may lie outside the band: a strong neighbour leaks in
BEYOND_S = 0.5  # a spindle's own span is sought so far outside its burst
HINT_HZ = 1.6  # how far from a wavelet's running estimate the spectral peak is sought


class MeasuredSpindle(NamedTuple):
    """One spindle. Its moments are samples of power."""

    site: int
    start: int  # of its own span, if that is measured; else of its burst
    stop: int
    confirmed: int
    peak: int
    now: int  # the newest sample used
    top: int  # of the signal's envelope
    began: int  # its burst
    fwhm: float  # s
    frequency: float  # Hz
    amplitude: float  # peak to peak, in the site's unit
    strength: float


SITE, START, STOP, CONFIRMED, PEAK, NOW, TOP, BEGAN = range(8)


class Rings(NamedTuple):
    """The last seconds, each (n_slots, n_sites) and indexed by sample modulo length."""

    signal: Array
    ratio: Array  # power over its median
    strength: Array
    hints: Array  # the Hz of the rhythm that the power is of; 0 where that is unknown


class MeterSetup(NamedTuple):
    rings: Rings
    sfreq: float
    lag: int  # samples by which power lags the signal
    grid: Array  # the frequencies to try, in cycles a sample
    proof: float  # the strength that makes a spindle
    measures_spans: bool


class SpindleMeter:
    """Holds ended spindles until their power has halved, then measures them.

    lag: the samples by which power lags the signal.
    hints: that ring of `Rings`, if the detector has one. measures_spans: a spindle's own, in place of its burst's.
    """

    def __init__(
        self,
        bursts: Bursts,
        band: Band,
        sfreq: float,
        lag: int,
        hints: Array | None = None,
        measures_spans: bool = False,
    ) -> None:
        if hints is None:
            hints = np.zeros((1, bursts.ratio.shape[1]), np.float32)
        grid = np.arange(band.low - MARGIN_HZ, min(band.high + MARGIN_HZ, sfreq / 2), STEP_HZ) / sfreq
        self._setup = MeterSetup(
            Rings(bursts.signal, bursts.ratio, bursts.strength, hints), sfreq, lag, grid, bursts.proof, measures_spans
        )
        self._bursts = bursts
        self._waiting = np.empty((0, 4), np.int64)

    @property
    def is_waiting(self) -> bool:
        return len(self._waiting) > 0

    def push(self, ended: Array) -> list[MeasuredSpindle]:
        """Take what `Bursts.take_ended` gave; give the spindles that are now ready, by site."""
        if not len(ended) and not len(self._waiting):
            return []
        spindles, seen = np.concatenate([self._waiting, ended]), self._bursts.seen
        samples, values = np.empty((len(spindles), 8), np.int64), np.empty((len(spindles), 4))
        _measure(spindles, seen, self._setup, samples, values)
        self._waiting = spindles[samples[:, NOW] >= seen]
        rows = zip(samples.tolist(), values.tolist(), strict=True)
        return sorted(MeasuredSpindle(*moments, *sizes) for moments, sizes in rows if moments[NOW] < seen)


@njit()
def _measure(spindles: Array, seen: int, setup: MeterSetup, samples: Array, values: Array) -> None:
    """For each row (site, start, stop, confirmed), write the samples and the values of a `MeasuredSpindle`.

    `now` is `seen` for a spindle whose power has not halved yet.
    """
    signals, ratios, strengths, hints = setup.rings
    sfreq, lag, grid = setup.sfreq, setup.lag, setup.grid
    size, reach = len(ratios), int(rule.FWHM_REACH_S * sfreq)
    for row in range(len(spindles)):
        site, start, stop = spindles[row, 0], spindles[row, 1], spindles[row, 2]
        signal = np.empty(stop - start)
        peak = start + _top_of(ratios, site, start, signal)
        half, left, right = ratios[peak % size, site] / 2, peak, peak
        while right < min(peak + reach, seen) and ratios[right % size, site] >= half:
            right += 1
        while left > peak - reach and ratios[(left - 1) % size, site] >= half:
            left -= 1
        moments, now = samples[row], max(stop, right)
        moments[SITE], moments[CONFIRMED], moments[PEAK], moments[NOW] = site, spindles[row, 3], peak, now
        moments[BEGAN] = start
        if right == seen:
            continue

        strongest = start + _top_of(strengths, site, start, signal)
        strength = signal[strongest - start]
        hint = hints[strongest % len(hints), site] if strength > 0 else 0.0
        if hint and setup.measures_spans:
            near, beyond = _about(hints[peak % len(hints), site] or hint, grid, sfreq), round(BEYOND_S * sfreq)
            first = start - beyond
            signal = np.empty(min(stop + beyond, now + lag + 1) - first)
            read_column(signals, site, first - lag, signal)
            peaks = _outer_peaks(setup, site, start, stop, peak, first)
            start, stop, top, hz, amplitude = measure_span(signal, peak - first, peaks, sfreq, near, 2 * half)
            moments[START], moments[STOP], moments[TOP] = first + start, first + stop, first + top
        else:
            read_column(signals, site, start - lag, signal)
            # Background that prolongs a burst on one side would push the spindle itself under the taper's edge.
            middle, half_length = peak - start, max(min(peak - start, stop - peak), right - left)
            about_peak = signal[max(middle - half_length, 0) : middle + half_length]
            hz = sfreq * (
                peak_frequency(about_peak, _about(hint, grid, sfreq)) if hint else peak_frequency(signal, grid)
            )
            amplitude, top = envelope_top(signal, hz / sfreq, sfreq)
            moments[START], moments[STOP], moments[TOP] = start, stop, start + top
        values[row, 0], values[row, 1], values[row, 2], values[row, 3] = (right - left) / sfreq, hz, amplitude, strength


@njit(nogil=False)
def _about(hint: float, grid: Array, sfreq: float) -> Array:
    """The part of a grid that is near to so many Hz."""
    lowest = highest = 0
    for cycles in grid:
        lowest += cycles * sfreq - hint < -HINT_HZ
        highest += cycles * sfreq - hint <= HINT_HZ
    return grid[lowest:highest]


@helper()
def _top_of(ring: Array, site: int, start: int, room: Array) -> int:
    """Read a site's values from this sample on into the room, and give the place of their first maximum in it."""
    read_column(ring, site, start, room)
    top = 0
    for k in range(len(room)):
        top = k if room[k] > room[top] else top
    return top


@kernel(nogil=False)
def _outer_peaks(setup: MeterSetup, site: int, start: int, stop: int, peak: int, origin: int) -> tuple[int, int]:
    """A burst's first and last peak of evidence that would be a spindle by itself, counted from the sample `origin`."""
    strengths, size = setup.rings.strength, len(setup.rings.strength)
    earliest = latest = peak
    for sample in range(start + 1, stop - 1):
        before, here, after = (
            strengths[(sample - 1) % size, site],
            strengths[sample % size, site],
            strengths[(sample + 1) % size, site],
        )
        if here > setup.proof and before < here >= after:
            earliest, latest = min(earliest, sample), max(latest, sample)
    return earliest - origin, latest - origin
