"""What the pipeline could judge, and why not."""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.compiled import njit
from spindlecast.base.messages import STATE_NAMES, Depth, Message, State

DETECTING, WARMING_UP, BAD_SIGNAL, STAGE_NOT_SEARCHED, GAP, GATE_CLOSED, AROUSAL = range(len(STATE_NAMES))
DEPTHS: tuple[Depth | None, ...] = (None, "light", "deep")


class StateTracker:
    """Announces each change of state, of depth or of bad channels, and adds up the time in each state."""

    def __init__(self, ch_names: Sequence[str], n_sites: int) -> None:
        self._ch_names = np.array(ch_names, object)
        self._good = np.ones(len(ch_names), np.bool_)
        self._code = np.array([-1, 0])  # of the state, and of the depth
        self._totals = dict.fromkeys(STATE_NAMES, 0.0)
        self.current = State(0.0, "warming_up", ())
        self.judged = np.zeros(n_sites, np.int64)  # samples, for each site

    def push(
        self, times: Array, gap: bool, stage: Array, depth: Array, good: Array, valid: Array, warm: Array
    ) -> list[Message]:
        """stage, depth: what `Staging.push` gave. warm: valid, and with a baseline."""
        changes = np.empty(len(times), np.int64)
        if not _changes(gap, stage, depth, good, valid, warm, self._good, self._code, self.judged, changes):
            return []
        messages: list[Message] = []
        for t in np.flatnonzero(changes >= 0):
            time = round(float(times[t]), 6)
            self._totals[self.current.state] += time - self.current.time
            bad_channels = () if gap else tuple(self._ch_names[~good[t]])
            self.current = State(time, STATE_NAMES[changes[t]], bad_channels, DEPTHS[depth[t]])
            messages.append(self.current)
        return messages

    def seconds(self, now: float) -> dict[str, float]:
        totals = self._totals | {self.current.state: self._totals[self.current.state] + now - self.current.time}
        return {name: round(total, 3) for name, total in totals.items()}


@njit(cache=True, nogil=True)
def _changes(
    gap: bool, stage: Array, depth: Array, good: Array, valid: Array, warm: Array, was_good: Array, was: Array,
    judged: Array, changes: Array,
) -> bool:  # fmt: skip
    """Write each sample's state where it, the depth or the bad channels have changed, and -1 elsewhere."""
    any_change = False
    for t in range(len(changes)):
        any_valid = any_warm = turned = False
        for s in range(len(judged)):
            any_valid, any_warm = any_valid | valid[t, s], any_warm | warm[t, s]
        for s in range(len(judged) if stage[t] == DETECTING else 0):
            judged[s] += warm[t, s]
        for c in range(len(was_good)):
            turned |= good[t, c] != was_good[c]
            was_good[c] = good[t, c]
        if gap:
            code = GAP
        elif not any_valid and stage[t] != STAGE_NOT_SEARCHED and stage[t] != AROUSAL:
            code = BAD_SIGNAL
        elif stage[t] != DETECTING:
            code = stage[t]
        else:
            code = DETECTING if any_warm else WARMING_UP
        changes[t] = code if code != was[0] or depth[t] != was[1] or turned else -1
        any_change |= changes[t] >= 0
        was[0], was[1] = code, depth[t]
    return any_change
