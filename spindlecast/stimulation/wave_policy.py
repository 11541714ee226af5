"""`--trigger-on slow_wave`: follows the predicted phase of the slow waves, and triggers on the large ones."""

import math

import numpy as np

from spindlecast.base.messages import Message, Refusal, Trigger
from spindlecast.base.pinned import Pinned
from spindlecast.base.settings import Band
from spindlecast.detectors.slow_waves.band import BAND_HZ
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.conveyor import Piece, Station
from spindlecast.stimulation.aiming import PhaseAimer
from spindlecast.stimulation.drift import DriftCheck
from spindlecast.stimulation.early_detector import strictness
from spindlecast.stimulation.policy import Cause, Surroundings, TriggerPolicy
from spindlecast.stimulation.predictor import SLOW_WAVES
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.wave_lookout import SECOND_SIZE, Lookout, WaveChase, look_out

NEEDED = 1.75  # times the median envelope, that a wave must be predicted to reach at the default sensitivity
LOOK_S = 0.02  # between two looks at the phase
CHOOSE_S, SIZE_S = 0.5, 5.0  # the site is chosen anew so often, by its swing over so long
SAME_WAVE_S = 0.8 / BAND_HZ[1]  # the wanted phase cannot come again sooner
NEXT_WAVE_S = 1 / BAND_HZ[0]  # nor later, if the second of a pair is to follow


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
        self._slow_waves, self._needed = slow_waves, NEEDED * math.sqrt(strictness(protocol.sensitivity))
        self._look = max(round(LOOK_S * conditioner.sfreq), 1)
        self._between_looks = self._look / conditioner.sfreq
        self._last_chance = protocol.latency + SLOW_WAVES.spare + self._between_looks
        self._chase = WaveChase(site=int(self.is_target.argmax()))
        self._candidate = -1  # the sample at which the lookout has last stopped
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
        """A pair does not reach across an arming or a disarming."""
        was_armed = self.interlock.armed
        super().obey(action)
        if self.interlock.armed != was_armed:
            self._chase.second_until = -math.inf

    def _unfit(self, cause: Cause) -> Refusal | None:
        if (refusal := super()._unfit(cause)) or self._drift is None:
            return refusal
        recent = self._slow_waves.recent(cause.site, self._sample, self._drift.length)
        return "sweat" if self._drift.drifts(recent) else None

    def _looking_stations(self) -> list[Station]:
        lookout = Lookout(
            chase=self._chase,
            waves=self._slow_waves.pinned,
            targets=self.is_target,
            weights=np.square(self._slow_waves.polarity, dtype=np.float64),
            has_choice=len(self.targets) > 1,
            look=self._look,
            choose=self._look * round(CHOOSE_S / LOOK_S),
            n_sized=round(SIZE_S * self._slow_waves.rate),
            extremes=np.zeros((2, len(self.is_target)), np.float32),
            history=self.aimer.history.ring,
            filter=self.aimer.predictors[0].filter,
            needed=self._needed,
            phase=(self._protocol.phase or 0.0) / 360,
            window=(BAND_HZ[1] * SLOW_WAVES.spare, BAND_HZ[1] * self._between_looks),
        )
        return [Station(look_out, Pinned(lookout), self._take_candidate)]

    def _take_candidate(self, piece: Piece, stop: int) -> None:
        self._candidate = piece.first + stop - 1
        self._go_through(piece, stop)

    def _step(self, t: int, time: float, sample: int) -> list[Message]:
        if sample != self._candidate:
            return []
        chase, site = self._chase, self._chase.site
        aim, is_second = self.aimer.aim(0, site, sample), time <= chase.second_until
        needed = self._needed * (SECOND_SIZE if is_second else 1)
        if aim.ahead > self._last_chance or aim.amplitude < needed * self._slow_waves.usual(sample)[site]:
            return []
        chase.rests_until, chase.second_until = time + SAME_WAVE_S, -math.inf
        if not self._protocol.pair:
            return [self._decide(time, Cause(site), aim)]
        if not is_second and time < self.interlock.paused_until:
            return [self._withheld(time, Cause(site), "pause")]
        row = self._decide(time, Cause(site, in_pair=1 + is_second), aim)
        if isinstance(row, Trigger):
            self.interlock.paused_until = row.stimulate_at + self._protocol.pause
            chase.second_until = -math.inf if is_second else time + NEXT_WAVE_S
        return [row]
