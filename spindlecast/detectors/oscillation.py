"""A wide, quick wavelet, and how much of the signal is one rhythm within the band."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base import lanes
from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.lanes import Lanes
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.detectors.wavelet import FLOOR, pole_radius
from spindlecast.preprocessing.biquads import Memory, Section, biquad, memories, sections_of
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import grid_second

# The measures, along the second axis of `Measures.stack`. The first two are power.
N_MEASURES = 6
QUICK, STEADY, QUICK_SHARE, STEADY_SHARE, QUICK_HZ, STEADY_HZ = range(N_MEASURES)
ORDER = 2
WIDER_HZ = 1.0  # the wavelet reaches this far past each edge of the band; the frequency check takes that back
BROAD_HZ = 4.5  # the broadband power starts here, above the slow waves that spindles ride on
MUSCLE_HZ, MUSCLE_WEIGHT = 11.0, 4.0  # power this far above the centre counts so many times more: sleep has little
QUICK_S, STEADY_S = 0.12, 0.15  # time constants: of the quick measures, and of their further smoothing
MADE_GOOD = 0.75  # of the wavelet's loss off its centre, in decibels; all of it would favour noise at the edges


class Measures(NamedTuple):
    """The buffers of one wavelet, among those of all that a modality has."""

    stack: Array  # (n_wavelets, N_MEASURES, n_rows, n_sites)
    number: int


def measure_stack(sfreq: float, n_wavelets: int, n_sites: int) -> Array:
    return aligned((n_wavelets, N_MEASURES, grid_second(sfreq), n_sites), np.float32)


class Gammatone(NamedTuple):
    """The constants of the wavelet, as float32."""

    cos: float  # of the centre frequency, in radians a sample
    sin: float
    radius: float  # of the poles
    gain: float
    centre: float  # Hz
    half_width: float  # Hz
    edge: float  # the tangent of the phase's turn in one sample, at the edge of the band
    correction: tuple[float, float, float, float]  # a cubic in the distance from the centre: the factor on the share


class Moments(NamedTuple):
    """What is smoothed: the wavelet's power, broadband power, and the turn of its phase past that of its centre."""

    power: Array
    broadband: Array
    turn_real: Array
    turn_imag: Array


class Pole(NamedTuple):
    """The output of a complex one-pole filter."""

    real: Array
    imag: Array


class SiteFilters(NamedTuple):
    """All that is kept of each site. Each array is (n_sites,), float32."""

    previous: Array  # the last sample
    first: Pole
    second: Pole
    above_slow: Memory
    muscle: Memory
    broadband: Array  # its power, made as late as the wavelet's
    quick: Moments
    steady: Moments


class Smoothing(NamedTuple):
    """The constants that no tuning changes, as float32."""

    above_slow: Section  # passes all above BROAD_HZ
    muscle: Section  # and the muscle within that
    broadband: float  # the share of a new sample in each of these
    quick: float
    steady: float


class Oscillation:
    """Gives six arrays like the signal: power, share and frequency in Hz, each quick and steady.

    Power is that of a gammatone on the first difference, which levels the 1/f background; a sine of amplitude a at
    the centre gives a^2 / 4. The share is of all power above 4.5 Hz, with that of muscle weighted up. It is 0 while
    the frequency, read from the turn of the wavelet's phase, lies outside the band.

    wider: the Hz past each edge of the band at which the wavelet's amplitude is halved.
    """

    def __init__(self, band: Band, sfreq: float, n_sites: int, wider: float = WIDER_HZ) -> None:
        self._sfreq, self._radius = sfreq, pole_radius(band.half_width + wider, sfreq, ORDER)
        self._gain = (1 - self._radius) ** ORDER / (2 * np.sin(np.pi * band.centre / sfreq))
        ringing = ORDER * self._radius / (1 - self._radius)
        self.quick_lag = (ringing + 0.5) / sfreq + QUICK_S
        self.steady_lag = self.quick_lag + STEADY_S

        def rows(n_rows: int) -> list[Array]:
            return [aligned((n_sites,), np.float32) for _ in range(n_rows)]

        (previous, broadband), (above_slow, muscle) = rows(2), memories(2, n_sites, np.float32)
        self._filters = SiteFilters(
            previous,
            Pole(*rows(2)),
            Pole(*rows(2)),
            above_slow,
            muscle,
            broadband,
            Moments(*rows(4)),
            Moments(*rows(4)),
        )
        rates = (1 / (1 + np.array([ringing, QUICK_S * sfreq, STEADY_S * sfreq]))).astype(np.float32)
        self._smoothing = Smoothing._make([*sections_of(_broadband_filters(band.centre, sfreq)), *rates])
        self._tuned = Pinned(self._wavelet(band.centre, band.half_width))

    def tune(self, centre: float, half_width: float) -> None:
        """Centre the wavelet here, and accept frequencies within `half_width` Hz of it."""
        self._tuned.replace(self._wavelet(centre, half_width))

    def station(self, signal: Array, measures: Measures) -> Station:
        """From the buffer of the sites' signal to the measures: power in its unit squared, shares and Hz."""
        return Station(_measure, Pinned((signal, measures, self._tuned, self._smoothing, self._filters)))

    def _wavelet(self, centre: float, half_width: float) -> Gammatone:
        angle, edge = 2 * np.pi * centre / self._sfreq, 2 * np.pi * half_width / self._sfreq
        offsets = np.linspace(-edge, edge, 33)
        response = self._gain * 2 * np.sin((angle + offsets) / 2)
        response /= np.abs(1 - self._radius * np.exp(-1j * offsets)) ** ORDER
        # The power that a pure sine shows, by its frequency, as a polynomial: the kernel then needs no branch.
        shown = 0.5 * response ** (2 * MADE_GOOD) * response[16] ** (2 - 2 * MADE_GOOD)
        curve = np.polyfit(np.tan(offsets) / np.tan(edge), 1 / shown, 3)
        constants = [np.cos(angle), np.sin(angle), self._radius, self._gain, centre, half_width, np.tan(edge)]
        return Gammatone._make([*np.array(constants, np.float32), tuple(curve.astype(np.float32))])


def _broadband_filters(centre: float, sfreq: float) -> Array:
    """The sections of `Smoothing`. The second passes nothing where the rate is too low to show muscle."""
    sections = np.zeros((2, 6), np.float32)
    sections[0] = signal.butter(2, BROAD_HZ, "highpass", fs=sfreq, output="sos")[0]
    if centre + MUSCLE_HZ < 0.55 * sfreq:
        # A high-pass with a notch on the band. Poles and zeros are matched: a bilinear one would differ by rate.
        notch, corner = 2 * np.pi * np.array([centre, centre + MUSCLE_HZ]) / sfreq
        numerator = np.poly(np.exp(np.roots([1, 0, notch**2]))).real
        denominator = np.poly(np.exp(np.roots([1, corner, corner**2]))).real
        sections[1, :3] = numerator * (notch / corner) ** 2 * denominator.sum() / numerator.sum() * MUSCLE_WEIGHT**0.5
        sections[1, 3:] = denominator
    return sections


@station(fastmath={"contract"})
def _measure(piece: Piece, pinned: Pinned[tuple[Array, Measures, Pinned[Gammatone], Smoothing, SiteFilters]]) -> int:
    signal, measures, tuned, smoothing, all_filters = pinned.value
    wavelet, out = tuned.value, measures.stack[measures.number]
    for sites in lanes.groups(signal.shape[1]):
        filters = lanes.hold(all_filters, sites)
        quick, steady = filters.quick, filters.steady
        for t in range(piece.length):
            x = signal[t, sites]
            power, turn_real, turn_imag = _step_wavelet(x, wavelet, filters)
            _step_broadband(x, smoothing, filters)
            _smooth(quick, smoothing.quick, power, filters.broadband, turn_real, turn_imag)
            _smooth(steady, smoothing.steady, quick.power, quick.broadband, quick.turn_real, quick.turn_imag)
            out[QUICK, t, sites], out[STEADY, t, sites] = quick.power, steady.power
            out[QUICK_SHARE, t, sites], out[QUICK_HZ, t, sites] = _share_and_hz(quick, wavelet)
            out[STEADY_SHARE, t, sites], out[STEADY_HZ, t, sites] = _share_and_hz(steady, wavelet)
        lanes.put_back(all_filters, sites, filters)
    return GO_ON


@helper(fastmath={"contract"})
def _step_wavelet(x: Lanes, wavelet: Gammatone, filters: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Take one sample through both poles, and give the moments of power and turn."""
    cos, sin, radius, first, second = wavelet.cos, wavelet.sin, wavelet.radius, filters.first, filters.second
    pole_re, pole_im = radius * cos, radius * sin
    re = wavelet.gain * (x - filters.previous) + FLOOR + pole_re * first.real - pole_im * first.imag
    im = pole_re * first.imag + pole_im * first.real
    first.real, first.imag, filters.previous = re, im, x
    old_re = cos * second.real - sin * second.imag  # turned on by the centre's angle
    old_im = cos * second.imag + sin * second.real
    second.real = re = re + radius * old_re
    second.imag = im = im + radius * old_im
    return re * re + im * im, re * old_re + im * old_im, im * old_re - re * old_im + FLOOR * FLOOR


@helper(fastmath={"contract"})
def _step_broadband(x: Lanes, smoothing: Smoothing, filters: Lanes) -> None:
    above_slow = biquad(x + FLOOR, smoothing.above_slow, filters.above_slow) + FLOOR
    muscle = biquad(above_slow, smoothing.muscle, filters.muscle)
    filters.broadband += smoothing.broadband * (above_slow * above_slow + muscle * muscle - filters.broadband)


@helper(fastmath={"contract"})
def _smooth(means: Lanes, rate: float, power: Lanes, broadband: Lanes, turn_real: Lanes, turn_imag: Lanes) -> None:
    """Move the `Moments` by this share of their way to new ones."""
    means.power += rate * (power - means.power)
    means.broadband += rate * (broadband - means.broadband)
    means.turn_real += rate * (turn_real - means.turn_real)
    means.turn_imag += rate * (turn_imag - means.turn_imag)


@helper(fastmath={"contract"})
def _share_and_hz(means: Lanes, wavelet: Gammatone) -> tuple[Lanes, Lanes]:
    c3, c2, c1, c0 = wavelet.correction
    off = means.turn_imag / (means.turn_real * wavelet.edge)  # from -1 at the band's lower edge to 1 at its upper
    share, is_inside = means.power / means.broadband * (((c3 * off + c2) * off + c1) * off + c0), abs(off) < 1
    hz = wavelet.centre + off * wavelet.half_width
    return lanes.where(is_inside & (means.turn_real > 0), share, 0), lanes.where(is_inside, hz, 0)
