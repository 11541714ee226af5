"""The sleep gate's quick part: arousals, movements and eye movements, from band power ten times a second.

The same bands give the vote of `--gate-rule fixed`.
"""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.grid import GRID_HZ
from spindlecast.sleep.band_levels import (
    ALPHA,
    BRAIN,
    EOG,
    MUSCLE,
    N_ROLES,
    SHARED_HZ,
    THETA,
    BandFilters,
    RoleLevels,
    add_power,
    band_filters,
    pool,
    renew_means,
    rise_of,
    role_levels,
)

SEEING, VOTED, AROUSED = 1, 2, 4  # bits: an EEG channel is good; the fixed rule says NREM; there is an arousal
BETA = len(SHARED_HZ)
BANDS_HZ = (*SHARED_HZ, (17.0, 24.0))
SMOOTH_S = (0.5, 0.5, 0.4, 0.5, 0.5)

# Differences of log10 power density. By the fixed rule, NREM is when theta stands this far above beta and alpha.
OVER_BETA, OVER_ALPHA = 1.1, 0.0
VOTE_S, OPENS, CLOSES = 8.0, 0.6, 0.35  # the share of such moments, averaged over this long, moves the gate
HELD_S = 3.0  # without a good channel that share is kept for so long, and then fades
# Rises over the usual level that shut the gate for a while: of muscle in the EEG, of the EMG, of the EOG past the EEG.
MUSCLE_RISE, EMG_RISE, EYE_RISE = 0.6, 0.7, 1.2
MOST_RISE = 1.0  # more is forgotten at once, or a single pop would keep the gate shut for twice as long
AROUSED_S, EYES_S = 3.0, 10.0

VERDICT = np.dtype(
    [
        ("vote", np.float64),  # the share of the last seconds that the fixed rule took for NREM
        ("is_asleep", np.bool_),  # by that vote
        ("aroused_for", np.float64),  # steps of the grid that an arousal still lasts
        ("blind_for", np.int64),  # steps without a good EEG channel
        ("flags", np.int64),  # SEEING, VOTED and AROUSED
    ],
    align=True,
)


class Arousals:
    """Judges on ratios alone, so that no unit matters. counts: of the EEG, EOG and EMG channels, in that order."""

    def __init__(self, sfreq: float, counts: Sequence[int]) -> None:
        filters = band_filters(sfreq, BANDS_HZ, SMOOTH_S, sum(counts))
        levels = role_levels(counts, len(BANDS_HZ), (MUSCLE_RISE, EYE_RISE, EMG_RISE))
        self._verdict, self._seen = np.zeros(1, VERDICT), 0
        self._state = Pinned((filters, levels, self._verdict))

    @property
    def vote(self) -> float:
        """The share of the last seconds that the fixed rule took for NREM."""
        return float(self._verdict["vote"][0])

    def push(self, sensors: Array, good: Array, times: Array, blanked: float) -> Array:
        """Take conditioned (n_samples, n_channels); give each sample's bits. Until `blanked` nothing is learnt."""
        flags = np.empty(len(times), np.int64)
        _judge((sensors, good, times, blanked), self._seen, self._state, flags)
        self._seen += len(times)
        return flags

    def heed_muscle_in_eeg(self, heeds: bool) -> None:
        self._state.value[1].most_rise[BRAIN] = MUSCLE_RISE if heeds else np.inf

    def forget(self) -> None:
        self._verdict[0] = 0


@kernel()
def _judge(
    chunk: tuple[Array, Array, Array, float], seen: int, pinned: Pinned[tuple[BandFilters, RoleLevels, Array]],
    flags: Array,
) -> None:  # fmt: skip
    """Write the flags (n_samples,) for what `Arousals.push` takes, after `seen` samples."""
    filters, levels, verdicts = pinned.value  # the last is an array of one VERDICT
    sensors, good, times, blanked = chunk
    for t in range(len(times)):
        add_power(sensors[t], filters)
        if (seen + t) % filters.step == 0:
            renew_means(good[t], times[t] > blanked, filters)
            if times[t] > blanked:
                pool(filters.means, good[t], levels)
                _vote(levels, verdicts)
                _cap_muscle(_watch_rises(levels, verdicts), filters.means, levels.roles)
        flags[t] = verdicts[0].flags


@helper()
def _vote(pooled: RoleLevels, verdicts: Array) -> None:
    """Take one step of the fixed rule."""
    verdict, brain, is_seeing = verdicts[0], pooled.levels[BRAIN], pooled.counts[BRAIN] > 0
    is_nrem = is_seeing and brain[THETA] - brain[BETA] > OVER_BETA and brain[THETA] - brain[ALPHA] > OVER_ALPHA
    verdict.blind_for = 0 if is_seeing else verdict.blind_for + 1
    if is_seeing or verdict.blind_for > HELD_S * GRID_HZ:
        verdict.vote += (is_nrem - verdict.vote) / ((VOTE_S if is_seeing else 1.0) * GRID_HZ)
    verdict.is_asleep = verdict.vote > (CLOSES if verdict.is_asleep else OPENS)


@helper()
def _watch_rises(pooled: RoleLevels, verdicts: Array) -> float:
    """Compare each role with its usual level, and set the flags. Returns the rise of muscle in the EEG."""
    verdict, is_seeing, muscle_rise = verdicts[0], pooled.counts[BRAIN] > 0, 0.0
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
