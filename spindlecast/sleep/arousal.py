"""The sleep gate's quick part: arousals, movements and eye movements, from band power ten times a second.

The same bands give the vote of `--gate-rule fixed`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record, reset
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import GRID_HZ
from spindlecast.sleep.band_levels import (
    ALPHA,
    BETA,
    BRAIN,
    EOG,
    EYES,
    MUSCLE,
    N_ROLES,
    THETA,
    BandFilters,
    BandMeans,
    RoleLevels,
    band_means,
    pool,
    renew_means,
    rise_of,
    role_levels,
)

SEEING, VOTED, AROUSED = 1, 2, 4  # bits: an EEG channel is good; the fixed rule says NREM; there is an arousal
SMOOTH_S = {THETA: 0.5, ALPHA: 0.5, MUSCLE: 0.4, EYES: 0.5, BETA: 0.5}

# Differences of log10 power density. By the fixed rule, NREM is when theta stands this far above beta and alpha.
OVER_BETA, OVER_ALPHA = 1.1, 0.0
VOTE_S, OPENS, CLOSES = 8.0, 0.6, 0.35  # the share of such moments, averaged over this long, moves the gate
HELD_S = 3.0  # without a good channel that share is kept for so long, and then fades
# Rises over the usual level that shut the gate for a while: of muscle in the EEG, of the EMG, of the EOG past the EEG.
MUSCLE_RISE, EMG_RISE, EYE_RISE = 0.6, 0.7, 1.2
MOST_RISE = 1.0  # more is forgotten at once, or a single pop would keep the gate shut for twice as long
AROUSED_S, EYES_S = 3.0, 10.0


@record
class QuickVerdict:
    vote: float = 0.0  # the share of the last seconds that the fixed rule took for NREM
    is_asleep: bool = False  # by that vote
    aroused_for: float = 0.0  # steps of the grid that an arousal still lasts
    blind_for: int = 0  # steps without a good EEG channel
    flags: int = 0  # SEEING, VOTED and AROUSED


class ArousalState(NamedTuple):
    good: Array  # buffers
    times: Array
    flags: Array
    filters: BandFilters
    smoothed: BandMeans
    levels: RoleLevels
    verdict: QuickVerdict


class Arousals:
    """Writes each sample's bits to the buffer `flags`. It learns nothing while a stimulus is blanked.

    It judges on ratios alone, so that no unit matters. counts: of the EEG, EOG and EMG channels, in that order.
    """

    def __init__(self, filters: BandFilters, good: Array, times: Array, flags: Array, counts: Sequence[int]) -> None:
        self._levels, self._verdict = role_levels(counts, (MUSCLE_RISE, EYE_RISE, EMG_RISE)), QuickVerdict()
        smoothed = band_means(SMOOTH_S, sum(counts))
        state = ArousalState(good, times, flags, filters, smoothed, self._levels, self._verdict)
        self.station = Station(_judge, Pinned(state))

    @property
    def vote(self) -> float:
        """The share of the last seconds that the fixed rule took for NREM."""
        return self._verdict.vote

    def heed_muscle_in_eeg(self, heeds: bool) -> None:
        self._levels.most_rise[BRAIN] = MUSCLE_RISE if heeds else np.inf

    def forget(self) -> None:
        reset(self._verdict)


@station()
def _judge(piece: Piece, pinned: Pinned[ArousalState]) -> int:
    good, times, flags, filters, smoothed, levels, verdict = pinned.value
    on_grid = -piece.first % filters.step
    for t in range(piece.length):
        if t == on_grid:
            on_grid += filters.step
            if times[t] > piece.blanked:
                renew_means(t, good[t], filters, smoothed)
                pool(smoothed, good[t], levels)
                _vote(levels, verdict)
                _cap_muscle(_watch_rises(levels, verdict), smoothed.means, levels.roles)
        flags[t] = verdict.flags
    return GO_ON


@helper()
def _vote(pooled: RoleLevels, verdict: QuickVerdict) -> None:
    """Take one step of the fixed rule."""
    brain, is_seeing = pooled.levels[BRAIN], pooled.counts[BRAIN] > 0
    is_nrem = is_seeing and brain[THETA] - brain[BETA] > OVER_BETA and brain[THETA] - brain[ALPHA] > OVER_ALPHA
    verdict.blind_for = 0 if is_seeing else verdict.blind_for + 1
    if is_seeing or verdict.blind_for > HELD_S * GRID_HZ:
        verdict.vote += (is_nrem - verdict.vote) / ((VOTE_S if is_seeing else 1.0) * GRID_HZ)
    verdict.is_asleep = verdict.vote > (CLOSES if verdict.is_asleep else OPENS)


@helper()
def _watch_rises(pooled: RoleLevels, verdict: QuickVerdict) -> float:
    """Compare each role with its usual level, and set the flags. Returns the rise of muscle in the EEG."""
    is_seeing, muscle_rise = pooled.counts[BRAIN] > 0, 0.0
    verdict.aroused_for = max(verdict.aroused_for - 1, 0)
    for role in range(N_ROLES):
        if not (is_seeing and pooled.counts[role]):
            continue
        rise = rise_of(role, pooled)
        if role == BRAIN:
            muscle_rise = rise
        if rise > pooled.most_rise[role]:
            verdict.aroused_for = max(verdict.aroused_for, (EYES_S if role == EOG else AROUSED_S) * GRID_HZ)
    verdict.flags = SEEING * is_seeing + VOTED * verdict.is_asleep + AROUSED * (verdict.aroused_for > 0)
    return muscle_rise


@helper()
def _cap_muscle(rise: float, means: Array, roles: Array) -> None:
    """Forget at once what the EEG's muscle has risen beyond `MOST_RISE`."""
    if rise > MOST_RISE:
        for c in range(len(roles)):
            if roles[c] == BRAIN:
                means[MUSCLE, c] *= 10 ** (MOST_RISE - rise)
