"""`--trigger-on slow_wave`: triggers on large slow waves, at a predicted phase or at a delay from the trough."""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base.messages import Message, Refusal, Trigger
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.detectors.slow_waves.band import BAND_HZ
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.conveyor import Station
from spindlecast.stimulation.aiming import Aim, PhaseAimer
from spindlecast.stimulation.drift import DriftCheck
from spindlecast.stimulation.early_detector import strictness
from spindlecast.stimulation.policy import Cause, Surroundings, TriggerPolicy
from spindlecast.stimulation.predictor import SLOW_WAVES
from spindlecast.stimulation.protocol import LEAD_S, Protocol
from spindlecast.stimulation.troughs import trough_filters
from spindlecast.stimulation.wave_lookout import FOLLOWER_SIZE, Lookout, WaveChase, look_out

NEEDED = 1.75  # times the median envelope, that a wave must be predicted to reach at the default sensitivity
LOOK_S = 0.02  # between two looks at the phase
CHOOSE_S, SIZE_S = 0.5, 5.0  # the site is chosen anew so often, by its swing over so long
SAME_WAVE_S = 0.8 / BAND_HZ[1]  # the wanted phase cannot come again sooner
NEXT_WAVE_S = 1 / BAND_HZ[0]  # nor later, if the next of a pair or burst is to follow


class PlannedStimulus(NamedTuple):
    """One whose moment is fixed. It is decided, and checked, just before its last chance."""

    cause: Cause
    moment: float


class SlowWavePolicy(TriggerPolicy):
    """Reads the phase at one site at a time: the target whose slow waves have lately been largest and clearest."""

    aimer: PhaseAimer

    def __init__(
        self, protocol: Protocol, slow_waves: SlowWaveDetector, conditioner: Conditioner, surroundings: Surroundings
    ) -> None:
        super().__init__(protocol, slow_waves.sites, surroundings)
        bands, signal = [Band("slow_wave", *BAND_HZ)], slow_waves.signal
        self.aimer = PhaseAimer(
            protocol, SLOW_WAVES, bands, conditioner, signal, self.is_target, self.interlock, slow_waves.signs
        )
        self._slow_waves, self._trough_filters = slow_waves, trough_filters(conditioner)
        self._needed = 0.0 if protocol.trough else NEEDED * math.sqrt(strictness(protocol.sensitivity))
        self._look = max(round(LOOK_S * conditioner.sfreq), 1)
        self._between_looks = self._look / conditioner.sfreq
        self._last_chance = protocol.latency + SLOW_WAVES.spare + self._between_looks
        self._chase = WaveChase(site=int(self.is_target.argmax()))
        self._is_chased, self._condition = self.is_target.copy(), 0  # the targets of the condition that is due
        self._place = 0  # of the last stimulus in its pair or burst
        self._planned: PlannedStimulus | None = None
        self._drift: DriftCheck | None = None

    def watch_for_drift(self) -> None:
        """Withhold a trigger on a wave that rides on one."""
        self._drift = DriftCheck(self._slow_waves.rate)

    def learn_through_brief_blanks(self) -> None:
        """Stimuli fall on the largest waves. If those were left out of all that is learnt, an armed run would take
        smaller waves than a disarmed one, and aim worse. An artefact so brief is small in this band.
        """
        if not self._protocol.has_long_artefact:
            self._slow_waves.course.heeds_blanking = self.aimer.heeds_blanking = False

    def obey(self, action: str) -> None:
        """No pair, burst or delay reaches across an arming, a disarming or a pause."""
        before = self.interlock.armed, self.interlock.is_on_hold
        super().obey(action)
        if (self.interlock.armed, self.interlock.is_on_hold) != before:
            self._chase.follows_until, self._planned = -math.inf, None
            if len(self._conditions) > 1:
                self._chase.wakes_at = -math.inf

    def _unfit(self, cause: Cause) -> Refusal | None:
        if (refusal := super()._unfit(cause)) or self._drift is None:
            return refusal
        recent = self._slow_waves.recent(cause.site, self._sample, self._drift.length)
        return "sweat" if self._drift.drifts(recent) else None

    def _looking_stations(self) -> list[Station]:
        lookout = Lookout(
            chase=self._chase,
            waves=self._slow_waves.pinned,
            targets=self._is_chased,
            weights=np.square(self._slow_waves.polarity, dtype=np.float64),
            has_choice=len(self.targets) > 1,
            look=self._look,
            choose=self._look * round(CHOOSE_S / LOOK_S),
            n_sized=round(SIZE_S * self._slow_waves.rate),
            extremes=np.zeros((2, len(self.is_target)), np.float32),
            history=self.aimer.history.ring,
            filter=self.aimer.predictors[0].filter,
            needed=self._needed,
            trough=self._protocol.trough or 0.0,
            trough_filters=self._trough_filters,
            window=(BAND_HZ[1] * SLOW_WAVES.spare, BAND_HZ[1] * self._between_looks),
        )
        return [Station(look_out, Pinned(lookout), self._take_candidate)]

    def _step(self, t: int, time: float, sample: int) -> list[Message]:
        if sample != self._candidate:
            return []
        if time < self._chase.wakes_at:
            rows = self._take_wave(time, sample)
        elif planned := self._planned:
            self._planned = None
            is_judged = self._slow_waves.are_judged(t, sample)[planned.cause.site]
            rows = [self._stimulate(time, *planned) if is_judged else self._withheld(time, planned.cause, "not_judged")]
        else:
            rows = []
        self._look_ahead(time)
        return rows

    def _take_wave(self, time: float, sample: int) -> list[Message]:
        chase, condition = self._chase, self._conditions[self._condition]
        follows, aim = time <= chase.follows_until, None
        cause = Cause(chase.site, condition=self._condition, place=self._place + 1 if follows else 1)
        if condition.phase is not None:
            aim = self.aimer.aim(0, chase.site, sample, condition.phase)
            needed = self._needed * (FOLLOWER_SIZE if follows else 1) * self._slow_waves.usual(sample)[chase.site]
            if aim.ahead > self._last_chance or aim.amplitude < needed:
                return []
        chase.rests_until, chase.follows_until = time + SAME_WAVE_S, -math.inf
        if not follows and time < self.interlock.paused_until:
            return [self._withheld(time, cause, "pause")]
        if condition.delay is None:
            return [self._stimulate(time, cause, aim=aim)]
        trough = time - self._slow_waves.age_of(chase.trough_lag, sample) - self._protocol.amplifier_delay
        self._plan(cause, trough + condition.delay)
        return []

    def _stimulate(self, time: float, cause: Cause, moment: float = 0.0, aim: Aim | None = None) -> Message:
        """A stimulus that is withheld ends its burst."""
        protocol, row = self._protocol, self._decide(time, cause, aim, moment)
        if isinstance(row, Trigger) and protocol.stimuli_a_trial > 1:
            self._place, self.interlock.paused_until = cause.place, row.stimulate_at + protocol.pause
            if cause.place < protocol.stimuli_a_trial and protocol.spacing:
                self._plan(cause._replace(place=cause.place + 1), row.stimulate_at + protocol.spacing)
            elif cause.place < protocol.stimuli_a_trial:
                self._chase.follows_until = time + NEXT_WAVE_S
        return row

    def _plan(self, cause: Cause, moment: float) -> None:
        self._planned, self._chase.rests_until = PlannedStimulus(cause, moment), max(self._chase.rests_until, moment)

    def _look_ahead(self, time: float) -> None:
        """Set the lookout to the condition that is due, and to the time at which that may change by itself."""
        chase, follows = self._chase, time < self._chase.follows_until
        self._condition = self._trial.condition if follows else self._trials.due(time, self.interlock.armed)
        phase, self._is_chased[:] = self._conditions[self._condition].phase, self._targets_of[self._condition]
        chase.phase = math.nan if phase is None else phase / 360
        if not self._is_chased[chase.site]:
            chase.site = int(self._is_chased.argmax())
        if self._planned:
            chase.wakes_at = self._planned.moment - self._protocol.latency - LEAD_S
        elif len(self._conditions) > 1:
            chase.wakes_at = chase.follows_until if follows else self._trials.next_edge(time)
        else:
            chase.wakes_at = math.inf
