"""`--trigger-on spindle` and `coupled_spindle`: from the first signs of a spindle to a trigger."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.messages import Message, Refusal
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.oscillation import QUICK
from spindlecast.detectors.sites import Sites, SourceOdds
from spindlecast.detectors.slow_waves.detector import SlowWaveDetector
from spindlecast.detectors.unified.searches import band_of
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.conveyor import Bundle, Station
from spindlecast.stimulation import early_detector
from spindlecast.stimulation.aiming import Aim, PhaseAimer
from spindlecast.stimulation.dealing import Condition
from spindlecast.stimulation.early_detector import (
    ENDED,
    RELEASE,
    EarlyDetector,
    EarlySpindle,
    OnsetCriteria,
    SourceCheck,
    highest_probability,
)
from spindlecast.stimulation.policy import Cause, Surroundings, TriggerPolicy
from spindlecast.stimulation.predictor import SPINDLES
from spindlecast.stimulation.protocol import Protocol

GUESS_AGAIN_S = 0.05  # after a spindle has been placed outside the target
# A spindle that two sites share may pass the threshold at one of them first. So the quiet sites are watched this long,
# and must stay below so many times their median, and below this share of the target's power where that is weak.
QUIET_S, QUIET_POWER, QUIET_SHARE = 0.2, 7.5, 0.25
SINE_SPARE_S = 0.012  # a sine is fitted again this long before the last chance
PATIENCE_S = 0.25  # for which a phase is followed; after that it is aimed at from wherever it is


class SpindleSource(NamedTuple):
    """What the spindles of the triggering modality are read from."""

    signal: Bundle
    band_powers: Sequence[BandPower]  # of all searched bands
    through_head: bool  # the sites are regions, which leak into each other
    by_evidence: bool  # the measures hold the evidence of the detector `unified` in place of the quick share
    # Says for these masks of the sites whether a spindle comes from there. Else that is taken to be the strongest site.
    odds_for: Callable[[Sequence[Array]], SourceOdds] | None = None
    slow_waves: SlowWaveDetector | None = None


@dataclass
class PendingTrigger:
    """A trigger in waiting. It is decided, and checked, no sooner than `due`."""

    spindle: EarlySpindle
    condition: int
    due: float
    watched_until: int  # the sample up to which the quiet sites are watched; the decision waits for that
    not_before: float = 0.0  # the condition's delay


class SpindlePolicy(TriggerPolicy):
    def __init__(
        self, protocol: Protocol, sites: Sites, source: SpindleSource, conditioner: Conditioner,
        surroundings: Surroundings,
    ) -> None:  # fmt: skip
        super().__init__(protocol, sites, surroundings)
        self._measures = source.band_powers[0].measures.stack
        self._sfreq, self._quiet = conditioner.sfreq, np.flatnonzero(self.is_quiet)
        self._slow_waves = source.slow_waves if protocol.trigger_on == "coupled_spindle" else None
        self._numbers = np.array([n for n, power in enumerate(source.band_powers) if _wanted(power, protocol)])
        self._powers = [source.band_powers[number] for number in self._numbers]
        self._bands = [_wanted(power, protocol) for power in self._powers]
        self._early = self._make_early_detector(source)
        if protocol.has_phase:
            wavelets = [power.tuning.wavelet for power in self._powers]
            self.aimer = PhaseAimer(
                protocol, SPINDLES, wavelets, conditioner, source.signal, self.is_target, self.interlock
            )
        self._changes: dict[int, EarlySpindle] = {}  # by their row in the present piece
        self._pending: PendingTrigger | None = None
        self._last_spindle = self._last_burst = -math.inf  # the second counts those during blanking too

    def _make_early_detector(self, source: SpindleSource) -> EarlyDetector:
        protocol, by_evidence = self._protocol, source.by_evidence
        criteria = OnsetCriteria(
            target=self.is_target,
            limits=early_detector.thresholds(protocol.sensitivity, by_evidence),
            # A wavelet of `rhythm` keeps to its one band by itself, and --follow may move it past that band's edge.
            ranges=np.array(
                [(bands[0].low, bands[-1].high) if by_evidence else (0, np.inf) for bands in self._bands], float
            ),
            # Evidence heeds the number of sites by itself.
            extent=protocol.extent or (1 if by_evidence else rule.least_sites(len(self.is_target))),
            strongest=source.through_head and not source.odds_for,
        )
        positions = None if protocol.has_phase else self._sites.positions  # a phase is best read from the strongest
        check, targets, pause = None, self._targets_of, round(GUESS_AGAIN_S * self._sfreq)
        if source.odds_for:
            check = SourceCheck(source.odds_for(targets), targets, protocol.target_probability, positions, pause)
        return EarlyDetector(self._measures, self._numbers, self._surroundings.searched, criteria, check, self._note)

    def _note(self, t: int, spindle: EarlySpindle) -> None:
        """The end of a spindle matters only to a trigger in waiting."""
        if spindle.band != ENDED or self._alertness.is_busy:
            self._changes[t], self._alertness.is_busy = spindle, True

    def _looking_stations(self) -> list[Station]:
        return [self._early.station]

    def _has_pending(self) -> bool:
        return self._pending is not None

    def _step(self, t: int, time: float, sample: int) -> list[Message]:
        rows: list[Message] = []
        if self._pending and not self._is_judged(t, self._pending.spindle):
            rows += self._give_up(time, "not_judged")
        if t in self._changes:
            rows += self._heed(self._changes.pop(t), time, sample)
        if self._pending and sample <= self._pending.watched_until and self._is_disturbed(t, self._pending.spindle):
            rows += self._give_up(time, "not_quiet")
        if self._pending and time >= self._pending.due and sample >= self._pending.watched_until:
            rows += self._release(self._pending, time, sample)
        return rows

    def _heed(self, spindle: EarlySpindle, time: float, sample: int) -> list[Message]:
        """A spindle has begun or ended, or has passed without being placed in a target."""
        protocol, pending = self._protocol, self._pending
        if not spindle.is_placed:
            cause = self._cause(spindle)._replace(probability=highest_probability(spindle))
            return [self._withheld(time, cause, "off_target")]
        if spindle.band == ENDED:
            if pending and (delay := self._conditions[pending.condition].delay) is not None:
                ended = time - self._powers[pending.spindle.band].delay - protocol.amplifier_delay
                pending.not_before = ended + delay
                pending.due = pending.not_before - protocol.latency - 1 / self._sfreq
            return []
        rows = self._give_up(time, "next_spindle")
        number = self._trials.due(time, self.interlock.armed)
        refusal = self._refusal(spindle, time, sample)
        probability = self._cause(spindle, number).probability
        is_likely = probability is None or probability >= protocol.target_probability
        if refusal or not (is_likely and self._targets_of[number][spindle.site]):
            return [*rows, self._withheld(time, self._cause(spindle), refusal or "other_target")]
        watched = round(QUIET_S * self._sfreq) if len(self._quiet) else 0
        due = self._due(spindle, self._conditions[number], time, sample, watched)
        self._pending = PendingTrigger(spindle, number, due, sample + watched)
        return rows

    def _refusal(self, spindle: EarlySpindle, time: float, sample: int) -> Refusal | None:
        """Why the protocol does not want a spindle that has just begun. This also notes it for the trains."""
        protocol = self._protocol
        # What shows during blanking may be a spindle, or the stimulus's artefact. So it spoils the next spindle's
        # isolation, and does not make that one a follower.
        is_isolated, self._last_burst = time - self._last_burst > protocol.train_gap, time
        if time <= self.interlock.blanked:
            return "blanked"
        follows, self._last_spindle = time - self._last_spindle <= protocol.train_gap, time
        if protocol.train == "follower" and not follows:
            return "not_a_follower"
        if protocol.train == "isolated" and not (is_isolated and spindle.judged >= protocol.train_gap * self._sfreq):
            return "not_isolated"
        waves = self._slow_waves
        if waves and not waves.coupling(waves.numbers[self._sites.names[spindle.site]], sample, sample)[1]:
            return "not_coupled"
        return None

    def _due(self, spindle: EarlySpindle, condition: Condition, time: float, sample: int, watched: int) -> float:
        """When to decide. With a sine fit that is just before the last chance, so that it reaches least far."""
        if condition.delay is not None:
            return math.inf
        if self.aimer is None or condition.phase is None:
            return time
        if self.aimer.predictors[self._predictor_of(spindle)].has_learnt:
            return time + watched / self._sfreq
        aim = self.aimer.aim(self._predictor_of(spindle), spindle.site, sample, condition.phase)
        due = time + (aim.ahead - self._protocol.latency - SINE_SPARE_S - 1 / self._sfreq)
        if watched:
            due += math.ceil((time + watched / self._sfreq - due) * aim.frequency) / aim.frequency
        return due

    def _release(self, pending: PendingTrigger, time: float, sample: int) -> list[Message]:
        """Decide on a trigger that is due. A learnt predictor follows the phase until its last chance has come."""
        aim: Aim | None = None
        if self.aimer and (phase := self._conditions[pending.condition].phase) is not None:
            number = self._predictor_of(pending.spindle)
            aim = self.aimer.aim(number, pending.spindle.site, sample, phase)
            can_wait = aim.ahead > self._protocol.latency + SPINDLES.spare + 1 / self._sfreq
            if can_wait and self.aimer.predictors[number].has_learnt and time < pending.due + PATIENCE_S:
                return []
        self._pending = None
        return [self._decide(time, self._cause(pending.spindle, pending.condition), aim, pending.not_before)]

    def _predictor_of(self, spindle: EarlySpindle) -> int:
        """Where two wavelets overlap the upper serves, since less background lies in its band."""
        upper = self._powers[-1].tuning.wavelet
        is_inside = self._protocol.phase_method == "learnt" and upper.low <= spindle.hz <= upper.high
        return len(self._powers) - 1 if is_inside else spindle.band

    def _is_judged(self, t: int, spindle: EarlySpindle) -> bool:
        return bool(
            self._surroundings.searched[t] and self._measures[self._numbers[spindle.band], QUICK, t, spindle.site]
        )

    def _is_disturbed(self, t: int, spindle: EarlySpindle) -> bool:
        """Whether a quiet site is in a spindle at this row, or cannot be judged."""
        if not len(self._quiet):
            return False
        powers = self._measures[self._numbers, QUICK, t]
        at_quiet, at_target = powers[spindle.band, self._quiet], powers[spindle.band, spindle.site]
        if at_quiet.min() <= 0 or at_quiet.max() > max(QUIET_SHARE * at_target, RELEASE):
            return True
        return bool(powers[:, self._quiet].max() > QUIET_POWER * early_detector.strictness(self._protocol.sensitivity))

    def _give_up(self, time: float, reason: Refusal) -> list[Message]:
        pending, self._pending = self._pending, None
        return [self._withheld(time, self._cause(pending.spindle), reason)] if pending else []

    def _cause(self, spindle: EarlySpindle, condition: int | None = None) -> Cause:
        """Without a condition it has the probability of the likeliest target, which gives away nothing that is due."""
        band, known = band_of(self._bands[spindle.band], spindle.hz).name, spindle.probabilities
        probability = max(filter(None, known), default=None) if condition is None or not known else known[condition]
        return Cause(spindle.site, band, spindle.extent, condition or 0, probability=probability)


def _wanted(band_power: BandPower, protocol: Protocol) -> tuple[Band, ...]:
    """Those of a band power's bands that may trigger."""
    return tuple(band for band in band_power.tuning.bands if not protocol.band or band.name in protocol.band)
