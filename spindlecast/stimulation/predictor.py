"""Predicts the phase of a rhythm a moment ahead, by a linear filter that is learnt from the sleeper's own past.

The true phase is that of the zero-phase band-passed signal, and so is known only a second or more later. Once it is,
each moment becomes an example: the samples before it, and the analytic signal a little after it. A weighted
least-squares fit from the one to the other is the filter. A fitted sine stands in until there are enough examples.
"""

import cmath
import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import grid_second, grid_step
from spindlecast.preprocessing.signals import butterworth_gain
from spindlecast.runs.baselines import SavedPredictor
from spindlecast.stimulation.examples import MEMORY_S, Examples, choose_site, make_examples
from spindlecast.stimulation.phase import PhaseFit

REFIT_S = 5
N_TESTED = 20  # examples a second
RIDGE = 1e-12  # of the mean power of a tap. So little lets the filter undo most of the delay of the low-pass


class Rhythm(NamedTuple):
    """What the predictor needs to know of spindles, or of slow waves. Times are in seconds."""

    order: int  # of the Butterworth filter that, run forwards and backwards, defines the phase
    reach: float  # that filter is cut off so far to each side
    taps: float  # the past that a prediction rests on
    rate: float  # Hz; that past is taken as means at about this rate, or as it is
    enough: int  # seconds of examples, until which a sine is fitted instead
    sine_span: float  # the past that this sine is fitted to
    sine_fade: float  # the time constant by which older samples count less in it
    sine_share: float  # that it keeps in the prediction: it adapts to each burst's frequency, as the filter cannot
    spare: float  # a trigger is decided this long before its last chance, for its way to the stimulator


SPINDLES = Rhythm(
    order=3, reach=0.6, taps=0.4, rate=200, enough=30, sine_span=0.6, sine_fade=0.1, sine_share=0.3, spare=0.01
)
SLOW_WAVES = Rhythm(
    order=2, reach=2.5, taps=2.0, rate=40, enough=15, sine_span=2.0, sine_fade=0.6, sine_share=0, spare=0.02
)


class Prediction(NamedTuple):
    ahead: float  # the seconds past the newest sample that it holds for
    phase: float  # degrees; 0 is the positive peak
    frequency: float  # Hz
    amplitude: float  # the envelope, in the site's unit
    error: (
        float | None
    )  # the mean error in degrees that recent predictions of this size had; None while that is unknown


class PhasePredictor:
    """One filter for all sites, each of which is scaled by its own usual size.

    ahead: the seconds past the newest sample at which the phase is wanted. learns: if not, the sine fit always serves.
    n_samples: those that `predict` takes. n_window: those that `learn` takes.
    filter: the real and imaginary weight of each of the last samples in the analytic signal; zeros until it has learnt.
    """

    def __init__(
        self, rhythm: Rhythm, band: Band, conditioner: Conditioner, n_sites: int, ahead: float, learns: bool = True
    ) -> None:
        self._rhythm, self._band, self._sfreq, self._ahead = rhythm, band, conditioner.sfreq, ahead
        self._sine, self._learns = PhaseFit(band, conditioner, rhythm.sine_span, rhythm.sine_fade), learns
        self._stride = max(round(self._sfreq / rhythm.rate), 1)
        self._n_taps = round(rhythm.taps * self._sfreq / self._stride)
        self.n_samples = max(self._sine.n_samples, self._n_taps * self._stride)

        # The phase is predicted at two moments, whose difference gives the frequency.
        self._apart = 1 / (8 * band.centre)
        self._before = max(round(rhythm.reach * self._sfreq), self.n_samples - 1)
        after = round((rhythm.reach + ahead + self._apart) * self._sfreq)
        truth = _zero_phase(rhythm, band, conditioner, np.arange(-self._before, after + 1), ahead, self._apart)
        self.n_window = grid_second(self._sfreq) + self._before + after

        n_examples = -(-grid_second(self._sfreq) // self._stride)
        test_step = max(n_examples // N_TESTED, 1)
        self._examples = Examples(
            stride=self._stride,
            first_tap=self._before + 1 - self._n_taps * self._stride,
            size_step=2 * grid_step(self._sfreq),
            test_step=test_step,
            truth=truth.astype(float),
            log_sizes=np.zeros(n_sites),
            n_sizes=np.zeros(n_sites),
            window=np.zeros(self.n_window),
            taps=np.zeros(n_examples + self._n_taps - 1),
            rows=np.zeros((n_examples, self._n_taps + 4)),
            weighted=np.zeros((n_examples, self._n_taps)),
            weights=np.zeros((4, self._n_taps)),
            sine_share=float(rhythm.sine_share),
            sines=np.zeros((-(-n_examples // test_step), 2)),
            errors=np.zeros(2),
        )
        self._pinned, self._seconds = Pinned(self._examples), 0
        self._sums = np.zeros((self._n_taps, self._n_taps + 4))  # of the weighted least squares
        self._weights: Array | None = None
        self.filter = np.zeros((2, self._n_taps * self._stride))

    @property
    def has_learnt(self) -> bool:
        return self._weights is not None

    def predict(self, samples: Array, site: int) -> Prediction:
        """From a site's last `n_samples`."""
        if self._weights is None:
            (hz,), (sine,) = self._sine(samples[None, -self._sine.n_samples :])
            return Prediction(0.0, float(np.angle(sine, deg=True)), float(hz), float(abs(sine)), None)
        first, second = self._analytic(samples[None])[0].tolist()
        frequency = cmath.phase(second * first.conjugate()) / (2 * math.pi * self._apart)
        frequency = round(min(max(frequency, self._band.low), self._band.high), 2)
        error, examples = None, self._examples
        if examples.errors[1] > 0 and examples.n_sizes[site] and first:
            size = abs(first) / math.exp(examples.log_sizes[site])
            error = round(min(float(examples.errors[0] / examples.errors[1]) / size, 90.0), 1)
        return Prediction(self._ahead, math.degrees(cmath.phase(first)), frequency, abs(first), error)

    def learn(self, ring: Array, first: int, is_fit: Array) -> None:
        """Take one more second of examples, from the site at which the rhythm is strongest.

        ring: (n_slots, n_sites), of the signal. is_fit: a mask of the sites whose `n_window` samples from `first` on
        are free of faults and stimuli.
        """
        examples = self._examples
        choose_site(ring, first, is_fit, self._pinned)
        if self.has_learnt and examples.sine_share:
            pasts = sliding_window_view(examples.window, self._before + 1)[:: examples.stride * examples.test_step]
            sines = self._sines_ahead(pasts[: len(examples.sines)])[:, 0]
            examples.sines[:, 0], examples.sines[:, 1] = sines.real, sines.imag
        make_examples(self.has_learnt, self._pinned)
        self._sums *= 1 - 1 / MEMORY_S
        self._sums += examples.weighted.T @ examples.rows
        self._seconds += 1
        if self._seconds >= self._rhythm.enough and self._seconds % REFIT_S == 0:
            self._fit()

    def rehearse(self, ring: Array) -> None:
        """Load or compile the kernels now."""
        scratch = deepcopy(self._pinned)
        choose_site(ring, 0, np.zeros(ring.shape[1], np.bool_), scratch)
        make_examples(False, scratch)

    def saved(self) -> SavedPredictor | None:
        if not self.has_learnt:
            return None
        return SavedPredictor.of(self._name, min(self._seconds, MEMORY_S), self._sums, self._examples.errors.tolist())

    def assume(self, saved: tuple[SavedPredictor, ...]) -> None:
        """Start from an earlier nap's predictor, if there is one for this band, rate and latency.

        The electrodes have been put on anew, so it counts for no more than the least that is enough.
        """
        for earlier in saved:
            if (
                self._learns
                and earlier.name == self._name
                and len(sums := earlier.sums()) == self._n_taps * (self._n_taps + 4)
            ):
                self._sums = sums.reshape(self._n_taps, -1) * min(self._rhythm.enough / earlier.seconds, 1)
                self._examples.errors[:], self._seconds = np.array(earlier.errors) / 4, self._rhythm.enough
                self._fit()

    @property
    def _name(self) -> str:
        return f"{self._band.low:g}-{self._band.high:g} Hz at {self._sfreq:g} Hz, {self._ahead:.4f} s ahead"

    def _taps_of(self, samples: Array) -> Array:
        """From (..., n) samples to the means (..., n_taps) of the last of them."""
        recent = samples[..., -self._n_taps * self._stride :].astype(float)
        return (
            recent if self._stride == 1 else recent.reshape(*recent.shape[:-1], -1, self._stride).sum(-1) / self._stride
        )

    def _analytic(self, pasts: Array) -> Array:
        """From stretches (n, n_samples) to the analytic signal at both moments ahead of each, (n, 2)."""
        assert self._weights is not None
        predicted, share = self._taps_of(pasts) @ self._weights, self._rhythm.sine_share
        return (1 - share) * predicted + share * self._sines_ahead(pasts) if share else predicted

    def _sines_ahead(self, pasts: Array) -> Array:
        """The same by the fitted sine."""
        hz, sines = self._sine(pasts[:, -self._sine.n_samples :])
        return sines[:, None] * np.exp(2j * np.pi * np.outer(hz, (self._ahead, self._ahead + self._apart)))

    def _fit(self) -> None:
        gram, cross = self._sums[:, :-4], self._sums[:, -4:]
        ridge = RIDGE * np.trace(gram) / self._n_taps + 1e-30
        weights = np.linalg.solve(gram + ridge * np.eye(self._n_taps), cross)
        self._weights, self._examples.weights[:] = weights.view(complex), weights.T
        self.filter[:] = weights.T[:2].repeat(self._stride, 1) / self._stride


def _zero_phase(
    rhythm: Rhythm, band: Band, conditioner: Conditioner, offsets: Array, ahead: float, apart: float
) -> Array:
    """The weights, for the samples at these offsets from a moment, that give the input's analytic signal.

    Returns (4, n_offsets), float32: the real and imaginary part `ahead` of that moment, and `apart` later still.
    """
    length = 8 * len(offsets)
    hz = np.fft.rfftfreq(length, 1 / conditioner.sfreq)[1:]
    response = conditioner.response(hz)
    gain = (
        2 * butterworth_gain(band.low, band.high, rhythm.order)(hz) * response.conj() / (np.abs(response) ** 2 + 1e-3)
    )
    taper, columns = signal.windows.tukey(len(offsets), 0.3), []
    for shift in (ahead, ahead + apart):
        weights = np.fft.ifft(np.r_[0, gain * np.exp(2j * np.pi * hz * shift)], length)[-offsets] * taper
        columns += [weights.real, weights.imag]
    return np.array(columns, np.float32)
