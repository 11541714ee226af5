"""Times of day as scoring software writes them, with or without a date."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple

import mne

from spindlecast.replay.scored.model import DAY_S, known

FARTHEST_ZONE_H = 14
_WORDY_DATE = r"(?:\d\d?[-. ]+[^\W\d]{3,}\.?|[^\W\d]{3,}\.? \d\d?,?)[- ]\d{2,4}[ ,]+"  # which day it is, is not read
_DATE = rf"(?:(\d{{1,4}})[-./](\d\d?)[-./](\d{{2,4}})[-T ,]+|d\d+-|{_WORDY_DATE})?"
_TIME = r"(\d{1,3})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|\.(\d\d)\.(\d\d(?:[.,]\d+)?))"
_ZONE = r" ?(z|utc|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?"
_MOMENT = re.compile(rf"{_DATE}{_TIME}\s*([ap])?(?:\.?m\.?)?{_ZONE}", re.IGNORECASE)


class Moment(NamedTuple):
    second: float  # of the day; past a day's length where the hours go on counting
    dates: tuple[date, ...]  # that it may mean
    has_seconds: bool
    zone: float | None = None  # the seconds by which its clock is ahead of UTC


def moment_of(cell: str) -> Moment | None:
    """From "23:58:30", "11:58:30 PM", "23.58.30", "30.05.2024 23:58:30,000" or ISO 8601."""
    parts = _MOMENT.fullmatch(cell.strip())
    if parts is None:
        return None
    hour, minute, second = int(parts[4]), int(parts[5] or parts[7]), parts[6] or parts[8]
    if parts[9]:
        hour = hour % 12 + 12 * (parts[9].lower() == "p")
    seconds = float((second or "0").replace(",", "."))
    if minute > 59 or seconds >= 61:
        return None
    dates, zone = _dates(*parts.groups()[:3]), parts[10] or ""
    if second is None and not dates:  # "22:00-22:30" is a stretch of time
        zone = ""
    return Moment(3600 * hour + 60 * minute + seconds, dates, second is not None, zone_of(zone))


def zone_of(text: str) -> float | None:
    """The seconds ahead of UTC, from "Z", "+01:00" or "-0330"."""
    if text.lower() in ("z", "utc"):
        return 0.0
    parts = re.search(r"([-+])(\d\d?):?(\d\d)?$", text.strip())
    if parts is None or int(parts[2]) > FARTHEST_ZONE_H:
        return None
    return (3600.0 * int(parts[2]) + 60 * int(parts[3] or 0)) * (-1 if parts[1] == "-" else 1)


def start_of(info: mne.Info, first_time: float) -> datetime | None:
    """The lab's clock at a raw's first sample. It has a zone only where the info gives one.

    MNE calls every start UTC, but most formats hold the lab's time, which it passes on unchanged.
    """
    start, zone = known(info["meas_date"]), zone_of(info.get("utc_offset") or "")
    if start is None:
        return None
    start += timedelta(seconds=first_time)
    return start.replace(tzinfo=None) if zone is None else start.astimezone(timezone(timedelta(seconds=zone)))


def _dates(first: str | None, second: str, third: str) -> tuple[date, ...]:
    if first is None:
        return ()
    a, b, c = int(first), int(second), int(third)
    year = c if c > 99 else c + (1900 if c >= 70 else 2000)
    dates = []
    for reading in [(a, b, c)] if len(first) == 4 else [(year, b, a), (year, a, b)]:
        with suppress(ValueError):
            dates.append(date(*reading))
    return tuple(dict.fromkeys(dates))


def nearest(second: float, beside: float) -> float:
    """The time of day `second` on the day that brings it nearest to `beside`, which is how midnight is passed."""
    return second + DAY_S * round((beside - second) / DAY_S)
