"""Keeps the sites' recent signal, teaches the phase predictors from it, and tells when a phase next comes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.settings import Band
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.grid import grid_second
from spindlecast.preprocessing.history import History
from spindlecast.stimulation.phase import time_to_phase
from spindlecast.stimulation.predictor import PhasePredictor, Rhythm
from spindlecast.stimulation.protocol import Protocol


class Aim(NamedTuple):
    """The next moment of the wanted phase that the stimulator can reach."""

    ahead: float  # seconds from the present sample
    frequency: float  # Hz
    amplitude: float  # the predicted envelope, in the site's unit
    error: float | None  # degrees, as expected; None while that is unknown


class PhaseAimer:
    """Has one predictor for each of these bands. targets: a mask of the sites that they learn from.

    signs: (n_sites,), by which the signal is multiplied first. heeds_blanking: whether blanked signal is left out.
    """

    def __init__(
        self, protocol: Protocol, rhythm: Rhythm, bands: Sequence[Band], conditioner: Conditioner, targets: Array,
        signs: Array | None = None,
    ) -> None:  # fmt: skip
        self._phase, self._delay = protocol.phase or 0.0, protocol.amplifier_delay
        self._least = protocol.latency + protocol.amplifier_delay  # by the clock of the samples
        learns = protocol.phase_method == "learnt"
        self.predictors = [
            PhasePredictor(rhythm, band, conditioner, len(targets), self._least + rhythm.spare, learns)
            for band in bands
        ]
        self._targets, self._signs = targets, np.ones(len(targets), np.float32) if signs is None else signs
        self._history, self._seen = History(conditioner.sfreq, len(targets)), 0
        self._sfreq, self._second = conditioner.sfreq, grid_second(conditioner.sfreq)
        self._unfit = np.full(len(targets), -1)  # each site's last sample that was bad or not searched
        self.heeds_blanking = True

    def push(self, signal: Array, valid: Array, searched: Array) -> None:
        """Take a chunk, before any aim is taken in it."""
        self._history.push(signal)
        if not (valid.all() and searched.all()):
            unfit = ~(valid & searched[:, None])
            last = self._seen + len(unfit) - 1 - unfit[::-1].argmax(0)
            self._unfit = np.where(unfit.any(0), last, self._unfit)
        self._seen += len(signal)

    def learn(self, now: float, blanked: float) -> None:
        """Call it after each chunk, with its last time. Signal up to the time `blanked` may hold an artefact."""
        if self._seen % self._second:
            return
        for predictor in self.predictors:
            first = self._seen - predictor.n_window
            sites = np.flatnonzero(self._targets & (self._unfit < first))
            if len(sites) and not (self.heeds_blanking and blanked >= now - predictor.n_window / self._sfreq):
                predictor.learn(self._history.read(first, self._seen)[:, sites], sites)

    def aim(self, band: int, site: int, sample: int) -> Aim:
        """By the signal up to this sample, and the predictor of the band with this number."""
        predictor = self.predictors[band]
        samples = self._history.read_site(site, sample + 1 - predictor.n_samples, sample + 1) * self._signs[site]
        prediction = predictor.predict(samples, site)
        wait = time_to_phase(prediction.phase, self._phase, prediction.frequency, self._least - prediction.ahead)
        return Aim(prediction.ahead + wait - self._delay, prediction.frequency, prediction.amplitude, prediction.error)
