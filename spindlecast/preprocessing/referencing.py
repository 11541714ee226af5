"""Takes the reference from each channel, and does without a reference electrode while that is bad.

The filters before it are linear and the same for all channels, so it can follow them, at the lower rate. Each stored
channel has then been checked for faults by itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base import lanes
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned
from spindlecast.preprocessing.conditioning import FLAT_S
from spindlecast.preprocessing.conveyor import GO_ON, Bundle, Piece, Station, buffer, bundle
from spindlecast.sensors.reference import AVERAGE, Derivation, Reference

# An electrode has come loose if its power, or that of its steps from sample to sample, is so many times that of both
# another reference electrode and the usual channel. The last one is held against the largest channel and gets more
# room: near the amplifier's own reference, channels are far smaller than a mastoid.
LOUD, LOUD_ALONE = 6.0, 20.0
POWER_S, LOUD_S = 0.5, 3.0  # over which the power is averaged; for which such an electrode stays out
N_WITNESSES = 8  # channels to compare with
FADE_S = 0.3  # in which the step fades that a change of electrodes would leave in every channel
STORED_AFTER_S = 5.0  # without any mastoid. Until then, as in a movement, the channels count as bad
SIZE, STEPS = range(2)

GROUP = np.dtype(
    [
        ("value", np.float64),  # µV to take from its channels at this sample
        ("offset", np.float64),  # the part of that which is fading
        ("members", np.int64),  # a sum by which a change of the electrodes in use shows
        ("without", np.int64),  # samples for which it has had none
        ("silent_for", np.int64),  # samples for which it has been 0
        ("is_good", np.bool_),
        ("falls_back", np.bool_),  # whether its channels can serve as they are stored
    ],
    align=True,
)


class ReferenceTiming(NamedTuple):
    rate: float  # the share of a new sample in the powers
    fading: float  # the share of an offset that is left after a sample
    loud: int  # samples
    silent: int
    stored_after: int
    is_average: bool  # among so many electrodes, none is judged by its loudness


class ReferenceState(NamedTuple):
    """Channels that have the same reference form a group. Group 0 is that of the channels without one."""

    stored: Bundle
    derived: Bundle
    is_referenced: Array  # (n_rows,)
    timing: ReferenceTiming
    sources: Array  # (n_derived,): each one's column among the stored channels
    group_of: Array  # (n_derived,)
    runs: Array  # (n_runs + 1,): the edges between runs of channels that are in one group, and are stored in a row
    groups: Array  # (n_groups,) of GROUP
    ranks: Array  # (n_groups, n_electrodes): 1 for a group's own electrodes, 2 for its spares, else 0
    watched: Array  # (n_electrodes + n_witnesses,): the columns of the reference electrodes, and then of some channels
    previous: Array  # the same shape: the last sample
    powers: Array  # (2, n_electrodes + n_witnesses): by SIZE and STEPS, in µV²
    waits: Array  # (n_electrodes,): samples until it counts again
    unused: Array  # (n_electrodes,): the samples for which it has been left out
    zeros: Array  # (n_zeros,): the derived channels whose stored one may be the amplifier's own reference
    has_lived: Array  # (n_zeros,): whether that has held anything but zeros


class Referencer:
    """names: the channels to give. stored: the names of the columns of `channels`.

    electrodes: those that a reference is taken from. derived: the channels `names`.
    is_referenced: a buffer, which is False while channels serve as they are stored, for want of a mastoid.
    """

    def __init__(
        self, reference: Reference, names: Sequence[str], stored: Sequence[str], channels: Bundle, sfreq: float
    ) -> None:
        self.derived, self.is_referenced = bundle(sfreq, len(names)), buffer(sfreq, dtype=np.bool_)
        derivations = [reference.derivations.get(name, Derivation(name, ())) for name in names]
        keys = list(dict.fromkeys([((), ()), *(derivation[1:] for derivation in derivations)]))
        self.electrodes = list(dict.fromkeys(name for key in keys for part in key for name in part))
        columns = {name: column for column, name in enumerate(stored)}
        others = [d.channel for d in derivations if d.against and d.channel not in self.electrodes]
        watched = [*self.electrodes, *others[:: max(len(others) // N_WITNESSES, 1)][:N_WITNESSES]]

        groups = np.zeros(len(keys), GROUP)
        groups["is_good"][0], groups["members"] = True, -1
        groups["falls_back"] = [set(against) <= set(reference.mastoids) for against, _ in keys]
        ranks = [[(name in against) + 2 * (name in spares) for name in self.electrodes] for against, spares in keys]
        zeros = np.flatnonzero([bool(d.against) and reference.may_be_zero(d.channel) for d in derivations])
        sources = np.array([columns[derivation.channel] for derivation in derivations])
        group_of = np.array([keys.index(derivation[1:]) for derivation in derivations])
        breaks = (np.diff(sources) != 1) | (np.diff(group_of) != 0)
        self._state = ReferenceState(
            stored=channels,
            derived=self.derived,
            is_referenced=self.is_referenced,
            timing=ReferenceTiming(
                rate=1 / (POWER_S * sfreq),
                fading=1 - 1 / (FADE_S * sfreq),
                loud=round(LOUD_S * sfreq),
                silent=round(FLAT_S * sfreq),
                stored_after=round(STORED_AFTER_S * sfreq),
                is_average=reference.scheme == AVERAGE,
            ),
            sources=sources.astype(np.uint64),
            group_of=group_of.astype(np.uint64),
            runs=np.flatnonzero(np.r_[True, breaks, True]),
            groups=groups,
            ranks=np.array(ranks, np.int64),
            watched=np.array([columns[name] for name in watched], np.int64),
            previous=np.zeros(len(watched)),
            powers=np.zeros((2, len(watched))),
            waits=np.zeros(len(self.electrodes), np.int64),
            unused=np.zeros(len(self.electrodes), np.int64),
            zeros=zeros,
            has_lived=np.zeros(len(zeros), np.bool_),
        )
        self.station = Station(_derive, Pinned(self._state))

    @property
    def unused(self) -> Array:
        """For each of `electrodes`, the samples for which it has been left out."""
        return self._state.unused


@station()
def _derive(piece: Piece, pinned: Pinned[ReferenceState]) -> int:
    state, seen = pinned.value, piece.first
    (sensors, good), (derived, is_good), is_referenced = state.stored, state.derived, state.is_referenced
    for t in range(piece.length):
        _watch_electrodes(sensors[t], good[t], not state.timing.is_average and seen + t > state.timing.loud, state)
        is_referenced[t] = True
        for number in range(1, len(state.groups)):
            _renew_group(sensors[t], number, state)
            is_referenced[t] &= state.groups[number].without <= state.timing.stored_after
        for run in range(len(state.runs) - 1):
            first, stop = state.runs[run], state.runs[run + 1]
            group, source = state.groups[state.group_of[first]], np.int64(state.sources[first])
            for c in lanes.groups(stop - first):
                is_good[t, lanes.shifted(c, first)] = good[t, lanes.shifted(c, source)] & group.is_good
                derived[t, lanes.shifted(c, first)] = (
                    lanes.cast(sensors[t, lanes.shifted(c, source)], np.float64) - group.value
                )
        for k in range(len(state.zeros)):  # zeros less zeros are no signal
            c = state.zeros[k]
            state.has_lived[k] |= sensors[t, state.sources[c]] != 0
            is_good[t, c] &= state.has_lived[k] or state.groups[state.group_of[c]].silent_for < state.timing.silent
    return GO_ON


@helper()
def _watch_electrodes(sample: Array, good: Array, judges_loudness: bool, state: ReferenceState) -> None:
    """Renew the powers, and the wait of each reference electrode that is bad or loud."""
    powers, timing, n_electrodes = state.powers, state.timing, len(state.waits)
    for e in range(len(state.watched)):
        x = sample[state.watched[e]]
        powers[SIZE, e] += timing.rate * (x * x - powers[SIZE, e])
        powers[STEPS, e] += timing.rate * ((x - state.previous[e]) ** 2 - powers[STEPS, e])
        state.previous[e] = x
    for e in range(n_electrodes):
        state.waits[e] = max(state.waits[e] - 1, 0 if good[state.watched[e]] else 1)
        if judges_loudness and (_is_loud(e, powers[SIZE], state) or _is_loud(e, powers[STEPS], state)):
            state.waits[e] = timing.loud
        state.unused[e] += state.waits[e] > 0


@helper()
def _is_loud(e: int, powers: Array, state: ReferenceState) -> bool:
    n_electrodes, of_others, of_channels, largest = len(state.waits), 0.0, 0.0, 0.0
    for other in range(n_electrodes):
        of_others = max(of_others, powers[other] * (other != e and not state.waits[other]))
    for other in range(n_electrodes, len(powers)):
        of_channels += powers[other] / (len(powers) - n_electrodes)
        largest = max(largest, powers[other])
    most = LOUD * max(of_others, of_channels) if of_others else LOUD_ALONE * largest
    return bool(0 < most < powers[e])


@helper()
def _renew_group(sample: Array, number: int, state: ReferenceState) -> None:
    """Set a group's value from its own electrodes that count at present, or else from its spares."""
    group, timing = state.groups[number], state.timing
    # One of two mastoids that has held nothing but zeros may be dead. The other is right whether or not it is.
    total, count, members = 0.0, 0, 0
    for attempt in range(4):
        rank, takes_silent = 1 + attempt % 2, attempt >= 2 or timing.is_average
        for e in range(len(state.waits)):
            if state.ranks[number, e] == rank and not state.waits[e] and (takes_silent or state.powers[SIZE, e] > 0):
                total, count, members = total + sample[state.watched[e]], count + 1, members + (e + 1) ** 3
        if count:
            break
    mean = total / max(count, 1)
    group.offset *= timing.fading
    if members != group.members and group.value != 0:
        group.offset = group.value - mean
    if abs(group.offset) < 1e-6:
        group.offset = 0.0
    group.silent_for = group.silent_for + 1 if mean == 0 else 0
    group.value, group.members = mean + group.offset, members
    group.without = 0 if count else group.without + 1
    group.is_good = count > 0 or (group.falls_back and group.without > timing.stored_after)
