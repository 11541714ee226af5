"""The power of the gate's EEG, EOG and EMG in a few bands, ten times a second: parts for the kernels that watch it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.biquads import Memory, Section, biquad, memories, sections_of
from spindlecast.preprocessing.conveyor import GO_ON, Piece, Station
from spindlecast.preprocessing.grid import GRID_HZ, STEPS_A_SECOND, grid_step

BANDS_HZ = ((3.0, 7.0), (8.0, 11.0), (20.0, 34.0), (1.0, 5.0), (17.0, 24.0), (12.0, 15.0), (0.05, 0.4))
THETA, ALPHA, MUSCLE, EYES, BETA, SIGMA, SWAY = range(len(BANDS_HZ))
N_LANES = 8  # room for them all
ORDER = 4  # steep enough that a strong spindle does not pass for muscle
BRAIN, EOG, EMG = range(3)  # the roles of channels
N_ROLES = 3
USUAL_STEP = 0.002  # the usual level follows the median at a factor of ten in 50 s


class BandCascade(NamedTuple):
    """The `ORDER` biquads of all bands: their sections (N_LANES,), or their memory (n_channels * N_LANES,)."""

    first: Section | Memory
    second: Section | Memory
    third: Section | Memory
    fourth: Section | Memory


class BandFilters(NamedTuple):
    """The power of each channel in each band, in its unit squared. The last axis is the bands'."""

    step: int  # samples
    widths: Array  # (n_bands,) in Hz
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


def band_filters(sfreq: float, rows: Array, n_channels: int) -> tuple[BandFilters, Station]:
    """For the first columns of a buffer; and the station that fills them."""
    edges = np.minimum(BANDS_HZ, (0.4 * sfreq, 0.48 * sfreq))
    sos = np.stack([signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos") for band in edges], 2)
    sections = BandCascade(*sections_of(np.pad(sos, ((0, 0), (0, 0), (0, N_LANES - len(edges))))))
    filters = BandFilters(
        step=grid_step(sfreq),
        widths=np.diff(edges)[:, 0].copy(),
        running=np.zeros((n_channels, N_LANES)),
        sums=np.zeros((STEPS_A_SECOND, n_channels, N_LANES)),
    )
    memory = BandCascade(*memories(ORDER, n_channels * N_LANES, np.float64))
    return filters, Station(_add_power, Pinned((rows, sections, memory, filters)))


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
def _add_power(piece: Piece, pinned: Pinned[tuple[Array, BandCascade, BandCascade, BandFilters]]) -> int:
    rows, all_sections, all_memory, filters = pinned.value
    bands = lanes.group(0, N_LANES)
    sections, zeros = lanes.hold(all_sections, bands), lanes.full(bands, 0.0)
    for c in range(len(filters.running)):
        of_channel = lanes.group(c * N_LANES, N_LANES)
        total, memory = filters.running[c, bands], lanes.hold(all_memory, of_channel)
        n_steps, on_grid = 0, -piece.first % filters.step
        for t in range(piece.length):
            x = biquad(lanes.full(bands, np.float64(rows[t, c])), sections.first, memory.first)
            x = biquad(x, sections.second, memory.second)
            x = biquad(x, sections.third, memory.third)
            total += lanes.square(biquad(x, sections.fourth, memory.fourth))
            if t == on_grid:
                filters.sums[n_steps, c, bands] = total
                total, n_steps, on_grid = zeros, n_steps + 1, on_grid + filters.step
        filters.running[c, bands] = total
        lanes.put_back(all_memory, of_channel, memory)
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
