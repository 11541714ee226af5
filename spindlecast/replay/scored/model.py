"""Scored time, whatever file it came from, and its alignment with a recording."""

import math
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta, timezone
from pathlib import Path
from typing import Any, NamedTuple

from spindlecast.base.errors import InputError, listed
from spindlecast.sensors.choice import Say

DAY_S = 86400.0
NO_START = {datetime(year, 1, 1) for year in (1970, 1985, 2000)}  # what writers put where they have none
NEAR_MIDNIGHT_S = 3600.0  # for a recording that begins so near to it, 00:00:00 may be either clock


class Row(NamedTuple):
    start: float  # seconds from the origin
    length: float | None  # None where the file gives none
    name: str
    line: int = 0  # for messages


class Origin(NamedTuple):
    """The wall clock at a file's time 0."""

    second: float  # of the day
    dates: tuple[date, ...] = ()  # those that it may mean: 01/02 has two readings
    is_needed: bool = False  # the rows have nothing but the wall clock, so they mean nothing without it
    zone: float | None = None  # the seconds by which that clock is ahead of UTC, if the file says
    is_mne: bool = False  # the file is in a form of MNE's, which writes UTC without saying so


class ScoredTime(NamedTuple):
    """origin: None if the rows count from the recording's first sample."""

    rows: list[Row]
    origin: Origin | None = None


class Extent(NamedTuple):
    """Of a recording. start: the lab's clock at its first sample, with its zone if that is known. duration: seconds."""

    start: datetime | None = None
    duration: float | None = None


def extent_of_run(description: dict[str, Any]) -> Extent:
    """Of the recording that a run has read. description: its run.json."""
    try:
        return Extent(datetime.fromisoformat(description["input"]["start"]))
    except (KeyError, TypeError, ValueError):
        return Extent()


def known(moment: datetime | None) -> datetime | None:
    """None for a placeholder."""
    return None if moment is None or moment.replace(tzinfo=None, microsecond=0) in NO_START else moment


def origin_at(moment: datetime | None) -> Origin | None:
    if (moment := known(moment)) is None:
        return None
    zone = moment.utcoffset()
    return Origin(_second_of(moment), (moment.date(),), zone=None if zone is None else zone.total_seconds())


def aligned(
    scored: ScoredTime, recording: Extent, offset: float | None, path: Path, remedy: str, say: Say
) -> list[Row]:
    """The rows in seconds from the recording's first sample.

    offset: the user's word for the seconds from that sample to the file's time 0, which overrules both clocks.
    remedy: what the user can do if the clocks do not settle it.
    """
    if offset is not None or scored.origin is None or not scored.rows:
        shift = offset or 0.0
        if shift:
            say(f"{path.name} is taken to begin {_apart(shift)} the first sample, as was given.")
    else:
        shift = _shift(scored.rows, scored.origin, recording, path, remedy, say)
    return [row._replace(start=round(row.start + shift, 6)) for row in scored.rows]


def say_passed_over(names: list[str], path: Path, wanted: str, say: Say) -> None:
    if names:
        counts = listed([f"{name[:40]} ({count})" for name, count in Counter(names).most_common()], 8)
        say(f"Passed over in {path.name}, as they are no {wanted}: {counts}.")


def _shift(rows: list[Row], origin: Origin, recording: Extent, path: Path, remedy: str, say: Say) -> float:
    start, begins = _by_clock_of(origin, rows, recording), _clock(origin.second)
    if origin.zone is not None and not origin.is_mne and recording.start and recording.start.tzinfo is None:
        say(f"The recording names no time zone, and is taken to have that of the first time in {path.name}.")
    by_clock = None if start is None else (origin.second - _second_of(start) + DAY_S / 2) % DAY_S - DAY_S / 2
    if origin.is_needed and origin.second == 0 and not origin.dates and by_clock != 0:
        if by_clock is not None and abs(by_clock) <= NEAR_MIDNIGHT_S:
            raise InputError(f"{path} begins at {begins}, which may be midnight or the recording's start. {remedy}.")
        say(f"The times of {path.name} begin at {begins}, and are taken to count from the first sample.")
        return 0.0
    if start is None or by_clock is None:
        if origin.is_needed:
            raise InputError(
                f"{path} has times of day from {begins} on, and the recording has no start time. {remedy}."
            )
        say(f"{path.name} is taken to begin with the first sample, since the recording has no start time.")
        return 0.0

    first, last = min(row.start for row in rows), max(row.start + (row.length or 1.0) for row in rows)
    duration = recording.duration or DAY_S / 2

    def overlap(shift: float) -> float:
        return round(min(last + shift, duration) - max(first + shift, 0.0))

    by_date = [(datetime.combine(day, time()) - start).total_seconds() + origin.second for day in origin.dates]
    days = range(-math.ceil(last / DAY_S), math.ceil(duration / DAY_S) + 1)
    shifts = [shift for shift in by_date if overlap(shift) > 0] or [by_clock + DAY_S * day for day in days]
    shift, *others = sorted(set(shifts), key=overlap, reverse=True)
    if overlap(shift) <= 0 or any(overlap(other) == overlap(shift) for other in others):
        cause = "lies outside" if overlap(shift) <= 0 else "fits several days of"
        raise InputError(
            f"{path} begins at {begins}, and so {cause} the recording, which begins at {start:%H:%M:%S}. {remedy}."
        )
    other_day = " Its date is not the recording's, and is not heeded." if by_date and shift not in by_date else ""
    if abs(shift) >= 0.001 or other_day or origin.is_needed:
        say(f"{path.name} begins at {begins}, {_apart(shift)} the first sample, and is placed by that.{other_day}")
    return shift


def _by_clock_of(origin: Origin, rows: list[Row], recording: Extent) -> datetime | None:
    """The recording's start as the file's clock would show it."""
    start = recording.start
    if start is None or start.tzinfo is None:
        return start
    if origin.zone is not None:
        return start.astimezone(timezone(timedelta(seconds=origin.zone))).replace(tzinfo=None)

    def n_within(reading: datetime) -> int:
        shift = origin.second - _second_of(reading) + 1  # with a second's grace
        return sum((row.start + shift) % DAY_S <= (recording.duration or DAY_S / 2) + 1 for row in rows)

    local, universal = start.replace(tzinfo=None), start.astimezone(UTC).replace(tzinfo=None)
    return max(universal, local, key=n_within) if origin.is_mne else local


def _second_of(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - datetime.combine(moment.date(), time())).total_seconds()


def _clock(second: float) -> str:
    return f"{int(second // 3600 % 24):02}:{int(second // 60 % 60):02}:{int(second % 60):02}"


def _apart(shift: float) -> str:
    return f"{abs(round(shift, 3)):g} s {'before' if shift < 0 else 'after'}"
