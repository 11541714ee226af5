"""The sleep gate's quick part: arousals, movements and eye movements, from band power ten times a second.

The same bands give the vote of `--gate-rule fixed`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.preprocessing.grid import GRID_HZ, grid_step

SEEING, VOTED, AROUSED = 1, 2, 4  # bits: an EEG channel is good; the fixed rule says NREM; there is an arousal
VOTE, ASLEEP, WAIT, FLAGS, BLIND = range(5)  # the state: see `Arousals.__init__`
THETA, ALPHA, BETA, MUSCLE, EYES = range(5)
BANDS_HZ = ((3.0, 7.0), (8.0, 11.0), (17.0, 24.0), (20.0, 34.0), (1.0, 5.0))
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
SMOOTH_S = (0.5, 0.5, 0.5, 0.4, 0.5)
BRAIN, EOG, EMG = range(3)

# Differences of log10 power density. By the fixed rule, NREM is when theta stands this far above beta and alpha.
OVER_BETA, OVER_ALPHA = 1.1, 0.0
VOTE_S, OPENS, CLOSES = 8.0, 0.6, 0.35  # the share of such moments, averaged over this long, moves the gate
HELD_S = 3.0  # without a good channel that share is kept for so long, and then fades
# Rises over the usual level that shut the gate for a while: of muscle in the EEG, of the EMG, of the EOG past the EEG.
MUSCLE_RISE, EMG_RISE, EYE_RISE = 0.6, 0.7, 1.2
MOST_RISE = 1.0  # more is forgotten at once, or a single pop would keep the gate shut for twice as long
AROUSED_S, EYES_S = 3.0, 10.0
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s


class Arousals:
    """Judges on ratios alone, so that no unit matters. counts: of the EEG, EOG and EMG channels, in that order."""

    def __init__(self, sfreq: float, counts: Sequence[int]) -> None:
        edges = np.minimum(BANDS_HZ, (0.4 * sfreq, 0.48 * sfreq))
        self._sections = np.array([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges])
        self._widths, self._rates = np.diff(edges)[:, 0], 1 - np.exp(-1 / GRID_HZ / np.array(SMOOTH_S))
        self._limits = np.array([MUSCLE_RISE, EYE_RISE, EMG_RISE, OVER_BETA])  # the first three by role
        self._roles = np.repeat([BRAIN, EOG, EMG], counts)
        self._filters = np.zeros((len(edges), sum(counts), ORDER, 2))
        self._powers = np.zeros((2, len(edges), sum(counts)))  # summed since the last step; smoothed
        self._usual = np.zeros((2, 3))  # for each role: the level, and the steps that it has seen
        # The fixed rule's vote and verdict; the steps that an arousal still lasts; the bits; the steps without EEG.
        self._state = np.zeros(5)
        self._step, self._seen = grid_step(sfreq), 0

    @property
    def vote(self) -> float:
        """The share of the last seconds that the fixed rule took for NREM."""
        return float(self._state[VOTE])

    def push(self, sensors: Array, good: Array, times: Array, blanked: float) -> Array:
        """Take conditioned (n_samples, n_channels); give each sample's bits. Until `blanked` nothing is learnt."""
        flags = np.empty(len(times), np.int64)
        _judge(
            sensors, good, times, blanked, self._seen, self._step, self._sections, self._widths, self._rates,
            self._limits, self._roles, self._filters, self._powers, self._usual, self._state, flags,
        )  # fmt: skip
        self._seen += len(times)
        return flags

    def forget(self) -> None:
        self._state[:] = 0


@njit(cache=True, nogil=True)
def _judge(
    sensors: Array, good: Array, times: Array, blanked: float, seen: int, step: int, sections: Array, widths: Array,
    rates: Array, limits: Array, roles: Array, filters: Array, powers: Array, usual: Array, state: Array, flags: Array,
) -> None:  # fmt: skip
    sums, means = powers[0], powers[1]
    for t in range(len(times)):
        for band in range(len(widths)):
            for c in range(len(roles)):
                x = np.float64(sensors[t, c])
                for k in range(ORDER):
                    y = sections[band, k, 0] * x + filters[band, c, k, 0]
                    filters[band, c, k, 0] = (
                        sections[band, k, 1] * x - sections[band, k, 4] * y + filters[band, c, k, 1]
                    )
                    filters[band, c, k, 1], x = sections[band, k, 2] * x - sections[band, k, 5] * y, y
                sums[band, c] += x * x
        if (seen + t) % step == 0:
            for c in range(len(roles)):
                for band in range(len(widths)):
                    if times[t] > blanked and good[t, c]:
                        means[band, c] += rates[band] * (sums[band, c] / step / widths[band] - means[band, c])
                    sums[band, c] = 0
            if times[t] > blanked:
                levels, counts = _levels(means, good[t], roles)
                rise = _step(levels, counts, limits, usual, state)
                for c in range(len(roles) if rise > MOST_RISE else 0):
                    means[MUSCLE, c] *= 10 ** (MOST_RISE - rise) if roles[c] == BRAIN else 1
        flags[t] = int(state[FLAGS])


@njit(cache=True, nogil=True)
def _levels(means: Array, good: Array, roles: Array) -> tuple[Array, Array]:
    """For each role: the mean log power of its good channels by band, and their number.

    Of three or more, the roughest is left out of the muscle band: one loose electrode is no arousal.
    """
    levels, counts, roughest = np.zeros((3, len(means))), np.zeros(3), -1
    for c in range(len(roles)):
        counts[roles[c]] += good[c]
        if good[c] and roles[c] == BRAIN and (roughest < 0 or means[MUSCLE, c] > means[MUSCLE, roughest]):
            roughest = c
    for c in range(len(roles)):
        for band in range(len(means) if good[c] else 0):
            short = band == MUSCLE and roles[c] == BRAIN and counts[BRAIN] >= 3
            if not (short and c == roughest):
                levels[roles[c], band] += np.log10(means[band, c] + 1e-30) / (counts[roles[c]] - short)
    return levels, counts


@njit(cache=True, nogil=True)
def _step(levels: Array, counts: Array, limits: Array, usual: Array, state: Array) -> float:
    """Give the rise of muscle in the EEG."""
    brain, n, muscle = levels[BRAIN], counts[BRAIN], 0.0
    nrem = n > 0 and brain[THETA] - brain[BETA] > limits[3] and brain[THETA] - brain[ALPHA] > OVER_ALPHA
    state[BLIND] = 0 if n else state[BLIND] + 1
    if n or state[BLIND] > HELD_S * GRID_HZ:
        state[VOTE] += (nrem - state[VOTE]) / ((VOTE_S if n else 1.0) * GRID_HZ)
    state[ASLEEP] = state[VOTE] > (CLOSES if state[ASLEEP] else OPENS)
    state[WAIT] = max(state[WAIT] - 1, 0)
    for role in range(3):
        if not (n and counts[role]):
            continue
        level = levels[role, EYES if role == EOG else MUSCLE]
        if role == EOG:  # slow waves reach the EOG too, but no more than they reach the EEG
            level -= brain[EYES]
        rise = level - usual[0, role]
        usual[1, role] += 1
        if usual[1, role] <= GRID_HZ:
            usual[0, role] = level
            continue
        pace = max(USUAL_STEP / (10 if role == EOG else 1), 1 / usual[1, role])
        usual[0, role] += pace if rise > 0 else -pace
        muscle = rise if role == BRAIN else muscle
        if rise > limits[role]:
            state[WAIT] = max(state[WAIT], (EYES_S if role == EOG else AROUSED_S) * GRID_HZ)
    state[FLAGS] = SEEING * (n > 0) + VOTED * (state[ASLEEP] > 0) + AROUSED * (state[WAIT] > 0)
    return muscle
