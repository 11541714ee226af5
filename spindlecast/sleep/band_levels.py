"""The power of the gate's EEG, EOG and EMG in a few bands, ten times a second: parts for the kernels that watch it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import GRID_HZ, STEPS_A_SECOND, grid_step

BANDS_HZ = ((3.0, 7.0), (8.0, 11.0), (20.0, 34.0), (1.0, 5.0), (17.0, 24.0), (12.0, 15.0), (0.05, 0.4))
THETA, ALPHA, MUSCLE, EYES, BETA, SIGMA, SWAY = range(len(BANDS_HZ))
N_LANES = 8  # room for them all
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
BRAIN, EOG, EMG = range(3)  # the roles of channels
N_ROLES = 3
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s


class BandFilters(NamedTuple):
    """The power of each channel in each band, in its unit squared. The last axis is the bands'."""

    signal: Array  # the buffer, whose first columns are taken
    step: int  # samples
    sections: Array  # (ORDER, 6, N_LANES), in scipy's "sos" form
    widths: Array  # (n_bands,) in Hz
    memory: Array  # (n_channels, ORDER, 2, N_LANES)
    running: Array  # (n_channels, N_LANES): the sums since the last step of the grid
    sums: Array  # (STEPS_A_SECOND, n_channels, N_LANES): up to each of the piece's samples that lie on the grid


class BandMeans(NamedTuple):
    rates: Array  # (n_bands,): the share of a new step in the means; 0 for a band that is not followed
    means: Array  # (n_bands, n_channels): smoothed, for each Hz


class RoleLevels(NamedTuple):
    """The channels of each role together. Levels are log10 of power density."""

    roles: Array  # (n_channels,)
    counts: Array  # (N_ROLES,): of the good channels
    levels: Array  # (N_ROLES, n_bands): their mean
    usual: Array  # (N_ROLES,): the running median of the level in which that role shows an arousal
    steps: Array  # (N_ROLES,): that it has taken
    most_rise: Array  # (N_ROLES,): over it


def band_filters(sfreq: float, rows: Array, n_channels: int) -> BandFilters:
    edges = np.minimum(BANDS_HZ, (0.4 * sfreq, 0.48 * sfreq))
    sections = np.stack([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges], 2)
    return BandFilters(
        signal=rows,
        step=grid_step(sfreq),
        sections=np.pad(sections, ((0, 0), (0, 0), (0, N_LANES - len(edges)))).copy(),
        widths=np.diff(edges)[:, 0].copy(),
        memory=np.zeros((n_channels, ORDER, 2, N_LANES)),
        running=np.zeros((n_channels, N_LANES)),
        sums=np.zeros((STEPS_A_SECOND, n_channels, N_LANES)),
    )


def filtering_station(filters: BandFilters) -> Station:
    return Station(_add_power, Pinned(filters))


def band_means(smoothing: Mapping[int, float], n_channels: int) -> BandMeans:
    """smoothing: the time constant in seconds of each band that is wanted."""
    seconds = np.array([smoothing.get(band, np.inf) for band in range(len(BANDS_HZ))])
    return BandMeans(1 - np.exp(-1 / GRID_HZ / seconds), np.zeros((len(BANDS_HZ), n_channels)))


def role_levels(counts: Sequence[int], most_rise: Sequence[float]) -> RoleLevels:
    """counts, most_rise: for the EEG, the EOG and the EMG, whose channels stand in that order."""
    return RoleLevels(
        roles=np.repeat([BRAIN, EOG, EMG], counts),
        counts=np.zeros(N_ROLES),
        levels=np.zeros((N_ROLES, len(BANDS_HZ))),
        usual=np.zeros(N_ROLES),
        steps=np.zeros(N_ROLES),
        most_rise=np.array(most_rise),
    )


@station()
def _add_power(piece: Piece, pinned: Pinned[BandFilters]) -> int:
    filters = pinned.value
    zeros = lanes.load(filters.sections[0, 0], N_LANES) * 0
    for c in range(len(filters.running)):
        total, memory = lanes.load(filters.running[c], N_LANES), filters.memory[c]
        n_steps, on_grid = 0, -piece.first % filters.step
        for t in range(piece.length):
            x = zeros + filters.signal[t, c]
            for k in range(ORDER):
                section = filters.sections[k]
                b0, b1 = lanes.load(section[0], N_LANES), lanes.load(section[1], N_LANES)
                b2, a1 = lanes.load(section[2], N_LANES), lanes.load(section[4], N_LANES)
                a2 = lanes.load(section[5], N_LANES)
                y = b0 * x + lanes.load(memory[k, 0], N_LANES)
                lanes.store(memory[k, 0], b1 * x - a1 * y + lanes.load(memory[k, 1], N_LANES))
                lanes.store(memory[k, 1], b2 * x - a2 * y)
                x = y
            total = total + x * x
            if t == on_grid:
                lanes.store(filters.sums[n_steps, c], total)
                total, n_steps, on_grid = zeros, n_steps + 1, on_grid + filters.step
        lanes.store(filters.running[c], total)
    return GO_ON


@helper()
def renew_means(t: int, good: Array, filters: BandFilters, smoothed: BandMeans) -> None:
    """Move the good channels' means towards the power of the step that ends with the row `t`."""
    sums, (rates, means) = filters.sums[t // filters.step], smoothed
    for c in range(len(sums)):
        for band in range(len(means) * good[c]):
            density = sums[c, band] / filters.step / filters.widths[band]
            means[band, c] += rates[band] * (density - means[band, c])


@helper()
def pool(smoothed: BandMeans, good: Array, pooled: RoleLevels) -> None:
    """Set each role's count and levels from the means of its good channels.

    Of three or more, the roughest is left out of the muscle band: one loose electrode is no arousal.
    """
    roles, counts, levels, (rates, means) = pooled.roles, pooled.counts, pooled.levels, smoothed
    counts[:], levels[:] = 0, 0
    roughest = -1
    for c in range(len(roles)):
        counts[roles[c]] += good[c]
        if good[c] and roles[c] == BRAIN and (roughest < 0 or means[MUSCLE, c] > means[MUSCLE, roughest]):
            roughest = c
    for c in range(len(roles)):
        for band in range(len(means)):
            drops_one = band == MUSCLE and roles[c] == BRAIN and counts[BRAIN] >= 3
            if rates[band] and good[c] and not (drops_one and c == roughest):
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
