"""Turns the signs of a spindle into a trigger, or into the reason why there is none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.messages import Message, Refusal, Trigger, TriggerStatus, Withheld
from spindlecast.base.settings import Band
from spindlecast.detectors import rule
from spindlecast.detectors.band_power import BandPower
from spindlecast.detectors.oscillation import QUICK
from spindlecast.detectors.sites import Sites, SourceGuess
from spindlecast.detectors.unified.searches import band_of
from spindlecast.preprocessing.conditioning import Conditioner
from spindlecast.preprocessing.history import History
from spindlecast.stimulation.early_detector import (
    ENDED,
    RELEASE,
    EarlyDetector,
    EarlySpindle,
    OnsetCriteria,
    SourceCheck,
    strictness,
    thresholds,
)
from spindlecast.stimulation.phase import PhaseFit, time_to_phase
from spindlecast.stimulation.protocol import Protocol
from spindlecast.stimulation.safety import Interlock
from spindlecast.stimulation.targets import matching
from spindlecast.stimulation.trials import Trials

SPARE_S = 0.012  # a phase is fitted again this long before its last chance, so the prediction reaches least far
GUESS_AGAIN_S = 0.05  # after a spindle has been placed outside the target
# A spindle that two sites share may pass the threshold at one of them first. So the quiet sites are watched this long,
# and must stay below so many times their median, and below this share of the target's power where that is weak.
QUIET_S, QUIET_POWER, QUIET_SHARE = 0.2, 7.5, 0.25
PHASE_SLACK = 1 / 8  # of a cycle; a stimulus that would come later than this has expired


@dataclass
class PendingTrigger:
    """A trigger in waiting. It is decided, and checked, only at `due`. not_before: the protocol's delay."""

    spindle: EarlySpindle
    due: float
    watched_until: int  # the sample up to which the quiet sites are watched; the decision waits for that
    not_before: float = 0.0


class TriggerPolicy:
    """band_powers: of all searched bands. through_head: the sites are regions, which leak into each other.

    by_evidence: their measures hold the evidence of the detector `unified` in place of the quick share.
    guess: says which region a spindle comes from; without one, that is taken to be the strongest.
    """

    def __init__(
        self,
        protocol: Protocol,
        sites: Sites,
        band_powers: list[BandPower],
        conditioner: Conditioner,
        through_head: bool,
        by_evidence: bool,
        guess: SourceGuess | None = None,
    ) -> None:
        assert protocol.seed is not None
        self._protocol, self._sites, self._sfreq = protocol, sites, conditioner.sfreq
        self._band_powers = [band_power for band_power in band_powers if _wanted(band_power, protocol)]
        self._bands = [_wanted(band_power, protocol) for band_power in self._band_powers]
        self._numbers = np.array([band_powers.index(band_power) for band_power in self._band_powers])
        names = list(sites.names), sites.regions or sites.names
        quiet = matching(protocol.quiet, *names, "quiet site")
        target = matching(protocol.target, *names, "target") if protocol.target else ~quiet
        if (target & quiet).any() or not target.any():
            raise InputError("A site is both a target and quiet, so nothing could trigger. Narrow target or quiet.")
        if (protocol.extent or 1) > len(target):
            raise InputError(f"The extent is {protocol.extent}, and {len(target)} site(s) are searched. Lower it.")
        self.targets: Sequence[str] = [name for name, chosen in zip(sites.names, target, strict=True) if chosen]
        self.interlock, self._trials = Interlock(protocol), Trials(protocol, protocol.seed)
        self.is_target, self._quiet = target, np.flatnonzero(quiet)
        # A wavelet of `rhythm` keeps to its one band by itself, and --follow may move it past that band's edge.
        ranges = np.array([(bands[0].low, bands[-1].high) if by_evidence else (0, np.inf) for bands in self._bands])
        limits = thresholds(protocol.sensitivity, by_evidence)
        extent = protocol.extent or (1 if by_evidence else rule.least_sites(len(target)))  # evidence heeds their number
        positions = sites.positions if protocol.phase is None else None  # a phase is best read from the strongest
        aim = SourceCheck(guess, positions, round(GUESS_AGAIN_S * self._sfreq)) if guess else None
        self._early = EarlyDetector(OnsetCriteria(target, limits, ranges, extent, through_head and not guess), aim)
        self._fits = (
            [] if protocol.phase is None else [PhaseFit(s.tuning.wavelet, conditioner) for s in self._band_powers]
        )
        self._history = History(self._sfreq, len(target)) if self._fits else None
        self._pending: PendingTrigger | None = None
        self._last_spindle = self._last_burst = -math.inf  # the second counts those during blanking too
        self._seen = self._n_triggers = 0
        self._test_wanted = False

    def obey(self, action: str) -> None:
        """Take "arm", "disarm" or "test". A test that still waits for a sample is dropped by the other two."""
        self._test_wanted = action == "test"
        if action != "test":
            self.interlock.armed = action == "arm"

    def push(self, signal: Array, measures: Array, searched: Array, times: Array, gap: bool) -> list[Message]:
        """measures: those of all band_powers, for the same chunk."""
        spindles = self._early.push(measures, self._numbers, searched)
        if self._history:
            self._history.push(signal)
        first, self._seen = self._seen, self._seen + len(times)
        if not (spindles or self._pending or self._test_wanted):
            return []
        rows: list[Message | None] = []
        for t, time in enumerate(times.round(6).tolist()):
            if self._test_wanted:
                self._test_wanted = False
                rows.append(self._withheld(time, None, "not_judged") if gap else self._decide(time, None, first + t))
            pending = self._pending
            if pending and not (
                searched[t] and self._band_powers[pending.spindle.band].measures[QUICK, t, pending.spindle.site]
            ):
                rows.append(self._give_up(time, "not_judged"))
            if t in spindles:
                rows += self._heed(spindles[t], time, first + t)
            if (
                (pending := self._pending)
                and first + t <= pending.watched_until
                and self._is_disturbed(pending.spindle, t)
            ):
                rows.append(self._give_up(time, "not_quiet"))
            if (pending := self._pending) and time >= pending.due and first + t >= pending.watched_until:
                self._pending = None
                rows.append(self._decide(time, pending.spindle, first + t, pending.not_before))
        return [row for row in rows if row]

    def _heed(self, spindle: EarlySpindle, time: float, sample: int) -> list[Message | None]:
        protocol, pending = self._protocol, self._pending
        if spindle.band == ENDED:
            if pending and protocol.delay is not None:
                pending.not_before = time - self._band_powers[pending.spindle.band].delay + protocol.delay
                pending.due = pending.not_before - protocol.latency - 1 / self._sfreq
            return []
        rows: list[Message | None] = [self._give_up(time, "next_spindle")]
        # What shows during blanking may be a spindle, or the stimulus's artefact. So it spoils the next spindle's
        # isolation, and does not make that one a follower.
        is_isolated, self._last_burst = time - self._last_burst > protocol.train_gap, time
        if time <= self.interlock.blanked:
            return [*rows, self._withheld(time, spindle, "blanked")]
        follows, self._last_spindle = time - self._last_spindle <= protocol.train_gap, time
        if protocol.train == "follower" and not follows:
            return [*rows, self._withheld(time, spindle, "not_a_follower")]
        if protocol.train == "isolated" and not (is_isolated and spindle.judged >= protocol.train_gap * self._sfreq):
            return [*rows, self._withheld(time, spindle, "not_isolated")]
        watched = round(QUIET_S * self._sfreq) if len(self._quiet) else 0
        due = time if protocol.delay is None else math.inf
        if self._fits:
            frequency, ahead = self._aim(spindle, sample)
            due += ahead - protocol.latency - SPARE_S - 1 / self._sfreq
            due += math.ceil((time + watched / self._sfreq - due) * frequency) / frequency if watched else 0
        self._pending = PendingTrigger(spindle, due, sample + watched)
        return rows

    def _is_disturbed(self, spindle: EarlySpindle, t: int) -> bool:
        """Whether a quiet site is in a spindle at this sample of the chunk, or cannot be judged."""
        if not len(self._quiet):
            return False
        powers = self._band_powers[spindle.band].measures[QUICK, t]
        if powers[self._quiet].min() <= 0 or powers[self._quiet].max() > max(
            QUIET_SHARE * powers[spindle.site], RELEASE
        ):
            return True
        most = QUIET_POWER * strictness(self._protocol.sensitivity)
        return any(band_power.measures[QUICK, t, self._quiet].max() > most for band_power in self._band_powers)

    def _aim(self, spindle: EarlySpindle, sample: int) -> tuple[float, float]:
        """The frequency, and the seconds from this sample to the first moment of the phase that can be reached."""
        assert self._history is not None and self._protocol.phase is not None
        fit = self._fits[spindle.band]
        frequency, phase = fit(self._history.read(sample + 1 - fit.n_samples, sample + 1)[:, spindle.site])
        return frequency, time_to_phase(phase, self._protocol.phase, frequency, self._protocol.latency)

    def _decide(self, time: float, spindle: EarlySpindle | None, sample: int, not_before: float = 0.0) -> Message:
        """spindle: None for a test trigger."""
        protocol, interlock = self._protocol, self.interlock
        if refusal := interlock.refusal(time):
            return self._withheld(time, spindle, refusal)
        frequency, ahead = self._aim(spindle, sample) if spindle and self._fits else (None, protocol.latency)
        stimulate_at = math.ceil(max(time + ahead, not_before) * 1e6 - 1e-3) / 1e6
        interlock.count(stimulate_at)
        off = spindle is not None and self._trials.in_off_block(time)
        status: TriggerStatus = "disarmed"
        if interlock.armed:
            status = "sham" if off or (spindle and self._trials.next_is_sham()) else "sent"
        self._n_triggers += 1
        return Trigger(
            time=time,
            stimulate_at=stimulate_at,
            site=self._sites.names[spindle.site] if spindle else None,
            status=status,
            id=self._n_triggers,
            kind="test" if spindle is None else "off_block" if off else "spindle",
            expires_at=round(stimulate_at + (PHASE_SLACK / frequency if frequency else protocol.max_age), 6),
            band=self._band_name(spindle) if spindle else None,
            extent=spindle.extent if spindle else None,
            phase=protocol.phase if frequency else None,
            frequency=frequency,
        )

    def _give_up(self, time: float, reason: Refusal) -> Message | None:
        pending, self._pending = self._pending, None
        return self._withheld(time, pending.spindle, reason) if pending else None

    def _withheld(self, time: float, spindle: EarlySpindle | None, reason: Refusal) -> Withheld:
        if spindle is None:
            return Withheld(time, None, None, reason)
        return Withheld(time, self._sites.names[spindle.site], self._band_name(spindle), reason)

    def _band_name(self, spindle: EarlySpindle) -> str:
        return band_of(self._bands[spindle.band], spindle.hz).name


def _wanted(band_power: BandPower, protocol: Protocol) -> tuple[Band, ...]:
    """Those of a band power's bands that may trigger."""
    return tuple(band for band in band_power.tuning.bands if not protocol.band or band.name in protocol.band)
