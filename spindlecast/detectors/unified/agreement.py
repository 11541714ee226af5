"""Keeps an event and the spindle at its strongest site in step: in one band, and the spindle as long as the event.

They are measured at different moments, and on different stretches. The one that is decided first prevails.
"""

from typing import NamedTuple

from spindlecast.detectors.measures import MeasuredSpindle
from spindlecast.detectors.span import Span
from spindlecast.detectors.unified.tracks import APART_HZ, TrackChange
from spindlecast.preprocessing.grid import MEMORY_S

SAME_PEAK_S = 0.25


class DecidedEvent(NamedTuple):
    change: TrackChange
    span: Span


class Agreement:
    def __init__(self, sfreq: float) -> None:
        self._near, self._memory = SAME_PEAK_S * sfreq, MEMORY_S * sfreq
        self._spindles: list[MeasuredSpindle] = []
        self._events: list[DecidedEvent] = []

    def note(self, spindles: list[MeasuredSpindle]) -> None:
        """Before the events that were decided in the same stretch."""
        if spindles:
            oldest = spindles[0].now - self._memory
            self._spindles = [spindle for spindle in self._spindles if spindle.now > oldest] + spindles

    def for_event(self, change: TrackChange, span: Span) -> Span:
        for spindle in self._spindles:
            is_earlier = spindle.site == change.site and spindle.now <= change.now
            if is_earlier and self._are_one(spindle, change, span.frequency):
                span = span._replace(frequency=spindle.frequency)
        self._events = [event for event in self._events if event.change.now > change.now - self._memory]
        self._events.append(DecidedEvent(change, span))
        return span

    def for_spindle(self, spindle: MeasuredSpindle) -> MeasuredSpindle:
        for change, span in self._events:
            if spindle.site == change.site and spindle.began <= change.peak and change.now < spindle.now:
                hz = span.frequency if self._are_one(spindle, change, span.frequency) else spindle.frequency
                start = min(spindle.start, max(span.start, spindle.began))
                spindle = spindle._replace(start=start, frequency=hz)
        return spindle

    def _are_one(self, spindle: MeasuredSpindle, change: TrackChange, hz: float) -> bool:
        """A burst that holds a slow and a fast spindle is that of the one at its peak."""
        is_alike = spindle.start <= change.peak <= spindle.stop and abs(spindle.frequency - hz) < APART_HZ
        return is_alike or abs(spindle.peak - change.peak) <= self._near
