"""What the pipeline could judge, and why not."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, kernel
from spindlecast.base.messages import STATE_NAMES, Depth, Message, State
from spindlecast.base.pinned import Pinned

DETECTING, WARMING_UP, BAD_SIGNAL, STAGE_NOT_SEARCHED, GAP, GATE_CLOSED, AROUSAL = range(len(STATE_NAMES))
DEPTHS: tuple[Depth | None, ...] = (None, "light", "deep")


class Conditions(NamedTuple):
    """All that decides the state during one chunk."""

    gap: bool  # whether the chunk stands for lost samples
    stage: Array  # (n_samples,): DETECTING, or the code of the reason why the sleep stage is not searched
    depth: Array  # (n_samples,): an index into DEPTHS
    good: Array  # (n_samples, n_channels)
    valid: Array  # (n_samples, n_sites)
    warm: Array  # (n_samples, n_sites): valid, and with a baseline


class LastSample(NamedTuple):
    """How things stood at the last sample. The arrays of one value are there to be written to."""

    good: Array  # (n_channels,)
    code: Array  # (1,): of the state
    depth: Array  # (1,)
    idle: Array  # (1,): a bit for each modality that was not judged while another was
    ends: Array  # (n_modalities,): where the sites of each end


class StateTracker:
    """Announces each change of state, of depth or of bad channels, and adds up the time in each state.

    n_sites: of each modality.
    """

    def __init__(self, ch_names: Sequence[str], n_sites: Mapping[str, int]) -> None:
        self._ends = np.cumsum(list(n_sites.values()))
        self._modalities = dict(zip(n_sites, np.split(np.arange(self._ends[-1]), self._ends[:-1]), strict=True))
        self._ch_names = np.array(ch_names, object)
        self._last = Pinned(
            LastSample(
                np.ones(len(ch_names), np.bool_),
                code=np.array([-1]),
                depth=np.array([0]),
                idle=np.array([0]),
                ends=self._ends,
            )
        )
        self._totals = dict.fromkeys(STATE_NAMES, 0.0)
        self.current = State(0.0, "warming_up", ())
        self.judged = np.zeros(self._ends[-1], np.int64)  # samples, for each site

    def push(self, times: Array, conditions: Conditions) -> list[Message]:
        """Give a `State` for each change within a chunk."""
        changes = np.empty(len(times), np.int64)
        if not _find_changes(tuple(conditions), self._last, self.judged, changes):
            return []
        messages: list[Message] = []
        for t in np.flatnonzero(changes >= 0):
            time = round(float(times[t]), 6)
            self._totals[self.current.state] += time - self.current.time
            bad_channels = () if conditions.gap else tuple(self._ch_names[~conditions.good[t]])
            idle = [name for name, sites in self._modalities.items() if not conditions.warm[t, sites].any()]
            state, depth = STATE_NAMES[changes[t]], DEPTHS[conditions.depth[t]]
            self.current = State(time, state, bad_channels, depth, tuple(idle) if state == "detecting" else ())
            messages.append(self.current)
        return messages

    def seconds(self, now: float) -> dict[str, float]:
        totals = self._totals | {self.current.state: self._totals[self.current.state] + now - self.current.time}
        return {name: round(total, 3) for name, total in totals.items()}


@kernel()
def _find_changes(conditions: Conditions, pinned: Pinned[LastSample], judged: Array, changes: Array) -> bool:
    """Write to `changes` (n_samples,) the state where anything in a `State` has changed, and else -1.

    Adds the samples that were judged to `judged` (n_sites,). Returns whether anything has changed.
    """
    gap, stage, depth, good, valid, warm = conditions
    last, any_change = pinned.value, False
    for t in range(len(changes)):
        any_valid = any_warm = any_turned = False
        for s in range(len(judged)):
            any_valid |= valid[t, s]
            any_warm |= warm[t, s]
        if stage[t] == DETECTING:
            for s in range(len(judged)):
                judged[s] += warm[t, s]
        for c in range(len(last.good)):
            any_turned |= good[t, c] != last.good[c]
            last.good[c] = good[t, c]

        if gap:
            code = GAP
        elif not any_valid and stage[t] != STAGE_NOT_SEARCHED and stage[t] != AROUSAL:
            code = BAD_SIGNAL
        elif stage[t] != DETECTING:
            code = stage[t]
        else:
            code = DETECTING if any_warm else WARMING_UP
        idle = _idle_modalities(warm[t], last.ends) if code == DETECTING and len(last.ends) > 1 else 0
        has_changed = code != last.code[0] or depth[t] != last.depth[0] or idle != last.idle[0] or any_turned
        changes[t] = code if has_changed else -1
        any_change |= has_changed
        last.code[0], last.depth[0], last.idle[0] = code, depth[t], idle
    return any_change


@helper()
def _idle_modalities(warm: Array, ends: Array) -> int:
    """From one sample's `warm` (n_sites,), a bit for each modality that has no such site."""
    bits = start = 0
    for number in range(len(ends)):
        any_warm = False
        for s in range(start, ends[number]):
            any_warm |= warm[s]
        bits, start = bits | (not any_warm) << number, ends[number]
    return bits
