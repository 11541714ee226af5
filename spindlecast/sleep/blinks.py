"""Blinks and turns of the eyes, by their shape: parts for the kernel of `signs.py`.

A blink is a smooth positive pulse of about a quarter of a second, out of a quiet signal. A slow wave is wider and
comes among others, and a K-complex begins with a trough. Time is counted in slots, which are means over 50 ms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper

NOTHING, BLINK, TURN = range(3)
SLOT_HZ, N_SLOTS = 20.0, 32
FOOT, QUIET = 4, 20  # slots from a blink's peak to its foot; and before that foot, over which the quiet is measured
OVER_QUIET = 6.5  # a blink's height, in standard deviations of that quiet
SHOULDERS = 0.4  # of its height, that it has a slot to each side. A stimulus's artefact is sharper
CENTRAL_SHARE = 0.8  # of its height, that it reaches at most in the first EEG channel, which lies further back
APART = 8  # slots between two blinks
TURN_SLOTS, OPPOSED = 20, -0.7  # two EOG channels whose correlation over so long is below this


class EyeState(NamedTuple):
    slots: Array  # ring (N_SLOTS, n_channels)
    sound_for: Array  # (n_channels,): samples
    blinking: Array  # the columns in which blinks are looked for
    signs: Array  # the sign that a blink would have in each of those
    eog: Array  # the columns of the EOG
    n_brain: int  # the first columns
    last_blink: Array  # (1,): its slot
    step: int  # samples in a slot


def eye_state(sfreq: float, counts: Sequence[int], frontal: Sequence[int]) -> EyeState:
    """The arguments are those of `Signs`."""
    n_channels, eog = max([sum(counts), *(column + 1 for column in frontal)]), counts[0] + np.arange(counts[1])
    upright = np.r_[frontal or np.arange(counts[0]), eog]
    return EyeState(
        slots=np.zeros((N_SLOTS, n_channels)),
        sound_for=np.zeros(n_channels, np.int64),
        blinking=np.r_[upright, eog],  # an EOG electrode may lie above or below the eye
        signs=np.r_[np.ones(len(upright)), -np.ones(len(eog))],
        eog=eog,
        n_brain=counts[0],
        last_blink=np.zeros(1, np.int64),
        step=max(round(sfreq / SLOT_HZ), 1),
    )


@helper()
def add(sample: Array, good: Array, now: int, is_first: bool, state: EyeState) -> None:
    """Add a sample (n_channels,) to the slot `now`."""
    slot = state.slots[now % N_SLOTS]
    for c in range(len(state.sound_for)):
        slot[c] = sample[c] + (0.0 if is_first else slot[c])
        state.sound_for[c] = (state.sound_for[c] + 1) * good[c]


@helper()
def look(now: int, state: EyeState) -> int:
    """Tell what the eyes have just done, once the slot `now` is full."""
    slots = state.slots
    for k in range(len(state.blinking)):
        c = state.blinking[k]
        is_free = _is_sound(c, state) and now >= state.last_blink[0] + APART
        peak = now - FOOT - 1
        height = _blink_height(slots[:, c], state.signs[k], peak) if is_free else 0.0
        central = abs(
            slots[peak % N_SLOTS, 0] - (_pair(slots[:, 0], peak - FOOT - 1) + _pair(slots[:, 0], now - 1)) / 2
        )
        if height > 0 and (c == 0 or central < CENTRAL_SHARE * height):
            state.last_blink[0] = now
            return BLINK
    return TURN if len(state.eog) == 2 and _have_turned(state, now) else NOTHING


@helper()
def _is_sound(c: int, state: EyeState) -> bool:
    return state.sound_for[c] >= N_SLOTS * state.step


@helper()
def _pair(ring: Array, slot: int) -> float:
    return (ring[slot % N_SLOTS] + ring[(slot + 1) % N_SLOTS]) / 2


@helper()
def _blink_height(ring: Array, sign: float, peak: int) -> float:
    """That of a blink with its peak at this slot of one channel; 0 if there is none."""
    feet = max(sign * _pair(ring, peak - FOOT - 1), sign * _pair(ring, peak + FOOT))
    top = sign * ring[peak % N_SLOTS] - feet
    left, right = sign * ring[(peak - 1) % N_SLOTS] - feet, sign * ring[(peak + 1) % N_SLOTS] - feet
    if top <= 0 or max(left, right) > top or min(left, right) < SHOULDERS * top:
        return 0.0
    total = squares = 0.0
    for slot in range(peak - FOOT - QUIET + 1, peak - FOOT + 1):
        total += ring[slot % N_SLOTS]
        squares += ring[slot % N_SLOTS] ** 2
    variance = squares / QUIET - (total / QUIET) ** 2
    return top if ((2 * top + left + right) / 4) ** 2 > OVER_QUIET**2 * variance else 0.0


@helper()
def _have_turned(state: EyeState, now: int) -> bool:
    """The two EOG channels then swing against each other, and further than the EEG. Slow waves move both alike."""
    left, right = state.eog[0], state.eog[1]
    lefts = rights = products = brains = 0.0
    for slot in range(now - TURN_SLOTS + 1, now + 1):
        row = state.slots[slot % N_SLOTS]
        lefts, rights = lefts + row[left] ** 2, rights + row[right] ** 2
        products += row[left] * row[right]
        for c in range(state.n_brain):
            brains += row[c] ** 2 / state.n_brain
    is_sound = _is_sound(left, state) and _is_sound(right, state)
    return is_sound and products < OPPOSED * np.sqrt(lefts * rights) and -products > brains
