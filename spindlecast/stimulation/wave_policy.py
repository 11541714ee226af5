"""`--trigger-on slow_wave`: follows the predicted phase of the slow waves, and triggers on the large ones."""

import math

import numpy as np

from spindlecast.base.messages import Message, Refusal, Trigger
from spindlecast.base.settings import Band
from spindlecast.detectors.sites import Sites
from spindlecast.detectors.slow_waves.band import BAND_HZ
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.stimulation.aiming import PhaseAimer
from spindlecast.stimulation.drift import DriftCheck
from spindlecast.stimulation.early_detector import strictness
from spindlecast.stimulation.policy import Cause, TriggerChunk, TriggerPolicy
from spindlecast.stimulation.predictor import SLOW_WAVES
from spindlecast.stimulation.protocol import Protocol

NEEDED = 1.75  # times the median envelope, that a wave must be predicted to reach at the default sensitivity
LOOK_S = 0.02  # between two looks at the phase
CHOOSE_S, SIZE_S = 0.5, 5.0  # the site is chosen anew so often, by its swing over so long
SAME_WAVE_S = 0.8 / BAND_HZ[1]  # the wanted phase cannot come again sooner
NEXT_WAVE_S = 1 / BAND_HZ[0]  # nor later, if the second of a pair is to follow
SECOND_SIZE = 0.5  # of what the first of a pair needs


class SlowWavePolicy(TriggerPolicy):
    """Reads the phase at one site at a time: the target whose slow waves have lately been largest and clearest."""

    aimer: PhaseAimer

    def __init__(
        self, protocol: Protocol, sites: Sites, slow_waves: SlowWaveDetector, conditioner: Conditioner
    ) -> None:
        super().__init__(protocol, sites)
        band = Band("slow_wave", *BAND_HZ)
        self.aimer = PhaseAimer(protocol, SLOW_WAVES, [band], conditioner, self.is_target, slow_waves.signs)
        self._slow_waves, self._needed = slow_waves, NEEDED * math.sqrt(strictness(protocol.sensitivity))
        self._look = max(round(LOOK_S * conditioner.sfreq), 1)
        self._choose = self._look * round(CHOOSE_S / LOOK_S)
        self._last_chance = protocol.latency + SLOW_WAVES.spare + self._look / conditioner.sfreq
        self._site = int(self.is_target.argmax())
        self._last_wave = -math.inf  # when a wave last asked for a trigger
        self._second_until = -math.inf  # until when the second of a pair may follow
        self._drift: DriftCheck | None = None
        self._sample = 0  # that is being decided on

    def watch_for_drift(self) -> None:
        """Withhold a trigger on a wave that rides on one."""
        self._drift = DriftCheck(self._slow_waves.rate)

    def learn_through_brief_blanks(self) -> None:
        """Stimuli fall on the largest waves. If those were left out of all that is learnt, an armed run would take
        smaller waves than a disarmed one, and aim worse. An artefact so brief is small in this band.
        """
        if not self._protocol.has_long_artefact:
            self._slow_waves.heeds_blanking = self.aimer.heeds_blanking = False

    def obey(self, action: str) -> None:
        """A pair does not reach across an arming or a disarming."""
        was_armed = self.interlock.armed
        super().obey(action)
        if self.interlock.armed != was_armed:
            self._second_until = -math.inf

    def _unfit(self, cause: Cause) -> Refusal | None:
        if (refusal := super()._unfit(cause)) or self._drift is None:
            return refusal
        recent = self._slow_waves.recent(cause.site, self._sample, self._drift.length)
        return "sweat" if self._drift.drifts(recent) else None

    def _begin(self, chunk: TriggerChunk) -> bool:
        return True

    def _step(self, chunk: TriggerChunk, t: int, time: float, sample: int) -> list[Message]:
        if sample % self._look:
            return []
        usual, is_second = self._slow_waves.usual(sample), time <= self._second_until
        if sample % self._choose == 0 and not is_second and len(self.targets) > 1:
            sizes = self._slow_waves.recent_size(sample, SIZE_S) * np.square(self._slow_waves.polarity)
            self._site = int(np.where(self.is_target & (usual > 0), sizes, -1).argmax())
        is_judged = chunk.searched[t] and chunk.valid[t, self._site] and usual[self._site] > 0
        if not is_judged or time < self._last_wave + SAME_WAVE_S:
            return []

        aim = self.aimer.aim(0, self._site, sample)
        needed = self._needed * (SECOND_SIZE if is_second else 1)
        if aim.ahead > self._last_chance or aim.amplitude < needed * usual[self._site]:
            return []
        self._last_wave, self._second_until, self._sample = time, -math.inf, sample
        if not self._protocol.pair:
            return [self._decide(time, Cause(self._site), aim)]
        if not is_second and time < self.interlock.paused_until:
            return [self._withheld(time, Cause(self._site), "pause")]
        row = self._decide(time, Cause(self._site, in_pair=1 + is_second), aim)
        if isinstance(row, Trigger):
            self.interlock.paused_until = row.stimulate_at + self._protocol.pause
            self._second_until = -math.inf if is_second else time + NEXT_WAVE_S
        return [row]
