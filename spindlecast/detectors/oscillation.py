"""A wide, quick wavelet, and how much of the signal is one rhythm within the band."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.detectors.wavelet import FLOOR, pole_radius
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

# What is smoothed: the wavelet's power, broadband power, and the turn of the wavelet's phase past that of its centre.
N_MOMENTS = 4
POWER, BROADBAND, TURN_REAL, TURN_IMAG = range(N_MOMENTS)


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


class OscillationState(NamedTuple):
    """All float32. The last axis of the first six is the sites'."""

    previous: Array  # (n_sites,): the last sample
    stages: Array  # (ORDER, 2, n_sites): the real and imaginary output of each one-pole filter
    memory: Array  # (2, 2, n_sites): two values for each of the `sections`
    broadband: Array  # (n_sites,): its power, made as late as the wavelet's
    moments: Array  # (N_MOMENTS, n_sites): of the present sample
    means: Array  # (2, N_MOMENTS, n_sites): quick and steady
    sections: Array  # (2, 6): the biquads for all above BROAD_HZ, and for the muscle within that
    rates: Array  # (3,): the share of a new sample in `broadband`, and in the two means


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
        self._arrays = OscillationState(
            previous=aligned((n_sites,), np.float32),
            stages=aligned((ORDER, 2, n_sites), np.float32),
            memory=aligned((2, 2, n_sites), np.float32),
            broadband=aligned((n_sites,), np.float32),
            moments=aligned((N_MOMENTS, n_sites), np.float32),
            means=aligned((2, N_MOMENTS, n_sites), np.float32),
            sections=_broadband_filters(band.centre, sfreq),
            rates=(1 / (1 + np.array([ringing, QUICK_S * sfreq, STEADY_S * sfreq]))).astype(np.float32),
        )
        self._tuned = Pinned(self._wavelet(band.centre, band.half_width))

    def tune(self, centre: float, half_width: float) -> None:
        """Centre the wavelet here, and accept frequencies within `half_width` Hz of it."""
        self._tuned.replace(self._wavelet(centre, half_width))

    def station(self, signal: Array, measures: Measures) -> Station:
        """From the buffer of the sites' signal to the measures: power in its unit squared, shares and Hz."""
        return Station(_measure, Pinned((signal, measures, self._tuned, self._arrays)))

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
    """The `sections` of `OscillationState`. The second passes nothing where the rate is too low to show muscle."""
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
def _measure(piece: Piece, pinned: Pinned[tuple[Array, Measures, Pinned[Gammatone], OscillationState]]) -> int:
    signal, measures, tuned, state = pinned.value
    wavelet, out = tuned.value, measures.stack[measures.number]
    for t in range(piece.length):
        _step_wavelet(signal[t], wavelet, state)
        _step_broadband(signal[t], state)
        _smooth(state.moments, state.means[0], state.rates[1])
        _read_off(state.means[0], wavelet, out[QUICK, t], out[QUICK_SHARE, t], out[QUICK_HZ, t])
        _smooth(state.means[0], state.means[1], state.rates[2])
        _read_off(state.means[1], wavelet, out[STEADY, t], out[STEADY_SHARE, t], out[STEADY_HZ, t])
    return GO_ON


@helper(fastmath={"contract"})
def _step_wavelet(x: Array, wavelet: Gammatone, state: OscillationState) -> None:
    """Take one sample (n_sites,) through both stages, and set the moments of power and turn."""
    cos, sin, radius = wavelet.cos, wavelet.sin, wavelet.radius
    pole_re, pole_im = radius * cos, radius * sin
    re1, im1, previous = state.stages[0, 0], state.stages[0, 1], state.previous
    for s in range(len(x)):
        new_re = wavelet.gain * (x[s] - previous[s]) + FLOOR + pole_re * re1[s] - pole_im * im1[s]
        im1[s] = pole_re * im1[s] + pole_im * re1[s]
        re1[s], previous[s] = new_re, x[s]

    re2, im2 = state.stages[1, 0], state.stages[1, 1]
    power, turn_re, turn_im = state.moments[POWER], state.moments[TURN_REAL], state.moments[TURN_IMAG]
    for s in range(len(x)):
        old_re, old_im = cos * re2[s] - sin * im2[s], cos * im2[s] + sin * re2[s]  # turned on by the centre's angle
        re, im = re1[s] + radius * old_re, im1[s] + radius * old_im
        re2[s], im2[s] = re, im
        power[s] = re * re + im * im
        turn_re[s], turn_im[s] = re * old_re + im * old_im, im * old_re - re * old_im + FLOOR * FLOOR


@helper(fastmath={"contract"})
def _step_broadband(x: Array, state: OscillationState) -> None:
    """Take one sample (n_sites,) through both biquads, and set the moment of broadband power."""
    total, late, rate = state.moments[BROADBAND], state.broadband, state.rates[0]
    high, z1, z2 = state.sections[0], state.memory[0, 0], state.memory[0, 1]
    b0, b1, b2, a1, a2 = high[0], high[1], high[2], high[4], high[5]
    for s in range(len(x)):
        y = b0 * x[s] + z1[s] + FLOOR
        z1[s], z2[s] = b1 * x[s] - a1 * y + z2[s], b2 * x[s] - a2 * y
        total[s] = y

    muscle, z1, z2 = state.sections[1], state.memory[1, 0], state.memory[1, 1]
    b0, b1, b2, a1, a2 = muscle[0], muscle[1], muscle[2], muscle[4], muscle[5]
    for s in range(len(x)):
        y = total[s]
        z = b0 * y + z1[s] + FLOOR
        z1[s], z2[s] = b1 * y - a1 * z + z2[s], b2 * y - a2 * z
        total[s] = late[s] = late[s] + rate * (y * y + z * z - late[s])


@helper(fastmath={"contract"})
def _smooth(moments: Array, means: Array, rate: float) -> None:
    """Move the means (N_MOMENTS, n_sites) by this share of their way to the moments."""
    for moment in range(N_MOMENTS):
        new, mean = moments[moment], means[moment]
        for s in range(len(mean)):
            mean[s] = mean[s] + rate * (new[s] - mean[s])


@helper(fastmath={"contract"})
def _read_off(means: Array, wavelet: Gammatone, powers: Array, shares: Array, hz: Array) -> None:
    """From smoothed moments (N_MOMENTS, n_sites), write each site's power, share and frequency."""
    power, total, turn_re, turn_im = means[POWER], means[BROADBAND], means[TURN_REAL], means[TURN_IMAG]
    c3, c2, c1, c0 = wavelet.correction
    for s in range(len(power)):
        off = turn_im[s] / (turn_re[s] * wavelet.edge)  # from -1 at the band's lower edge to 1 at its upper
        share = power[s] / total[s] * (((c3 * off + c2) * off + c1) * off + c0)
        powers[s] = power[s]
        shares[s] = share if (turn_re[s] > 0) & (abs(off) < 1) else np.float32(0)
        hz[s] = wavelet.centre + off * wavelet.half_width if abs(off) < 1 else np.float32(0)
