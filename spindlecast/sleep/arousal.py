"""The sleep gate's quick part: arousals, movements and eye movements, from band power ten times a second.

The same bands give the vote of `--gate-rule fixed`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.grid import GRID_HZ, grid_step

SEEING, VOTED, AROUSED = 1, 2, 4  # bits: an EEG channel is good; the fixed rule says NREM; there is an arousal
THETA, ALPHA, BETA, MUSCLE, EYES = range(5)
BANDS_HZ = ((3.0, 7.0), (8.0, 11.0), (17.0, 24.0), (20.0, 34.0), (1.0, 5.0))
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
SMOOTH_S = (0.5, 0.5, 0.5, 0.4, 0.5)
BRAIN, EOG, EMG = range(3)  # the roles of channels
N_ROLES = 3

# Differences of log10 power density. By the fixed rule, NREM is when theta stands this far above beta and alpha.
OVER_BETA, OVER_ALPHA = 1.1, 0.0
VOTE_S, OPENS, CLOSES = 8.0, 0.6, 0.35  # the share of such moments, averaged over this long, moves the gate
HELD_S = 3.0  # without a good channel that share is kept for so long, and then fades
# Rises over the usual level that shut the gate for a while: of muscle in the EEG, of the EMG, of the EOG past the EEG.
MUSCLE_RISE, EMG_RISE, EYE_RISE = 0.6, 0.7, 1.2
MOST_RISE = 1.0  # more is forgotten at once, or a single pop would keep the gate shut for twice as long
AROUSED_S, EYES_S = 3.0, 10.0
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s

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


class BandFilters(NamedTuple):
    """The power of each channel in each of `BANDS_HZ`, in its unit squared."""

    sections: Array  # (n_bands, ORDER, 6), in scipy's "sos" form
    memory: Array  # (n_bands, n_channels, ORDER, 2)
    widths: Array  # (n_bands,) in Hz
    rates: Array  # (n_bands,): the share of a new step in the means
    sums: Array  # (n_bands, n_channels): since the last step of the grid
    means: Array  # (n_bands, n_channels): smoothed, for each Hz
    step: int  # samples


class RoleLevels(NamedTuple):
    """The channels of each role together. Levels are log10 of power density."""

    roles: Array  # (n_channels,)
    counts: Array  # (N_ROLES,): of the good channels
    levels: Array  # (N_ROLES, n_bands): their mean
    usual: Array  # (N_ROLES,): the running median of the level in which that role shows an arousal
    steps: Array  # (N_ROLES,): that it has taken
    most_rise: Array  # (N_ROLES,): over it


class Arousals:
    """Judges on ratios alone, so that no unit matters. counts: of the EEG, EOG and EMG channels, in that order."""

    def __init__(self, sfreq: float, counts: Sequence[int]) -> None:
        edges, n_channels = np.minimum(BANDS_HZ, (0.4 * sfreq, 0.48 * sfreq)), sum(counts)
        filters = BandFilters(
            sections=np.array([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges]),
            memory=np.zeros((len(edges), n_channels, ORDER, 2)),
            widths=np.diff(edges)[:, 0],
            rates=1 - np.exp(-1 / GRID_HZ / np.array(SMOOTH_S)),
            sums=np.zeros((len(edges), n_channels)),
            means=np.zeros((len(edges), n_channels)),
            step=grid_step(sfreq),
        )
        levels = RoleLevels(
            roles=np.repeat([BRAIN, EOG, EMG], counts),
            counts=np.zeros(N_ROLES),
            levels=np.zeros((N_ROLES, len(edges))),
            usual=np.zeros(N_ROLES),
            steps=np.zeros(N_ROLES),
            most_rise=np.array([MUSCLE_RISE, EYE_RISE, EMG_RISE]),
        )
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
        _add_power(sensors[t], filters)
        if (seen + t) % filters.step == 0:
            _renew_means(good[t], times[t] > blanked, filters)
            if times[t] > blanked:
                _pool(filters.means, good[t], levels)
                _vote(levels, verdicts)
                _cap_muscle(_watch_rises(levels, verdicts), filters.means, levels.roles)
        flags[t] = verdicts[0].flags


@helper()
def _add_power(sample: Array, filters: BandFilters) -> None:
    """Take one sample (n_channels,) through every band's filter, and add its square to the sums."""
    sections, memory = filters.sections, filters.memory
    for band in range(len(sections)):
        for c in range(len(sample)):
            x = np.float64(sample[c])
            for k in range(ORDER):
                y = sections[band, k, 0] * x + memory[band, c, k, 0]
                memory[band, c, k, 0] = sections[band, k, 1] * x - sections[band, k, 4] * y + memory[band, c, k, 1]
                memory[band, c, k, 1] = sections[band, k, 2] * x - sections[band, k, 5] * y
                x = y
            filters.sums[band, c] += x * x


@helper()
def _renew_means(good: Array, may_learn: bool, filters: BandFilters) -> None:
    """Move the sums of the good channels into their means, and empty all sums."""
    sums, means = filters.sums, filters.means
    for c in range(len(good)):
        for band in range(len(means)):
            if may_learn and good[c]:
                density = sums[band, c] / filters.step / filters.widths[band]
                means[band, c] += filters.rates[band] * (density - means[band, c])
            sums[band, c] = 0


@helper()
def _pool(means: Array, good: Array, pooled: RoleLevels) -> None:
    """Set each role's count and levels from the means (n_bands, n_channels) of its good channels.

    Of three or more, the roughest is left out of the muscle band: one loose electrode is no arousal.
    """
    roles, counts, levels = pooled.roles, pooled.counts, pooled.levels
    counts[:], levels[:] = 0, 0
    roughest = -1
    for c in range(len(roles)):
        counts[roles[c]] += good[c]
        if good[c] and roles[c] == BRAIN and (roughest < 0 or means[MUSCLE, c] > means[MUSCLE, roughest]):
            roughest = c
    for c in range(len(roles)):
        for band in range(len(means)):
            drops_one = band == MUSCLE and roles[c] == BRAIN and counts[BRAIN] >= 3
            if good[c] and not (drops_one and c == roughest):
                levels[roles[c], band] += np.log10(means[band, c] + 1e-30) / (counts[roles[c]] - drops_one)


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
        level = pooled.levels[role, EYES if role == EOG else MUSCLE]
        if role == EOG:  # slow waves reach the EOG too, but no more than they reach the EEG
            level -= pooled.levels[BRAIN, EYES]
        rise = level - pooled.usual[role]
        pooled.steps[role] += 1
        if pooled.steps[role] <= GRID_HZ:
            pooled.usual[role] = level
            continue
        pace = max(USUAL_STEP / (10 if role == EOG else 1), 1 / pooled.steps[role])
        pooled.usual[role] += pace if rise > 0 else -pace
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
