"""The band levels that the sleep gate judges by: twice a second, from the last two seconds of each channel."""

import numpy as np
from scipy import ndimage

from spindlecast.base.arrays import store, stretch
from spindlecast.base.block import Array
from spindlecast.preprocessing.low_pass import SHARP_ORDER, SLOPE, LowPass

HOP_S, WINDOW_S, KEPT_S = 0.5, 2.0, 30.0
FADE_S = 0.15  # to each side of a stimulus's artefact; a sharp cut would spread slow waves over all frequencies
LEAST_SHARE = 0.3  # of a window's weight that must be left without those artefacts

# Levels are log10 of power density. The background of a band is the mean of its logarithms, which a single wave or a
# narrow line moves little. Its power is the logarithm of the mean, in which a burst shows. The floor is the median
# of the logarithms, since amplifiers and scanners leave lines there.
DELTA, THETA, SIGMA, DELTA_POWER, ALPHA_POWER, SIGMA_POWER, BETA_POWER, FLOOR = range(8)
N_LEVELS = FLOOR + 1
BACKGROUNDS_HZ = ((1.0, 3.0), (3.5, 7.0), (12.0, 15.0))
POWERS_HZ = ((1.0, 3.0), (8.0, 11.0), (11.5, 15.0), (16.5, 21.0))
FLOOR_HZ = (17.0, 28.0)
# A low-pass is made good up to this loss. The edge of a sharp one is known less well.
MOST_LOSS, MOST_LOSS_IF_SHARP = 1.5, 0.5
QUIET_FROM_HZ, QUIET_OVER_FLOOR, BETA_OVER_FLOOR = 7.0, 0.15, 0.35  # the lowest quarter from here on stands so over it


class Spectra:
    """Keeps the last `KEPT_S` of the gate's EEG channels."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        length = round(WINDOW_S * sfreq)
        self._signal = np.full((round(KEPT_S * sfreq), n_channels), np.nan, np.float32)  # NaN where a channel is bad
        self._blanked = np.zeros(length, np.bool_)
        self._taper, self._fade = np.hanning(length), np.hanning(2 * round(FADE_S * sfreq / 2) + 1)
        self.sfreq, self._weight = sfreq, self._taper @ self._taper
        self._seen, self._last_blanked = 0, -length  # the count of samples after the last chunk with an artefact
        hz = np.fft.rfftfreq(length, 1 / sfreq)
        self._hz = hz[hz <= min(FLOOR_HZ[1] + 0.1, 0.48 * sfreq)]
        self._backgrounds, self._powers = (self._means(bands) for bands in (BACKGROUNDS_HZ, POWERS_HZ))
        self._floor = np.flatnonzero(self._means((FLOOR_HZ,))[0])
        self._gains: Array | None = None  # (n_frequencies, 1): they make good a low-pass
        self._floor_shift, self._has_floor = 0.0, True

    def allow_for(self, low_pass: LowPass) -> None:
        """Judge as if the input had not passed this filter.

        Where that has left too little above the spindles, the quietest part of what lies below stands in for the floor.
        """
        loss = low_pass.loss(self._hz)
        is_left = loss <= (MOST_LOSS_IF_SHARP if low_pass.order >= SHARP_ORDER else MOST_LOSS)
        self._gains = 10 ** np.minimum(loss, loss[is_left].max())[:, None]
        self._has_floor = self._hz[is_left].max() >= FLOOR_HZ[0] + 1
        self._floor = np.flatnonzero(is_left & (self._hz >= (FLOOR_HZ[0] if self._has_floor else QUIET_FROM_HZ) - 0.1))
        self._floor_shift = SLOPE * float(np.log10(np.median(self._hz[self._floor]) / np.mean(FLOOR_HZ)))
        if not self._has_floor:
            self._floor_shift = -QUIET_OVER_FLOOR

    @property
    def has_floor(self) -> bool:
        """Whether anything is left above the spindles."""
        return self._has_floor

    def recent(self) -> Array:
        """What is kept, (n_samples, n_channels), with NaN where a channel is bad."""
        return stretch(self._signal, max(self._seen - len(self._signal), 0), self._seen)

    def _means(self, bands: tuple[tuple[float, float], ...]) -> Array:
        """The matrix from a spectrum to its mean in each band. A band past the spectrum's end takes its last value."""
        inside = np.array(
            [(self._hz >= min(low - 0.1, self._hz[-1])) & (self._hz <= high + 0.1) for low, high in bands]
        )
        return inside / inside.sum(1, keepdims=True)

    def push(self, signal: Array, good: Array, times: Array, blanked: float) -> None:
        """Take (n_samples, n_channels) twice. Samples up to the time `blanked` may hold a stimulus's artefact."""
        store(self._signal, self._seen, np.where(good, signal, np.nan))
        if times[0] <= blanked:
            self._last_blanked = self._seen + len(signal)
        if self._last_blanked > self._seen - len(self._blanked):
            store(self._blanked, self._seen, times <= blanked)
        self._seen += len(signal)

    def levels(self) -> tuple[Array, Array] | None:
        """The channels that were good throughout, and their (N_LEVELS, n_good); None if there is nothing to judge."""
        window, taper, weight = (self._seen - len(self._taper), self._seen), self._taper, self._weight
        if self._last_blanked > window[0]:
            widened = ndimage.maximum_filter1d(stretch(self._blanked, *window), len(self._fade), mode="constant")
            taper = taper * (1 - np.convolve(widened, self._fade / self._fade.sum(), "same"))
            weight = taper @ taper
        spectrum = np.fft.rfft(stretch(self._signal, *window).T * taper).T[: len(self._hz)]
        channels = np.isfinite(spectrum[0]).nonzero()[0]
        if not len(channels) or weight < LEAST_SHARE * self._weight:
            return None
        if len(channels) < spectrum.shape[1]:
            spectrum = spectrum[:, channels]
        density = np.abs(spectrum) ** 2 / (weight * self.sfreq) + 1e-30
        if self._gains is not None:
            density *= self._gains
        logs, levels = np.log10(density), np.empty((N_LEVELS, len(channels)))
        levels[:DELTA_POWER] = self._backgrounds @ logs
        levels[DELTA_POWER:FLOOR] = np.log10(self._powers @ density)
        levels[FLOOR] = np.sort(logs[self._floor], axis=0)[len(self._floor) // (2 if self._has_floor else 4)]
        levels[FLOOR] += self._floor_shift
        if not self._has_floor:
            levels[BETA_POWER] = levels[FLOOR] + BETA_OVER_FLOOR
        return channels, levels
