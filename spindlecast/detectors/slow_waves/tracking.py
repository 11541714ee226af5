"""The kernel that follows the slow-wave band at every site, learns its usual size, and picks out the waves.

Time is counted in steps: the means over `band.step_of` samples. Sizes are envelopes, in the sites' unit.
"""

from typing import Any, NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.arrays import slot_before
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece

LARGE = 1.5  # times the median envelope, which about the largest quarter of all cycles pass
# Among many sites, some always pass that. So a wave must show at this share of them, or else be very large.
WIDE_SHARE, VERY_LARGE = 1 / 3, 3.0
PACE = 0.001  # the median follows by this share at each step of the grid: a factor of two in a little over a minute
AT_ONCE = 2 * lanes.WIDTH  # sites in the filter, whose sums would otherwise wait for themselves


# A wave that has been found. Its start, trough, peak and end lie between the steps.
FOUND = np.dtype(
    [
        ("site", np.int64),
        ("extent", np.int64),
        ("now", np.int64),  # the step at which it was found
        ("lowest", np.int64),  # that nearest to its trough
        ("amplitude", np.float64),  # from trough to peak
        ("usual", np.float64),  # the site's median envelope
        ("start", np.float64),
        ("trough", np.float64),
        ("peak", np.float64),
        ("end", np.float64),
    ]
)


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
    weights: Array  # (2, n_taps): the real and imaginary part of the filter at the lag
    sums: Array  # (n_sites,): of the samples in the present step
    sound_for: Array  # (n_sites,): samples
    envelope: Array  # (n_sites,): the latest
    median: Array  # (n_sites,): of the envelope
    learnt: Array  # (n_sites,): the steps that it has taken
    led_at: Array  # (n_sites,): the last step at which it was a leader
    means: Array  # ring (n_slots, n_sites): the signal
    usual: Array  # ring (n_slots, n_sites): the median, or 0 where the site is not judged
    band: Array  # ring (n_slots, n_sites): the band's signal, at the step that it stands for
    leaders: Array  # ring (n_slots,): the site at which a wave is largest, or -1 if there is none
    extents: Array  # ring (n_slots,): the number of sites at which it is large
    found: Array  # (n,) of FOUND: room for the waves of one second


@station()
def follow(piece: Piece, pinned: Pinned[WaveState]) -> int:
    state = pinned.value
    (signal, valid), searched, course = state.sites, state.searched, state.course
    timing, sums, sound_for = state.timing, state.sums, state.sound_for
    now, step_end = piece.first // timing.step, -(piece.first + 1) % timing.step
    on_grid = -piece.first % timing.grid_step
    for t in range(piece.length):
        for sites in lanes.groups(len(sums)):
            sums[sites] += signal[t, sites]
            sound_for[sites] = lanes.where(valid[t, sites] & searched[t], sound_for[sites] + 1, 0)
        if t == on_grid:
            on_grid += timing.grid_step
            if state.times[t] > piece.blanked or not course.heeds_blanking:
                _learn(pinned)
        if t == step_end:
            _filter(pinned, now)
            _find_leader(pinned, now)
            course.n_found = _find_ends(pinned, now, course.n_found)
            now, step_end = now + 1, step_end + timing.step
    piece.has_news |= course.n_found > 0 or now >= course.due
    return GO_ON


@helper()
def _learn(pinned: Pinned[WaveState]) -> None:
    """Move each sound site's median one step towards its envelope. The first steps are large, and then they shrink."""
    state = pinned.value
    for sites in lanes.groups(len(state.median)):
        median, envelope = state.median[sites], state.envelope[sites]
        is_sound = state.sound_for[sites] >= state.timing.settle * state.timing.step
        state.learnt[sites] = learnt = state.learnt[sites] + is_sound
        growth = 1 + lanes.maximum(3 / lanes.cast(learnt + 5, np.float32), PACE)
        moved = lanes.where(envelope > median, median * growth, median / growth)
        state.median[sites] = lanes.where(is_sound, lanes.where(median > 0, moved, envelope), median)


@helper(fastmath={"contract"})
def _filter(pinned: Pinned[WaveState], now: int) -> None:
    """Close the mean of the step `now`, and work out the band's signal and envelope a lag earlier."""
    state = pinned.value
    timing, means, weights = state.timing, state.means, state.weights
    newest = now % len(means)
    for sites in lanes.groups_of(len(state.sums), AT_ONCE):
        means[newest, sites] = state.sums[sites] * state.signs[sites] / timing.step
        state.sums[sites] = 0
        is_judged = (state.sound_for[sites] >= timing.settle * timing.step) & (state.learnt[sites] >= timing.needed)
        state.usual[newest, sites] = lanes.where(is_judged, state.median[sites], 0)
        real = imaginary = lanes.full(sites, np.float32(0))
        for tap in range(weights.shape[1]):
            past = means[slot_before(newest, tap, means), sites]
            real += weights[0, tap] * past
            imaginary += weights[1, tap] * past
        state.band[slot_before(newest, timing.lag, means), sites] = real
        state.envelope[sites] = lanes.sqrt(real * real + imaginary * imaginary)


@helper()
def _find_leader(pinned: Pinned[WaveState], now: int) -> None:
    """Note at how many sites the band is large a lag before `now`, and where it is largest."""
    state = pinned.value
    size = len(state.means)
    usual, envelope = state.usual[now % size], state.envelope
    leader, n_large, n_judged = -1, 0, 0
    for sites in lanes.groups(len(usual)):
        is_large = (usual[sites] > 0) & (envelope[sites] >= LARGE * usual[sites])
        n_judged += lanes.count(sites, usual[sites] > 0)
        n_large += lanes.count(sites, is_large)
        for s in lanes.columns(sites, is_large & (envelope[sites] > (envelope[leader] if leader >= 0 else 0))):
            leader = s if leader < 0 or envelope[s] > envelope[leader] else leader
    if leader >= 0 and n_large < WIDE_SHARE * n_judged and envelope[leader] < VERY_LARGE * usual[leader]:
        leader = -1
    slot = (now - state.timing.lag) % size
    state.leaders[slot], state.extents[slot] = leader, n_large
    if leader >= 0:
        state.led_at[leader] = now - state.timing.lag


@helper()
def _find_ends(pinned: Pinned[WaveState], now: int, n_found: int) -> int:
    """Add a row for each wave that has just ended at its leading site, and give the new number of rows.

    A wave runs from one falling zero crossing, through its trough and its peak, to the next.
    """
    state = pinned.value
    band, size = state.band, len(state.band)
    end, usual = now - state.timing.lag, state.usual[now % size]
    before, after = band[(end - 1) % size], band[end % size]
    for sites in lanes.groups(len(usual)):
        for s in lanes.columns(sites, (before[sites] > 0) & (after[sites] <= 0) & (usual[sites] > 0)):
            if state.led_at[s] >= end - state.timing.longest and n_found < len(state.found):
                n_found += _trace_wave(pinned, s, now, state.found[n_found])
    return n_found


@helper()
def _trace_wave(pinned: Pinned[WaveState], s: int, now: int, found: Any) -> bool:
    """Write the cycle just ended at the site `s` into a FOUND. Returns whether it is a wave, and led there."""
    state = pinned.value
    timing, band, size = state.timing, state.band, len(state.band)
    end = now - timing.lag
    start = trough = peak = end - 1
    while end - start <= timing.longest and not band[(start - 1) % size, s] > 0 >= band[start % size, s]:
        start -= 1
        trough = start if band[start % size, s] < band[trough % size, s] else trough
        peak = start if band[start % size, s] > band[peak % size, s] else peak
    found.site, found.extent, found.now, found.lowest = s, state.extents[trough % size], now, trough
    found.amplitude, found.usual = band[peak % size, s] - band[trough % size, s], state.usual[now % size, s]
    found.start, found.end = _crossing(band, s, start), _crossing(band, s, end)
    found.trough, found.peak = _extreme(band, s, trough), _extreme(band, s, peak)
    is_wave = found.amplitude >= 2 * LARGE * found.usual and timing.shortest <= end - start <= timing.longest
    return is_wave and state.leaders[trough % size] == s


@helper()
def _crossing(band: Array, s: int, step: int) -> float:
    """Where the band's signal has fallen through zero, just before this step."""
    before, after = np.float64(band[(step - 1) % len(band), s]), np.float64(band[step % len(band), s])
    return step + after / (before - after)


@helper()
def _extreme(band: Array, s: int, step: int) -> float:
    """That of the parabola through this step and its neighbours."""
    before, after = np.float64(band[(step - 1) % len(band), s]), np.float64(band[(step + 1) % len(band), s])
    bend = 2 * (before - 2 * band[step % len(band), s] + after)
    return step + (before - after) / (bend if bend else 1.0)


@kernel(fastmath={"contract"}, nogil=False)
def analytic_at(filters: Array, site: int, lag: float, now: int, pinned: Pinned[WaveState]) -> complex:
    """The band's analytic signal at a site, `lag` steps before the step `now`, over its median; 0 if not judged.

    filters: those of `band.lagged_filters`, (n_lags, n_taps).
    """
    means, usual = pinned.value.means, pinned.value.usual
    now -= max(int(lag) + 2 - len(filters), 0)  # more of the future than the longest filter takes would add nothing
    lag = max(lag - max(int(lag) + 2 - len(filters), 0), 0.0)
    if not usual[now % len(usual), site] > 0:
        return 0j
    below, share, value, slot = int(lag), lag - int(lag), 0j, now % len(means)
    for tap in range(filters.shape[1]):
        weight = (1 - share) * filters[below, tap] + share * filters[below + 1, tap]
        value += weight * means[slot_before(slot, tap, means), site]
    return value / usual[now % len(usual), site]
