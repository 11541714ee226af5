"""Looks over the last half minute of the gate's EEG, for what bears on the whole run: a low-pass filter, a heartbeat,
slow waves that are upside down, and sweat.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import listed
from spindlecast.base.findings import Finding, Tell
from spindlecast.base.pinned import record
from spindlecast.preprocessing import low_pass
from spindlecast.preprocessing.grid import CHUNK_S
from spindlecast.preprocessing.heartbeat import heartbeat_in
from spindlecast.preprocessing.low_pass import LowPass
from spindlecast.preprocessing.polarity import upside_down
from spindlecast.sleep.spectra import HOP_S, KEPT_S, Spectra

MOMENTS = round(KEPT_S / HOP_S)  # of the gate, in one window
EARLY_S, THEN_EVERY = 600.0, 4  # after so long, filter and heartbeat are looked for in only one of so many windows
FIRST_LOOKS_S = {10.0: 0.35, 20.0: 0.25}  # for a low-pass, with the excess that so little signal must show
LOW_PASS_LOOKS, ONE_LOOK = 4, 0.2  # their median excess decides; the first window must show so much
LEAST_HEARTBEAT = 30.0  # µV from peak to peak. A smaller one costs few spindles
UPSIDE_DOWN, UPRIGHT, POLARITY_LOOKS = 0.15, 0.05, 4  # the mean of `upside_down` that begins the finding, and ends it
MOSTLY_NREM, AMPLE_LOOKS = 0.7, 20
# The sign of sweat must show in this share of so many windows, since a movement gives it too. So many end the finding.
SWEATY, SWEATY_LOOKS, DRY_LOOKS = 0.85, 3, 4
MANY_WITHHELD = 8  # triggers in those windows show it too


@record
class MomentCounts:
    """Of the gate's moments. The last two are counted since the last look at them."""

    n_moments: int = 0
    n_nrem: int = 0
    n_sweaty: int = 0


class SignalReview:
    """names: of the first columns of `spectra`, which it looks at. response: the complex gain of our own filters.

    stated: the low-pass of the input's header, in Hz. has_ecg: whether the heartbeat is taken out where it can be.
    low_pass: the one that `spectra` allows for. may_hide_wake: the EEG may be wake behind a filter that is not, or
    not fully, allowed for.
    withheld: the latest times at which a trigger was withheld for sweat; the caller adds them.
    """

    def __init__(
        self, spectra: Spectra, names: Sequence[str], response: Callable[[Array], Array], stated: float, has_ecg: bool,
        counts: MomentCounts, tell: Tell,
    ) -> None:  # fmt: skip
        self._spectra, self._names, self._response, self._has_ecg, self._tell = spectra, names, response, has_ecg, tell
        self._stated = stated if 0 < stated <= min(low_pass.MOST_HZ, 0.45 * spectra.sfreq) else None
        self._counts = counts
        self._spectra_seen: deque[tuple[Array, float]] = deque(maxlen=LOW_PASS_LOOKS)  # levels, and their excess
        self._beats: deque[tuple[float, float] | None] = deque(maxlen=3)
        self._tilts: list[float] = []  # what `upside_down` gave
        self._heartbeat: Finding | None = None
        self._is_upside_down, self._knows_low_pass = False, False
        self._sweat: Finding | None = None
        self._n_dry = 0
        self._sweaty_shares: deque[float] = deque(maxlen=SWEATY_LOOKS)
        self.withheld: deque[float] = deque(maxlen=100)
        hz = np.fft.rfftfreq(round(low_pass.SEGMENT_S * spectra.sfreq), 1 / spectra.sfreq)
        self._own_loss = np.log10(np.abs(response(hz)) ** 2 + 1e-6)
        self.may_hide_wake = False
        self.low_pass: LowPass | None = None
        if self._stated:
            self._allow_for(LowPass(self._stated, 4))

    @property
    def due(self) -> int:
        """The next of the gate's moments at which it may look at anything."""
        now = self._counts.n_moments
        in_turn = now + 1 if now >= MOMENTS and now % MOMENTS < 2 else (now // MOMENTS + 1) * MOMENTS
        return min([in_turn, *(round(seconds / HOP_S) for seconds in FIRST_LOOKS_S if seconds > now * HOP_S)])

    def look(self, time: float) -> bool:
        """Call it at a moment of the gate. Tells whether the spectra have been set to another low-pass.

        The looks fall on different moments, so that no block has to wait for all.
        """
        before, counts = self.low_pass, self._counts
        seconds, (n_windows, turn) = counts.n_moments * HOP_S, divmod(counts.n_moments, MOMENTS)
        is_due = n_windows and (seconds < EARLY_S or n_windows % THEN_EVERY == 0)
        if (not self._knows_low_pass or self.low_pass) and (
            seconds in FIRST_LOOKS_S or ((is_due or self.may_hide_wake) and turn == 0)
        ):
            self._look_for_low_pass(seconds)
        elif is_due and turn == 1:
            self._look_for_heartbeat(time)
        elif n_windows and turn == 2:
            is_wanted = is_due or len(self._tilts) < AMPLE_LOOKS
            if is_wanted and counts.n_nrem >= MOSTLY_NREM * MOMENTS and not counts.n_sweaty:
                self._look_at_polarity(time)
            self._look_for_sweat(time)
            counts.n_nrem = counts.n_sweaty = 0
        return self.low_pass != before

    def _window(self) -> Array:
        """The channels that were good throughout."""
        samples = self._spectra.recent()[:, : len(self._names)]
        return samples[:, np.isfinite(samples.sum(0))]

    def _look_for_low_pass(self, seconds: float) -> None:
        spectrum = low_pass.log_spectrum(self._spectra.recent()[:, : len(self._names)], self._spectra.sfreq)
        if spectrum is None:
            return
        hz, levels = spectrum
        levels = levels - self._own_loss
        if self._knows_low_pass:
            self.may_hide_wake = low_pass.may_hide_wake(hz, levels, True, self._has_heartbeat)
            return
        excess, latest = low_pass.excess_fall(hz, levels), (hz, levels)
        if seconds in FIRST_LOOKS_S:
            is_found = excess > FIRST_LOOKS_S[seconds]
        else:
            self._spectra_seen.append((levels, excess))
            self._knows_low_pass = not self.low_pass and low_pass.refutes_low_pass(hz, levels)
            excesses = [excess for _, excess in self._spectra_seen]
            is_found = float(np.median(excesses)) > ONE_LOOK / len(excesses) * (len(excesses) < LOW_PASS_LOOKS)
            levels = np.mean([levels for levels, _ in self._spectra_seen], 0)
        has_filter = self.low_pass is not None
        self.may_hide_wake = not self._knows_low_pass and low_pass.may_hide_wake(
            *latest, has_filter, self._has_heartbeat
        )
        if self.low_pass or (is_found and not self._knows_low_pass):
            # After the first whole window it stays, as a change would shift all that the gate has learnt.
            self._knows_low_pass = seconds not in FIRST_LOOKS_S
            found = low_pass.fitted_low_pass(hz, levels, self._stated)
            # The spectrum of a large heartbeat falls as if it had passed a gentle filter.
            is_heart = not found.is_steep and self._has_heartbeat()
            if self.low_pass or not (is_heart or low_pass.is_harmless(found, hz, levels)):
                self._allow_for(found)

    def _allow_for(self, found: LowPass) -> None:
        self.low_pass = found
        self._spectra.allow_for(found)
        self._tell(low_pass.finding_of_low_pass(found.corner, self._stated is not None))

    def _harmful_heartbeat(self) -> tuple[float, float] | None:
        beat = heartbeat_in(samples, self._spectra.sfreq) if (samples := self._window()).size else None
        return beat if beat and beat[1] >= LEAST_HEARTBEAT else None

    def _has_heartbeat(self) -> bool:
        return self._harmful_heartbeat() is not None

    def _look_for_heartbeat(self, time: float) -> None:
        self._beats.append(self._harmful_heartbeat())
        beats = [beat for beat in self._beats if beat]
        if len(beats) >= 2 and not self._heartbeat:
            rate, size = np.mean(beats, 0)
            cause = f"A heartbeat of about {size:.0f} µV shows in the EEG, {rate:.0f} times a minute. It hides spindles"
            if self._has_ecg:
                cause, remedy = f"{cause}, and the ECG explains too little of it.", "Check the ECG's leads."
            else:
                cause += ", and cannot be taken out without an ECG channel."
                remedy = "Record an ECG; or take both mastoids as the reference, and move them higher."
            self._heartbeat = Finding("heartbeat", cause, remedy, since=time - len(self._beats) * KEPT_S)
            self._tell(self._heartbeat)
        elif self._heartbeat and not beats:
            self._tell(replace(self._heartbeat, until=time - len(self._beats) * KEPT_S))
            self._heartbeat = None

    def _look_at_polarity(self, time: float) -> None:
        if not (samples := self._window()).size:
            return
        self._tilts.append(upside_down(samples, self._spectra.sfreq, self._response))
        if (n_looks := len(self._tilts)) < POLARITY_LOOKS:
            return
        tilt, error = float(np.mean(self._tilts)), float(np.std(self._tilts, ddof=1) / np.sqrt(n_looks))
        was_upside_down = self._is_upside_down
        self._is_upside_down = tilt > (UPRIGHT if was_upside_down else max(UPSIDE_DOWN, 3 * error, 1 / n_looks))
        if self._is_upside_down != was_upside_down:
            cause = (
                f"The slow waves at {listed(self._names)} look upside down, by their shape and the spindles' timing. "
                "If the polarity is inverted, a trigger for the up state falls in the down state, and coupling is off "
                "by 180 degrees."
            )
            cause += " Later sleep has not borne that out." * was_upside_down
            remedy = (
                "See whether K-complexes point down. If they point up, add --invert, or leave it out if it was given; "
                "or choose another --reference."
            )
            self._tell(Finding("polarity", cause, remedy, tuple(self._names), until=time if was_upside_down else None))

    def _look_for_sweat(self, time: float) -> None:
        self._sweaty_shares.append(self._counts.n_sweaty / MOMENTS)
        is_sweaty = len(self._sweaty_shares) == SWEATY_LOOKS and np.mean(self._sweaty_shares) >= SWEATY
        n_withheld = sum(CHUNK_S + HOP_S < time - moment < SWEATY_LOOKS * KEPT_S for moment in self.withheld)
        self._n_dry = 0 if is_sweaty or n_withheld >= MANY_WITHHELD else self._n_dry + 1
        if self._n_dry == (DRY_LOOKS if self._sweat else 0):
            cause = (
                "The EEG sways below 0.5 Hz, as sweat makes it do. That shifts the phase of slow waves, so triggers "
                "are withheld while it does, and the slow waves that are listed then are in doubt."
            )
            until = time - DRY_LOOKS * KEPT_S if self._sweat else None
            finding = Finding(
                "sweat", cause, "Cool the room, or take a blanket off.", (), time - SWEATY_LOOKS * KEPT_S, until
            )
            self._sweat = None if self._sweat else finding
            self._tell(finding)
