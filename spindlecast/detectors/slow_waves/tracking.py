"""The kernel that follows the slow-wave band at every site, learns its usual size, and picks out the waves.

Time is counted in steps: the means over `band.step_of` samples. Sizes are envelopes, in the sites' unit.
"""

from typing import NamedTuple

import numpy as np

from spindlecast.base.arrays import slot_before
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece

LARGE = 1.5  # times the median envelope, which about the largest quarter of all cycles pass
# Among many sites, some always pass that. So a wave must show at this share of them, or else be very large.
WIDE_SHARE, VERY_LARGE = 1 / 3, 3.0
PACE = 0.001  # the median follows by this share at each step of the grid: a factor of two in a little over a minute
TAPS_AT_ONCE = 4  # so that the sums are written to memory less often

N_FOUND = 7
SITE, START, TROUGH, PEAK, END, EXTENT, NOW = range(N_FOUND)  # the columns of `WaveState.found`


class WaveTiming(NamedTuple):
    step: int  # samples in a mean
    grid_step: int  # samples between two steps of the median
    needed: int  # of those, until a site has warmed up
    lag: int  # all others are in means: how late the band's signal is
    settle: int  # for how long a site must have been sound and searched
    shortest: int  # wave
    longest: int


@record
class WaveCourse:
    n_found: int = 0  # the rows of `found` that have not been taken
    heeds_blanking: bool = True  # whether it stops learning the usual size while a stimulus is blanked
    due: float = 0.0  # the step at which Python wants to look at the rings


class WaveState(NamedTuple):
    """Rings are indexed by step modulo length. All sizes are float32."""

    sites: Bundle
    searched: Array  # the buffers of whether the sleep stage counts, and of the times
    times: Array
    course: WaveCourse
    timing: WaveTiming
    signs: Array  # (n_sites,): 1 or -1, so that the up state is positive
    weights: Array  # (2, n_taps): the real and imaginary part of the filter at the lag, padded with zeros
    sums: Array  # (n_sites,): of the samples in the present step
    sound_for: Array  # (n_sites,): samples
    imaginary: Array  # (n_sites,): room for that part of the band's signal
    envelope: Array  # (n_sites,): the latest
    median: Array  # (n_sites,): of the envelope
    learnt: Array  # (n_sites,): the steps that it has taken
    means: Array  # ring (n_slots, n_sites): the signal
    usual: Array  # ring (n_slots, n_sites): the median, or 0 where the site is not judged
    band: Array  # ring (n_slots, n_sites): the band's signal, at the step that it stands for
    leaders: Array  # ring (n_slots,): the site at which a wave is largest, or -1 if there is none
    extents: Array  # ring (n_slots,): the number of sites at which it is large
    found: Array  # (n, N_FOUND): room for the waves of one second


@station()
def follow(piece: Piece, pinned: Pinned[WaveState]) -> int:
    state = pinned.value
    (signal, valid), searched, course = state.sites, state.searched, state.course
    timing, sums, sound_for = state.timing, state.sums, state.sound_for
    now, step_end = piece.first // timing.step, -(piece.first + 1) % timing.step
    on_grid = -piece.first % timing.grid_step
    for t in range(piece.length):
        for s in range(len(sums)):
            sums[s] += signal[t, s]
        for s in range(len(sums)):
            sound_for[s] = (sound_for[s] + np.int32(1)) * np.int32(valid[t, s] & searched[t])
        if t == on_grid:
            on_grid += timing.grid_step
            if state.times[t] > piece.blanked or not course.heeds_blanking:
                _learn(state)
        if t == step_end:
            _filter(state, now)
            _find_leader(state, now)
            course.n_found = _find_ends(state, now, course.n_found)
            now, step_end = now + 1, step_end + timing.step
    piece.has_news |= course.n_found > 0 or now >= course.due
    return GO_ON


@helper()
def _learn(state: WaveState) -> None:
    """Move each sound site's median one step towards its envelope. The first steps are large, and then they shrink."""
    median, learnt = state.median, state.learnt
    for s in range(len(median)):
        if state.sound_for[s] >= state.timing.settle * state.timing.step:
            learnt[s] += 1
            pace = np.float32(max(PACE, 3 / (learnt[s] + 5)))
            factor = 1 + pace if state.envelope[s] > median[s] else 1 / (1 + pace)
            median[s] = median[s] * factor if median[s] > 0 else state.envelope[s]


@helper(fastmath={"contract"})
def _filter(state: WaveState, now: int) -> None:
    """Close the mean of the step `now`, and work out the band's signal and envelope a lag earlier."""
    timing, size = state.timing, len(state.means)
    slot, means = now % size, state.means
    newest, usual = means[slot], state.usual[slot]
    for s in range(len(newest)):
        newest[s] = state.sums[s] * state.signs[s] / np.float32(timing.step)
        state.sums[s] = 0
    for s in range(len(newest)):
        is_judged = (state.sound_for[s] >= timing.settle * timing.step) & (state.learnt[s] >= timing.needed)
        usual[s] = state.median[s] if is_judged else np.float32(0)

    real, imaginary = state.band[slot_before(slot, timing.lag, means)], state.imaginary
    for s in range(len(real)):
        real[s] = imaginary[s] = 0
    for tap in range(0, state.weights.shape[1], TAPS_AT_ONCE):
        re, im = state.weights[0, tap:], state.weights[1, tap:]
        a, b = means[slot_before(slot, tap, means)], means[slot_before(slot, tap + 1, means)]
        c, d = means[slot_before(slot, tap + 2, means)], means[slot_before(slot, tap + 3, means)]
        re0, re1, re2, re3, im0, im1, im2, im3 = re[0], re[1], re[2], re[3], im[0], im[1], im[2], im[3]
        for s in range(len(real)):
            real[s] = real[s] + re0 * a[s] + re1 * b[s] + re2 * c[s] + re3 * d[s]
            imaginary[s] = imaginary[s] + im0 * a[s] + im1 * b[s] + im2 * c[s] + im3 * d[s]
    for s in range(len(real)):
        state.envelope[s] = np.sqrt(real[s] * real[s] + imaginary[s] * imaginary[s])


@helper()
def _find_leader(state: WaveState, now: int) -> None:
    """Note at how many sites the band is large a lag before `now`, and where it is largest."""
    size = len(state.means)
    usual, envelope = state.usual[now % size], state.envelope
    leader, n_large, n_judged = -1, 0, 0
    for s in range(len(usual)):
        n_judged += usual[s] > 0
        if usual[s] > 0 and envelope[s] >= LARGE * usual[s]:
            n_large += 1
            if leader < 0 or envelope[s] > envelope[leader]:
                leader = s
    if leader >= 0 and n_large < WIDE_SHARE * n_judged and envelope[leader] < VERY_LARGE * usual[leader]:
        leader = -1
    slot = (now - state.timing.lag) % size
    state.leaders[slot], state.extents[slot] = leader, n_large


@helper()
def _find_ends(state: WaveState, now: int, n_found: int) -> int:
    """Add a row for each wave that has just ended at its leading site, and give the new number of rows.

    A wave runs from one falling zero crossing, through its trough and its peak, to the next.
    """
    timing, band, size = state.timing, state.band, len(state.band)
    end, usual = now - timing.lag, state.usual[now % size]
    before, after = band[(end - 1) % size], band[end % size]
    for s in range(len(usual)):
        if not (before[s] > 0 >= after[s] and usual[s] > 0):
            continue
        start = trough = peak = end - 1
        while end - start <= timing.longest and not band[(start - 1) % size, s] > 0 >= band[start % size, s]:
            start -= 1
            trough = start if band[start % size, s] < band[trough % size, s] else trough
            peak = start if band[start % size, s] > band[peak % size, s] else peak
        is_large = band[peak % size, s] - band[trough % size, s] >= 2 * LARGE * usual[s]
        is_wave = is_large and timing.shortest <= end - start <= timing.longest
        if is_wave and state.leaders[trough % size] == s and n_found < len(state.found):
            row = state.found[n_found]
            row[SITE], row[START], row[TROUGH], row[PEAK], row[END] = s, start, trough, peak, end
            row[EXTENT], row[NOW] = state.extents[trough % size], now
            n_found += 1
    return n_found


@kernel(fastmath={"contract"})
def analytic_at(filters: Array, site: int, lag: float, now: int, pinned: Pinned[WaveState]) -> complex:
    """The band's analytic signal at a site, `lag` steps before the step `now`, over its median; 0 if not judged.

    filters: those of `band.lagged_filters`, (n_lags, n_taps).
    """
    means, usual = pinned.value.means, pinned.value.usual
    now -= max(int(lag) + 2 - len(filters), 0)  # more of the future than the longest filter takes would add nothing
    lag = max(lag - max(int(lag) + 2 - len(filters), 0), 0.0)
    if not usual[now % len(usual), site] > 0:
        return 0j
    below, share, value = int(lag), lag - int(lag), 0j
    for tap in range(filters.shape[1]):
        value += ((1 - share) * filters[below, tap] + share * filters[below + 1, tap]) * means[
            (now - tap) % len(means), site
        ]
    return value / usual[now % len(usual), site]
