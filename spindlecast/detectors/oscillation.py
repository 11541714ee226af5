"""A wide, quick wavelet, and how much of the signal is one rhythm within the band."""

import numpy as np
from scipy import signal

from spindlecast.base.arrays import aligned
from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.base.settings import Band
from spindlecast.detectors.wavelet import FLOOR, pole_radius

N_MEASURES = 6
QUICK, STEADY, QUICK_SHARE, STEADY_SHARE, QUICK_HZ, STEADY_HZ = range(N_MEASURES)
ORDER = 2
WIDER_HZ = 1.0  # the wavelet reaches this far past each edge of the band; the frequency check takes that back
BROAD_HZ = 4.5  # the broadband power starts here, above the slow waves that spindles ride on
MUSCLE_HZ, MUSCLE_WEIGHT = 11.0, 4.0  # power this far above the centre counts so many times more: sleep has little
QUICK_S, STEADY_S = 0.12, 0.15  # time constants: of the quick measures, and of their further smoothing
MADE_GOOD = 0.75  # of the wavelet's loss off its centre, in decibels; all of it would favour noise at the edges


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
        self._rates = (1 / (1 + np.array([ringing, QUICK_S * sfreq, STEADY_S * sfreq]))).astype(np.float32)
        self._broad = np.zeros((2, 6), np.float32)
        self._broad[0] = signal.butter(2, BROAD_HZ, "highpass", fs=sfreq, output="sos")[0]
        if band.centre + MUSCLE_HZ < 0.55 * sfreq:
            # A high-pass with a notch on the band. Poles and zeros are matched: a bilinear one would differ by rate.
            notch, corner = 2 * np.pi * np.array([band.centre, band.centre + MUSCLE_HZ]) / sfreq
            over, under = (
                np.poly(np.exp(np.roots(polynomial))).real for polynomial in ([1, 0, notch**2], [1, corner, corner**2])
            )
            self._broad[1] = *(over * (notch / corner) ** 2 * under.sum() / over.sum() * MUSCLE_WEIGHT**0.5), *under
        self._state = aligned((22, n_sites), np.float32)
        self.tune(band.centre, band.half_width)

    def tune(self, centre: float, half_width: float) -> None:
        """Centre the wavelet here, and accept frequencies within `half_width` Hz of it."""
        angle, edge = 2 * np.pi * centre / self._sfreq, 2 * np.pi * half_width / self._sfreq
        offsets = np.linspace(-edge, edge, 33)
        response = self._gain * 2 * np.sin((angle + offsets) / 2)
        response /= np.abs(1 - self._radius * np.exp(-1j * offsets)) ** ORDER
        # The power that a pure sine shows, by its frequency, as a polynomial: the kernel then needs no branch.
        shown = 0.5 * response ** (2 * MADE_GOOD) * response[16] ** (2 - 2 * MADE_GOOD)
        curve = np.polyfit(np.tan(offsets) / np.tan(edge), 1 / shown, 3)
        constants = [np.cos(angle), np.sin(angle), self._radius, self._gain, np.tan(edge), *curve, centre, half_width]
        self._constants = np.array(constants, np.float32)

    def push(self, signal: Array, out: Array) -> None:
        _measure(signal, self._constants, self._rates, self._broad, self._state, out)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _measure(signal: Array, constants: Array, rates: Array, broad: Array, state: Array, out: Array) -> None:
    cos, sin, gain, edge = constants[0], constants[1], constants[3], constants[4]
    pole_re, pole_im = constants[2] * cos, constants[2] * sin
    c3, c2, c1, c0 = constants[5], constants[6], constants[7], constants[8]
    centre, half_width = constants[9], constants[10]
    b0, b1, b2, a1, a2 = broad[0, 0], broad[0, 1], broad[0, 2], broad[0, 4], broad[0, 5]
    m0, m1, m2, n1, n2 = broad[1, 0], broad[1, 1], broad[1, 2], broad[1, 4], broad[1, 5]
    muscle1, muscle2 = state[16], state[17]
    last, re1, im1, re2, im2, high1, high2, late = (
        state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7],
    )  # fmt: skip
    n_sites, zero = signal.shape[1], np.float32(0)
    fresh = state[18:]  # power, broadband power, and the phase's turn past the centre's
    for t in range(len(signal)):
        x = signal[t]
        for s in range(n_sites):
            new_re = gain * (x[s] - last[s]) + FLOOR + pole_re * re1[s] - pole_im * im1[s]
            im1[s] = pole_re * im1[s] + pole_im * re1[s]
            re1[s], last[s] = new_re, x[s]
        power, total, turn_re, turn_im = fresh[0], fresh[1], fresh[2], fresh[3]
        for s in range(n_sites):
            old_re, old_im = cos * re2[s] - sin * im2[s], cos * im2[s] + sin * re2[s]
            re, im = re1[s] + constants[2] * old_re, im1[s] + constants[2] * old_im
            re2[s], im2[s], power[s] = re, im, re * re + im * im
            turn_re[s], turn_im[s] = re * old_re + im * old_im, im * old_re - re * old_im + FLOOR * FLOOR
        rate = rates[0]
        for s in range(n_sites):
            y = b0 * x[s] + high1[s] + FLOOR
            high1[s], high2[s] = b1 * x[s] - a1 * y + high2[s], b2 * x[s] - a2 * y
            total[s] = y
        for s in range(n_sites):
            y = total[s]
            z = m0 * y + muscle1[s] + FLOOR
            muscle1[s], muscle2[s] = m1 * y - n1 * z + muscle2[s], m2 * y - n2 * z
            total[s] = late[s] = late[s] + rate * (y * y + z * z - late[s])  # as late as the wavelet
        for level in range(2):
            rate, first = rates[1 + level], 8 + 4 * level
            for k in range(4):
                new, mean = fresh[k], state[first + k]
                for s in range(n_sites):
                    new[s] = mean[s] = mean[s] + rate * (new[s] - mean[s])
            powers, shares, hz = out[QUICK + level, t], out[QUICK_SHARE + level, t], out[QUICK_HZ + level, t]
            for s in range(n_sites):
                off = turn_im[s] / (turn_re[s] * edge)
                share = power[s] / total[s] * (((c3 * off + c2) * off + c1) * off + c0)
                powers[s], shares[s] = power[s], share if (turn_re[s] > 0) & (abs(off) < 1) else zero
                hz[s] = centre + off * half_width if abs(off) < 1 else zero
