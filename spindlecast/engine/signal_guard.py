"""What the signal's own faults mean for the triggers and the rows: spikes, a lost reference, a stimulus's artefact."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.findings import Tell
from spindlecast.base.messages import Event, Message, Refusal, SlowWave, Spindle, Trigger
from spindlecast.engine.locating import Unlocated, amended
from spindlecast.preprocessing.conveyor import Bundle
from spindlecast.preprocessing.spikes import SpikeWatch
from spindlecast.preprocessing.timeline import Timeline
from spindlecast.sleep.searched import Searched
from spindlecast.stimulation.protocol import Protocol

# After a spike: for so long it rings in the spindle band, and for so long its wave may pass for a slow one.
RINGS_S, WAVE_S = 0.6, 1.5
AT_PEAK_S = 0.3  # a spindle whose peak lies so near a spike is that spike's ringing


class SignalGuard:
    """sensors, is_referenced: the preprocessor's buffers, and ch_names their columns. sees_spikes: whether to look.

    stations: they come before any trigger is decided.
    """

    def __init__(
        self, ch_names: Sequence[str], sensors: Bundle, is_referenced: Array | None, searched: Searched,
        timeline: Timeline, protocol: Protocol | None, sees_spikes: bool, tell: Tell,
    ) -> None:  # fmt: skip
        self._timeline, self._protocol, self._is_referenced = timeline, protocol, is_referenced
        self._needs_sign = protocol is not None and (protocol.has_phase or protocol.rhythm == "slow_wave")
        self._columns = {name: column for column, name in enumerate(ch_names)}
        self._spikes: SpikeWatch | None = None
        if sees_spikes:
            self._spikes = SpikeWatch(sensors, ch_names, searched.now, searched.times, timeline.sfreq, RINGS_S, tell)
        self.stations = [self._spikes.station] if self._spikes else []
        self._artefacts: deque[tuple[float, float]] = deque(maxlen=64)  # the start and end of the last

    def refusal(self, site: str, t: int, now: int) -> Refusal | None:
        """Why the signal forbids a trigger at a site, at the present piece's row `t`, which is the sample `now`."""
        assert self._protocol is not None
        after = WAVE_S if self._protocol.rhythm == "slow_wave" else RINGS_S
        if self._has_spike(site, now - round(after * self._timeline.sfreq), now):
            return "spike"
        return "no_reference" if self.lacks_reference([site], t) else None

    def lacks_reference(self, sites: Sequence[str], t: int) -> bool:
        """Whether a trigger at any of these sites needs a reference that the row `t` does not have."""
        is_as_stored = self._is_referenced is not None and not self._is_referenced[t]
        return is_as_stored and self._needs_sign and self._columns.keys() >= set(sites)

    def note_triggers(self, rows: Sequence[Message]) -> None:
        """A sham counts as a stimulus does, so that no row tells the two apart."""
        for row in rows:
            if isinstance(row, Trigger) and row.status in ("sent", "sham") and self._protocol and self._protocol.blank:
                start = row.stimulate_at + self._protocol.amplifier_delay
                self._artefacts.append((start, start + self._protocol.blank))

    def checked(self, rows: Sequence[Message | Unlocated]) -> list[Message | Unlocated]:
        """Without the rows that a spike has made, and with `in_artefact` set."""
        kept: list[Message | Unlocated] = []
        for row in rows:
            found = row.event if isinstance(row, Unlocated) else row
            if not isinstance(found, Spindle | Event | SlowWave):
                kept.append(row)
            elif not self._is_spike(found):
                kept.append(_marked(row) if self._is_in_artefact(found) else row)
        return kept

    def _is_in_artefact(self, row: Spindle | Event | SlowWave) -> bool:
        if not self._artefacts:
            return False
        start, end = (row.onset, row.onset + row.duration) if isinstance(row, Spindle) else (row.start, row.end)
        assert start is not None and end is not None
        end = min(end, row.time)
        return any(start < last and first < end for first, last in self._artefacts)

    def _is_spike(self, row: Spindle | Event | SlowWave) -> bool:
        if not (self._spikes and self._spikes.has_shown(self._timeline.kept)):
            return False
        sample, now = self._timeline.sample, self._timeline.sample(row.time)
        if isinstance(row, SlowWave):
            first, last = row.start - AT_PEAK_S, row.peak
        else:
            first, last = row.peak - AT_PEAK_S, row.peak + AT_PEAK_S
        return self._spikes.has_shown(now) and self._has_spike(row.site, sample(first), min(sample(last), now))

    def _has_spike(self, site: str | None, first: int, last: int) -> bool:
        """A region mixes all sensors, so a spike at any of them counts for it."""
        if self._spikes is None or last < max(first, 0):
            return False
        spiking = self._spikes.spiking(first, last)
        return bool(spiking[self._columns[site]] if site in self._columns else np.any(spiking))


def _marked(row: Message | Unlocated) -> Message | Unlocated:
    if isinstance(row, Spindle | SlowWave):
        return replace(row, in_artefact=True)
    return amended(row, lambda event: replace(event, in_artefact=True))
