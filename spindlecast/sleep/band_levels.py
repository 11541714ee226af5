"""The power of the gate's EEG, EOG and EMG in a few bands, ten times a second: parts for the kernels that watch it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper
from spindlecast.preprocessing.grid import GRID_HZ, grid_step

THETA, ALPHA, MUSCLE, EYES = range(4)  # every bank of filters begins with these
SHARED_HZ = ((3.0, 7.0), (8.0, 11.0), (20.0, 34.0), (1.0, 5.0))
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
BRAIN, EOG, EMG = range(3)  # the roles of channels
N_ROLES = 3
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s


class BandFilters(NamedTuple):
    """The power of each channel in each band, in its unit squared."""

    sections: Array  # (ORDER, 6, n_lanes), in scipy's "sos" form. A lane is one band of one channel
    memory: Array  # (ORDER, 2, n_lanes)
    lanes: Array  # (n_lanes,): the sample on its way through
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


def band_filters(
    sfreq: float, bands: Sequence[tuple[float, float]], smoothing: Sequence[float], n_channels: int
) -> BandFilters:
    """bands: their edges in Hz. smoothing: their time constants in seconds."""
    edges = np.minimum(bands, (0.4 * sfreq, 0.48 * sfreq))
    sections = np.stack([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges], 2)
    return BandFilters(
        sections=sections.repeat(n_channels, 2),
        memory=np.zeros((ORDER, 2, len(edges) * n_channels)),
        lanes=np.zeros(len(edges) * n_channels),
        widths=np.diff(edges)[:, 0],
        rates=1 - np.exp(-1 / GRID_HZ / np.array(smoothing)),
        sums=np.zeros((len(edges), n_channels)),
        means=np.zeros((len(edges), n_channels)),
        step=grid_step(sfreq),
    )


def role_levels(counts: Sequence[int], n_bands: int, most_rise: Sequence[float]) -> RoleLevels:
    """counts, most_rise: for the EEG, the EOG and the EMG, whose channels stand in that order."""
    return RoleLevels(
        roles=np.repeat([BRAIN, EOG, EMG], counts),
        counts=np.zeros(N_ROLES),
        levels=np.zeros((N_ROLES, n_bands)),
        usual=np.zeros(N_ROLES),
        steps=np.zeros(N_ROLES),
        most_rise=np.array(most_rise),
    )


@helper()
def add_power(sample: Array, filters: BandFilters) -> None:
    """Take one sample's first channels through every band's filter, and add its square to the sums."""
    sections, memory, lanes, sums = filters.sections, filters.memory, filters.lanes, filters.sums
    n_bands, n_channels = sums.shape
    for band in range(n_bands):
        for c in range(n_channels):
            lanes[band * n_channels + c] = sample[c]
    for k in range(ORDER):
        for lane in range(len(lanes)):
            x = lanes[lane]
            lanes[lane] = y = sections[k, 0, lane] * x + memory[k, 0, lane]
            memory[k, 0, lane] = sections[k, 1, lane] * x - sections[k, 4, lane] * y + memory[k, 1, lane]
            memory[k, 1, lane] = sections[k, 2, lane] * x - sections[k, 5, lane] * y
    for band in range(n_bands):
        for c in range(n_channels):
            sums[band, c] += lanes[band * n_channels + c] ** 2


@helper()
def renew_means(good: Array, may_learn: bool, filters: BandFilters) -> None:
    """Move the sums of the good channels into their means, and empty all sums."""
    sums, means = filters.sums, filters.means
    for c in range(sums.shape[1]):
        for band in range(len(means)):
            if may_learn and good[c]:
                density = sums[band, c] / filters.step / filters.widths[band]
                means[band, c] += filters.rates[band] * (density - means[band, c])
            sums[band, c] = 0


@helper()
def pool(means: Array, good: Array, pooled: RoleLevels) -> None:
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
def rise_of(role: int, pooled: RoleLevels) -> float:
    """How far a role's muscle, or for the EOG its eye movement, stands over its usual level, which takes a step."""
    level = pooled.levels[role, EYES if role == EOG else MUSCLE]
    if role == EOG:  # slow waves reach the EOG too, but no more than they reach the EEG
        level -= pooled.levels[BRAIN, EYES]
    rise = level - pooled.usual[role]
    pooled.steps[role] += 1
    if pooled.steps[role] <= GRID_HZ:
        pooled.usual[role] = level
        return 0.0
    pace = max(USUAL_STEP / (10 if role == EOG else 1), 1 / pooled.steps[role])
    pooled.usual[role] += pace if rise > 0 else -pace
    return rise
