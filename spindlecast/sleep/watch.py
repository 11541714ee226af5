"""The watch on the sleeper. It goes by the signal alone, and always runs, whoever else names a stage."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Tell
from spindlecast.base.messages import Epoch
from spindlecast.base.settings import Settings
from spindlecast.preprocessing.grid import GRID_HZ, grid_step
from spindlecast.runs.baselines import Baselines, WakeLevels
from spindlecast.sleep.arousal import Arousals
from spindlecast.sleep.gate import Gate, Verdict
from spindlecast.sleep.review import SignalReview
from spindlecast.sleep.scoring import Scorer
from spindlecast.sleep.sensors import SleepSensors
from spindlecast.sleep.signs import SWEATING, Signs
from spindlecast.sleep.spectra import HOP_S, Spectra
from spindlecast.sleep.stager import Stager


class GateMoment(NamedTuple):
    """One of the gate's judgements."""

    time: float
    verdict: Verdict
    n_unheeded: int  # as `Gate.n_unheeded`


class Watched(NamedTuple):
    """What the watch made of one chunk."""

    flags: Array  # (n_samples,): the bits of `arousal.py` and of `signs.py`
    verdicts: list[tuple[slice, Verdict]]  # the gate's, with the samples for which each held
    moments: list[GateMoment]
    epochs: list[Epoch]


class SleeperWatch:
    """Takes the signal through the quick signs at each sample, the gate twice a second, and the scorer every 30 s.

    stager: None to let the gate name the stages. low_pass: that of the input's header, in Hz.
    """

    def __init__(
        self, sensors: SleepSensors, stager: Stager | None, settings: Settings, low_pass: float, tell: Tell
    ) -> None:
        self.sensors = sensors
        self.arousals = Arousals(sensors.sfreq, sensors.counts)
        self._signs = Signs(sensors.sfreq, sensors.counts, sensors.frontal)
        self._spectra = Spectra(sensors.sfreq, len(sensors.brain))
        self.gate = Gate(len(sensors.brain), settings.heeds_stages, stager is not None)
        self.scorer = Scorer(stager, sensors.epoch_signals(), tell)
        self._review: SignalReview | None = None
        if settings.mends_signal and sensors.kinds[0] == "eeg" and "mouse" not in settings.band:
            response = sensors.conditioner.response
            self._review = SignalReview(
                self._spectra, sensors.channels.brain, response, low_pass, sensors.has_ecg, tell
            )
        self._step = grid_step(sensors.sfreq)
        if self._review and self._review.low_pass:
            self._allow_for_low_pass()
        self._hop, self._seen = self._step * round(HOP_S * GRID_HZ), 0

    @property
    def still_for(self) -> int:
        """How many more samples can pass in which no flag changes and nothing is judged."""
        return min(-self._seen % self._step, -(self._seen + 1) % self._hop)

    def push(self, data: Array, times: Array, blanked: float) -> Watched:
        """Take what `SleepSensors.push` does. Until `blanked` the gate learns nothing."""
        samples, for_stager = self.sensors.push(data, times, blanked)
        flags = self.arousals.push(samples.sensors, samples.good, times, blanked)
        self._signs.push(samples.sensors, samples.good, flags)
        self.scorer.add(for_stager)
        watched, start, brain = Watched(flags, [], [], []), 0, slice(len(self.sensors.brain))
        while start < len(times):
            part = slice(start, min(start + self._hop - self._seen % self._hop, len(times)))
            self._spectra.push(samples.sensors[part, brain], samples.good[part, brain], times[part], blanked)
            watched.verdicts.append((part, self.gate.verdict))
            start, self._seen = part.stop, self._seen + part.stop - part.start
            if self._seen % self._hop == 0:
                time = float(times[start - 1])
                watched.epochs.extend(self._judge(time, int(flags[start - 1]), blanked))
                watched.moments.append(GateMoment(time, self.gate.verdict, self.gate.n_unheeded))
        return watched

    def _judge(self, time: float, flags: int, blanked: float) -> list[Epoch]:
        window = self._spectra.levels()
        vote = self.gate.judge(window, flags, time, blanked)
        if self._review:
            if self._review.take(time, vote.is_nrem, bool(flags & SWEATING)):
                self._allow_for_low_pass()
                if window and (anew := self._spectra.levels()):
                    self.gate.sleepiness.wake.shift((anew[1] - window[1]).mean(1))
            self.gate.sleepiness.doubts_floor = self._review.may_hide_wake
        due = self.scorer.step(time, vote)
        for scored in due:
            self.gate.heed(scored)
        return [scored.epoch for scored in due]

    def finish(self, time: float) -> list[Epoch]:
        """The input has ended at this time."""
        epochs = self.scorer.finish(time)
        self.gate.epoch = epochs[-1] if epochs else self.gate.epoch
        return epochs

    def _allow_for_low_pass(self) -> None:
        assert self._review and self._review.low_pass
        self.scorer.low_pass = self._review.low_pass
        self.gate.begin_anew(sees_stirring=self._spectra.has_floor)
        for watcher in (self.arousals, self._signs):
            watcher.heed_muscle_in_eeg(not self._review.low_pass.is_steep)

    def note_sweat(self, times: Iterable[float]) -> None:
        """Triggers were withheld for sweat at these times."""
        if self._review:
            self._review.withheld.extend(times)

    def forget(self) -> None:
        """After a long gap the sleeper may be awake."""
        self.arousals.forget()
        self.gate.forget()

    def wake_levels(self) -> dict[str, WakeLevels]:
        """For the channels whose wake is known."""
        rows = zip(self.sensors.brain, self.gate.sleepiness.wake.levels, strict=True)
        return {name: WakeLevels(*row.round(4).tolist()) for name, row in rows if np.isfinite(row).all()}

    def assume(self, saved: Baselines) -> None:
        """Judge by an earlier nap's wake, until this one has shown its own."""
        for number, name in enumerate(self.sensors.brain):
            if name in saved.wake:
                self.gate.sleepiness.wake.levels[number] = saved.wake[name]
