"""Places stretches of the sensors' signal on the cortex, against one background."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.inverse.head import Head
from spindlecast.inverse.lobes import LobeMap, lobe_map
from spindlecast.inverse.peak_sensor import SensorView
from spindlecast.inverse.posterior import Observation, Posterior, believe
from spindlecast.inverse.scan import Candidates
from spindlecast.inverse.sources import ActivePatch, FurtherSearch, find_sources
from spindlecast.inverse.targeting import Resolution, Target
from spindlecast.inverse.whitening import Whitening, whiten

STEP_HZ = 0.5
N_SIGNALS = 2  # leading components of an event; a travelling wave needs two, as do two sources out of phase
NEAR_HZ = 0.6  # frequencies count for less with their distance from the event's, in a Gaussian of this deviation
# A spindle's frequency is sought so far from the detector's, and a second rhythm lies at least so far from that.
RIVAL_HZ = 1.5
# A second rhythm counts by what it has over so many times the background's power at its strongest sensor. Below
# this share of the weight it is left out.
CHANCE, LEAST_RIVAL = 1.5, 0.03
# So many times the background's usual power is still no misfit of an event, since that differs by frequency and time.
# A first guess, on which a stimulus may follow, makes no such allowance.
UNEVEN = 1.5
SKEW = 2.0  # a first guess weighs its newest samples most, with a taper that is squeezed towards its end


class Growing(NamedTuple):
    """A rhythm that is under way."""

    belief: Posterior
    share: float


class Placer:
    """What it works out is kept, so make a new one when the background or the bad channels change.

    scales: from V, T and T/m to the units of the samples and of their `covariance`. types: the channels'.
    bad: the channels to leave out. view: that of an earlier placer for this head, which is slow to make.
    """

    def __init__(
        self, head: Head, scales: Array, types: Sequence[str], covariance: Array | None, bad: Sequence[int] = (),
        view: SensorView | None = None,
    ) -> None:  # fmt: skip
        assert head.locator is not None
        self._head, self.locator, self.scales, self.bad = head, head.locator, scales, bad
        self._types, self._covariance = types, covariance
        self._view = view or SensorView(head.locator, scales)

    def against(self, covariance: Array | None) -> "Placer":
        return Placer(self._head, self.scales, self._types, covariance, (), self._view)

    def without(self, bad: Sequence[int]) -> "Placer":
        return Placer(self._head, self.scales, self._types, self._covariance, bad, self._view)

    def locate(
        self, window: Array, sfreq: float, low: float, high: float, hz: float | None, active: Array
    ) -> list[ActivePatch]:
        """The sources of the rhythm between `low` and `high` Hz, the strongest first.

        hz: the event's own frequency, if it is known. It keeps a second spindle at another frequency out.
        window: (n_samples, n_channels) about an event's peak. active: the positions of the regions in a spindle.
        """
        waves = _waves(len(window), sfreq, low, high)
        spectra = waves @ window @ self._to_white
        # Frequencies and components count by their power at the sensors: the event is what stands out there.
        power = np.square(spectra * self._whitening.sizes).reshape(2, -1, spectra.shape[1]).sum((0, 2))
        if hz is not None:
            power *= np.exp(-np.square((low + STEP_HZ * np.arange(len(power)) - hz) / NEAR_HZ) / 2)
        emphasis = np.tile(power / (power.max() or 1), 2)[:, None]
        spectra *= emphasis
        at_sensors = spectra * self._whitening.sizes
        sizes, mixtures = np.linalg.eigh(at_sensors @ at_sensors.T)
        signals, weights = mixtures[:, -N_SIGNALS:].T @ spectra, sizes[-N_SIGNALS:] / (sizes[-1] or 1)
        unusual = np.square(signals).sum(1)
        weights[unusual > 2 * unusual[-1]] = 1  # then what leads at the sensors is mostly a strong background
        weights /= np.sqrt(unusual.max() or 1)
        signals *= weights[:, None]
        taken = (mixtures[:, -N_SIGNALS:] * weights).T @ (waves * emphasis)  # from the window to the signals
        n_usual = float(np.vdot(taken, taken)) / _unit_power(sfreq)
        rise = np.square(taken @ window @ self._view.matrix).sum(0) - n_usual * self._usual_at_sensors
        seen = Observation(signals, UNEVEN * n_usual * self._usual, self._view.odds[rise.argmax()])
        further = FurtherSearch(active, self._few_candidates)
        return find_sources(self._candidates, seen, further, self.locator.size, self.lobes.of_patches)

    def guess(self, window: Array, sfreq: float, hz: float) -> list[ActivePatch]:
        """The same, roughly and ten times sooner, for a spindle that is still growing at the window's end."""
        seen = self._observed(_late_waves(len(window), sfreq, round(hz / STEP_HZ) * STEP_HZ) @ window)
        return find_sources(self._few_candidates, seen, None, self.locator.size, self.lobes.of_few_patches)

    def rhythms(self, window: Array, sfreq: float, hz: float, low: float, high: float) -> list[Growing]:
        """The growing spindle near this frequency, and a second between `low` and `high` Hz if one stands out.

        Their shares go with the square of their power at their strongest sensor.
        """
        frequencies, waves = _late_bank(len(window), sfreq, low, high)
        spectra = (waves @ window).reshape(len(frequencies), 2, -1)
        power = np.square(spectra @ self._view.matrix).sum(1).max(1)
        off = np.abs(frequencies - hz)
        first = np.argmax(power * (off <= max(RIVAL_HZ, off.min())))
        rival = np.argmax(beyond := power * (np.abs(frequencies - frequencies[first]) >= RIVAL_HZ))
        odds = (max(beyond[rival] - CHANCE * 2 * self._usual_at_sensors.max(), 0) / (power[first] or 1)) ** 2
        shares = {first: 1.0} if odds < LEAST_RIVAL else {first: 1 / (1 + odds), rival: odds / (1 + odds)}
        return [Growing(believe(self._few_candidates, self._observed(spectra[k])), float(s)) for k, s in shares.items()]

    def resolution(self, target: Target, least: float) -> Resolution:
        """least: the probability that a trigger needs."""
        return target.resolution(self._few_candidates, self._whitening.matrix, least)

    def ready_to_guess(self) -> None:
        """Do now what the first guess would otherwise wait for."""
        self.guess(np.ones((20, len(self.scales)), np.float32), 50.0, 12.0)

    @property
    def lobes(self) -> LobeMap:
        return lobe_map(self._head)

    def _observed(self, spectra: Array) -> Observation:
        """From a cosine and a sine (2, n_channels), in which the background has its covariance."""
        signals = spectra @ self._to_white
        size = float(np.abs(signals).max()) or 1.0
        rise = np.square(spectra @ self._view.matrix).sum(0) - 2 * self._usual_at_sensors
        return Observation(signals / size, 2 * self._usual / size**2, self._view.few_odds[rise.argmax()])

    @cached_property
    def _usual(self) -> float:
        """The background's power in all white components."""
        if self._covariance is None:
            return math.inf
        return float(np.vdot(self._covariance @ self._to_white, self._to_white))

    @cached_property
    def _usual_at_sensors(self) -> Array:
        if self._covariance is None:
            return np.zeros(len(self.scales))
        return np.sum(self._covariance @ self._view.matrix * self._view.matrix, 0)

    @cached_property
    def _whitening(self) -> Whitening:
        return whiten(self.locator.whitener / self.scales, self._covariance, self._types, self.bad)

    @cached_property
    def _to_white(self) -> Array:
        return (self._whitening.matrix @ (self.locator.whitener / self.scales)).T

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates(self.locator.panels, self._whitening.matrix)

    @cached_property
    def _few_candidates(self) -> Candidates:
        return Candidates(self.locator.few_panels, self._whitening.matrix)


@lru_cache(64)
def _waves(length: int, sfreq: float, low: float, high: float) -> Array:
    """Tapered cosines, then sines, across the band."""
    angles = 2 * np.pi * np.outer(np.arange(low, high + 1e-6, STEP_HZ), np.arange(length) / sfreq)
    waves = np.vstack([np.cos(angles), np.sin(angles)]) * np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return (waves - waves.mean(1, keepdims=True)).astype(np.float32)


def _unit_power(sfreq: float) -> float:
    """The sum of squares of a wave that gives the background as its covariance has it: a tapered sine of a second."""
    return np.pi**2 / (4 * sfreq)


@lru_cache(256)
def _late_waves(length: int, sfreq: float, hz: float) -> Array:
    """A cosine and a sine. They are second differences, since the taper's steep end would let slow waves in."""
    samples = np.arange(length - 2)
    angles, taper = 2 * np.pi * hz * samples / sfreq, np.sin(np.pi * ((samples + 0.5) / len(samples)) ** SKEW)
    waves = np.diff(np.pad(np.vstack([np.cos(angles), np.sin(angles)]) * taper, ((0, 0), (2, 2))), 2)
    return (waves * np.sqrt(2 * _unit_power(sfreq) / np.vdot(waves, waves))).astype(np.float32)


@lru_cache(64)
def _late_bank(length: int, sfreq: float, low: float, high: float) -> tuple[Array, Array]:
    """The frequencies within a range, and those waves for each."""
    frequencies = np.arange(low + STEP_HZ, max(high, low + 2 * STEP_HZ) - 1e-6, STEP_HZ)
    return frequencies, np.vstack([_late_waves(length, sfreq, hz) for hz in frequencies.tolist()])
