"""The features of one epoch, as YASA's classifiers were trained on them. The tests compare them with YASA's own."""

import math
from functools import cache

import numpy as np
from scipy import fft, integrate, signal

from spindlecast.base.arrays import quantiles
from spindlecast.base.block import Array
from spindlecast.base.compiled import kernel

SFREQ, WINDOW = 100, 500  # Hz; the samples in a window of the spectrum
BANDS_HZ = {
    "sdelta": (0.4, 1), "fdelta": (1, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30),
}  # fmt: skip
BROAD_HZ = (0.4, 30)
OF_ALL = ("std", "iqr", "skew", "kurt", "nzc", "hmob", "hcomp", "abspow", "perm", "higuchi", "petrosian")
NAMES = (*OF_ALL, *BANDS_HZ, "dt", "ds", "db", "at")  # an EOG has no use for the last four, nor an EMG for the bands
MOST_LAG = 10  # samples, for Higuchi's dimension

LOG_SCALES = np.log(np.arange(1, MOST_LAG + 1)).mean() - np.log(np.arange(1, MOST_LAG + 1))
HZ = fft.rfftfreq(WINDOW, 1 / SFREQ)
TAPER = signal.get_window("hamming", WINDOW)


def _integral(low: float, high: float, rule: object = integrate.simpson) -> Array:
    """The weights that integrate a spectrum over a band."""
    inside, weights = (low <= HZ) & (high >= HZ), np.zeros(len(HZ))
    weights[inside] = rule(np.eye(inside.sum()), dx=HZ[1])  # type: ignore[operator]
    return weights


INTEGRALS = np.array(
    [_integral(*BROAD_HZ, integrate.trapezoid), _integral(*BROAD_HZ), *(_integral(*hz) for hz in BANDS_HZ.values())]
)[:, BROAD_HZ[1] >= HZ]


def epoch_features(epochs: Array) -> Array:
    """From (n_channels, n_samples) in µV, at 100 Hz and filtered to 0.4-30 Hz, to (n_channels, len(NAMES))."""
    epochs = np.ascontiguousarray(epochs, float)
    features = [_of_course(epoch) | _spectral(epoch) for epoch in epochs]
    return np.array([[of_channel[name] for name in NAMES] for of_channel in features])


def _spectral(epoch: Array) -> dict[str, float]:
    """By Welch's method, with the median over the windows."""
    halves = epoch[: len(epoch) // (WINDOW // 2) * (WINDOW // 2)].reshape(-1, WINDOW // 2)
    windows = np.concatenate([halves[:-1], halves[1:]], axis=1)
    spectra = fft.rfft((windows - windows.sum(1, keepdims=True) / WINDOW) * TAPER)[:, : INTEGRALS.shape[1]]
    (median,) = quantiles(np.square(spectra.real) + np.square(spectra.imag), (0.5,))
    absolute, total, *bands = INTEGRALS @ median * _to_density(len(windows))
    shares = {name: band / total for name, band in zip(BANDS_HZ, bands, strict=True)}
    delta = shares["sdelta"] + shares["fdelta"]
    ratios = {"dt": delta / shares["theta"], "ds": delta / shares["sigma"], "db": delta / shares["beta"]}
    return shares | ratios | {"at": shares["alpha"] / shares["theta"], "abspow": absolute}


@cache
def _to_density(n_windows: int) -> float:
    odd = np.arange(1, n_windows + n_windows % 2)
    median_over_mean = np.sum((-1.0) ** (odd + 1) / odd)  # expected of so many exponential values
    return float(2 / (SFREQ * (TAPER @ TAPER) * median_over_mean))


def _of_course(epoch: Array) -> dict[str, float]:
    """Those that are read from the samples themselves."""
    length, sums, orders, curves = len(epoch), np.empty(7), np.zeros(8), np.empty(MOST_LAG)
    _add_up(epoch, _step_weights(length), sums, orders, curves)
    variance, third, fourth, of_slopes, of_bends, n_crossings, n_turns = sums
    lower, upper = quantiles(epoch, (0.25, 0.75))
    mobility, shares = np.sqrt(of_slopes / variance), orders[orders > 0] / (length - 2)
    return {
        "std": np.sqrt(variance * length / (length - 1)),
        "iqr": float(upper - lower),
        "skew": third / variance**1.5,
        "kurt": fourth / variance**2 - 3,
        "nzc": n_crossings,
        "hmob": mobility,
        "hcomp": np.sqrt(of_bends / of_slopes) / mobility,
        "petrosian": math.log(length) / math.log(length * length / (length + 0.4 * n_turns)),
        "perm": -shares @ np.log(shares) / math.log(6),  # the entropy of the orders, from 0 to 1
        "higuchi": LOG_SCALES @ np.log(curves) / (LOG_SCALES @ LOG_SCALES),  # how the curve shortens as the lag grows
    }


@cache
def _step_weights(length: int) -> Array:
    """For each lag, that of each step over it in the mean length of the curves that begin at the first samples."""
    weights = np.zeros((MOST_LAG, length))
    for lag in range(1, MOST_LAG + 1):
        starts = np.arange(length - lag) % lag
        weights[lag - 1, :-lag] = (length - 1) / (lag**3 * np.bincount(starts)[starts])
    return weights


@kernel(fastmath={"reassoc", "contract"})
def _add_up(x: Array, step_weights: Array, sums: Array, orders: Array, curves: Array) -> None:
    """Write three central moments, the variances of slope and bend, and the zero crossings of signal and slope.

    orders: counts those in which three samples in a row stand. curves: takes Higuchi's length for each lag.
    """
    n, mean = len(x), 0.0
    for t in range(n):
        mean += x[t] / n
    mean_slope, mean_bend = (x[-1] - x[0]) / (n - 1), (x[-1] - x[-2] - x[1] + x[0]) / (n - 2)
    second = third = fourth = slopes = bends = 0.0
    n_crossings = n_turns = 0
    for t in range(n):
        square = (x[t] - mean) * (x[t] - mean)
        second, third, fourth = second + square, third + square * (x[t] - mean), fourth + square * square
        if t >= 1:
            slopes += (x[t] - x[t - 1] - mean_slope) ** 2
            n_crossings += (x[t] < 0) != (x[t - 1] < 0)
        if t >= 2:
            bends += (x[t] - 2 * x[t - 1] + x[t - 2] - mean_bend) ** 2
            n_turns += (x[t] < x[t - 1]) != (x[t - 1] < x[t - 2])
            orders[4 * (x[t - 2] <= x[t - 1]) + 2 * (x[t - 2] <= x[t]) + (x[t - 1] <= x[t])] += 1
    sums[0], sums[1], sums[2], sums[3], sums[4] = second / n, third / n, fourth / n, slopes / (n - 1), bends / (n - 2)
    sums[5], sums[6] = n_crossings, n_turns
    for lag in range(len(curves)):
        later, length = x[lag + 1 :], 0.0
        for t in range(len(later)):
            length += abs(later[t] - x[t]) * step_weights[lag, t]
        curves[lag] = length


def rehearse() -> None:
    """Load or compile the kernel now, lest the stager's thread do so during a run."""
    _of_course(np.sin(np.arange(100.0)))
