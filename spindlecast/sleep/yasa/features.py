"""The features of one epoch, as YASA's classifiers were trained on them. The tests compare them with YASA's own."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, integrate, signal

from spindlecast.base.arrays import quantiles
from spindlecast.base.block import Array

SFREQ, WINDOW = 100, 500  # Hz; the samples in a window of the spectrum
BANDS_HZ = {
    "sdelta": (0.4, 1), "fdelta": (1, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30),
}  # fmt: skip
BROAD_HZ = (0.4, 30)
OF_ALL = ("std", "iqr", "skew", "kurt", "nzc", "hmob", "hcomp", "abspow", "perm", "higuchi", "petrosian")
NAMES = (*OF_ALL, *BANDS_HZ, "dt", "ds", "db", "at")  # an EOG has no use for the last four, nor an EMG for the bands
MOST_LAG = 10  # samples, for Higuchi's dimension

HZ = fft.rfftfreq(WINDOW, 1 / SFREQ)
TAPER = signal.get_window("hamming", WINDOW)


def _integral(low: float, high: float, rule: object = integrate.simpson) -> Array:
    """The weights that integrate a spectrum over a band."""
    inside, weights = (low <= HZ) & (high >= HZ), np.zeros(len(HZ))
    weights[inside] = rule(np.eye(inside.sum()), dx=HZ[1])  # type: ignore[operator]
    return weights


INTEGRALS = np.array(
    [_integral(*BROAD_HZ, integrate.trapezoid), _integral(*BROAD_HZ), *(_integral(*hz) for hz in BANDS_HZ.values())]
)


def epoch_features(epochs: Array) -> Array:
    """From (n_channels, n_samples) in µV, at 100 Hz and filtered to 0.4-30 Hz, to (n_channels, len(NAMES))."""
    features = _moments(epochs) | _spectral(epochs) | _complexity(epochs)
    return np.array([features[name] for name in NAMES]).T


def _moments(epochs: Array) -> dict[str, Array]:
    centred = epochs - epochs.mean(1, keepdims=True)
    squares = centred * centred
    variance = squares.mean(1)
    lower, upper = quantiles(epochs.T, (0.25, 0.75))
    return {
        "std": epochs.std(1, ddof=1),
        "iqr": upper - lower,
        "skew": (squares * centred).mean(1) / variance**1.5,
        "kurt": (squares * squares).mean(1) / variance**2 - 3,
    }


def _spectral(epochs: Array) -> dict[str, Array]:
    """By Welch's method, with the median over the windows."""
    windows = sliding_window_view(epochs, WINDOW, axis=1)[:, :: WINDOW // 2]
    power = np.square(np.abs(fft.rfft((windows - windows.mean(2, keepdims=True)) * TAPER)))
    odd = np.arange(1, windows.shape[1] + windows.shape[1] % 2)
    median_over_mean = np.sum((-1.0) ** (odd + 1) / odd)  # expected of so many exponential values
    density = quantiles(power.swapaxes(0, 1), (0.5,))[0] * 2 / (SFREQ * (TAPER @ TAPER) * median_over_mean)
    absolute, total, *bands = INTEGRALS @ density.T
    shares = {name: band / total for name, band in zip(BANDS_HZ, bands, strict=True)}
    delta = shares["sdelta"] + shares["fdelta"]
    ratios = {"dt": delta / shares["theta"], "ds": delta / shares["sigma"], "db": delta / shares["beta"]}
    return shares | ratios | {"at": shares["alpha"] / shares["theta"], "abspow": absolute}


def _complexity(epochs: Array) -> dict[str, Array]:
    length, slopes = epochs.shape[1], np.diff(epochs)
    mobility = np.sqrt(slopes.var(1) / epochs.var(1))
    return {
        "nzc": _crossings(epochs),
        "hmob": mobility,
        "hcomp": np.sqrt(np.diff(slopes).var(1) / slopes.var(1)) / mobility,
        "petrosian": np.log(length) / np.log(length * length / (length + 0.4 * _crossings(slopes))),
        "perm": _permutation_entropy(epochs),
        "higuchi": _higuchi(epochs),
    }


def _crossings(values: Array) -> Array:
    return np.count_nonzero(np.diff(np.signbit(values)), axis=1)


def _permutation_entropy(epochs: Array) -> Array:
    """Of the orders in which three samples in a row stand, from 0 to 1."""
    first, second, third = epochs[:, :-2], epochs[:, 1:-1], epochs[:, 2:]
    orders = 4 * (first <= second) + 2 * (first <= third) + (second <= third)
    shares = np.array([np.bincount(row, minlength=8) for row in orders]) / orders.shape[1]
    return -(shares * np.log(np.where(shares, shares, 1))).sum(1) / np.log(6)


def _higuchi(epochs: Array) -> Array:
    """How the length of the curve falls as ever more samples are skipped."""
    lags, lengths = np.arange(1, MOST_LAG + 1), []
    for lag in lags.tolist():
        lengths.append(np.abs(epochs[:, lag:] - epochs[:, :-lag]) @ _step_weights(epochs.shape[1], lag))
    scales = np.log(lags).mean() - np.log(lags)
    return scales @ np.log(lengths) / (scales @ scales)


@cache
def _step_weights(length: int, lag: int) -> Array:
    """Of each step over so many samples, in the mean length of the curves that begin at the first `lag` samples."""
    starts = np.arange(length - lag) % lag
    return (length - 1) / (lag**3 * np.bincount(starts)[starts])
