"""What MNE's reader of EDF and BDF passes over: rates and units, the pauses of EDF+D, annotations in any encoding."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO, NamedTuple

from spindlecast.base.errors import InputError
from spindlecast.sensors.limits import LOWEST_SFREQ, check_size
from spindlecast.sensors.roles import likely_eeg

_NOTES = ("EDF Annotations", "BDF Annotations")
_LIST = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)\x00")  # of annotations that share a time
Note = tuple[float, float, str]  # onset, duration, text


class EdfHeader(NamedTuple):
    """The lists go by the file's channels. sizes: samples in a record. width: the bytes of a sample."""

    start: datetime | None
    seconds: float
    width: int
    has_pauses: bool
    labels: list[str]
    units: list[str]
    sizes: list[int]


class EdfLayout(NamedTuple):
    """faster: the channels above the EEG's rate, to which MNE would bring all others.

    pauses: the seconds of signal before each, and its length. delay: from the header's time to the first sample.
    """

    faster: list[str]
    pauses: list[tuple[float, float]]
    delay: float


def read_edf_header(path: Path) -> EdfHeader:
    """Raises OSError or ValueError."""
    with path.open("rb") as file:
        top = file.read(256)
        count = max(int(top[252:256]), 0)
        fields = file.read(256 * count)

    def column(before: int, width: int) -> list[str]:
        return [_decoded(fields[before * count + width * n :][:width]).strip("\0 ") for n in range(count)]

    try:
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d?", top[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        start = None
    width, sizes = 3 if top[0] == 0xFF else 2, [int(size) for size in column(216, 8)]
    return EdfHeader(start, float(top[244:252]), width, top[193:197] == b"DF+D", column(0, 16), column(96, 8), sizes)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # against the standard, and common
        return text.decode("latin-1")


def read_edf_layout(path: Path) -> EdfLayout | None:
    """None for a header that cannot be read, which MNE's reader will then complain of."""
    try:
        header = read_edf_header(path)
        signals = [index for index, label in enumerate(header.labels) if label not in _NOTES]
        check_size(len(signals), LOWEST_SFREQ)
        eeg = likely_eeg({header.labels[index]: header.units[index] for index in signals})
        most = max(header.sizes[index] for index in signals if header.labels[index] in eeg or not eeg)
        with path.open("rb") as file:
            pauses = _pauses(file, header, header.seconds / most, path) if header.has_pauses else []
            delay = _record_time(next(_annotation_bytes(file, header), b"")) or 0.0
    except InputError:
        raise
    except (OSError, ValueError, ZeroDivisionError):
        return None
    return EdfLayout([header.labels[index] for index in signals if header.sizes[index] > most], pauses, delay)


def read_edf_annotations(path: Path) -> tuple[datetime | None, list[Note]]:
    """The time of the first sample, and the annotations from then on. Only their own channels are looked at."""
    header, notes, delay = read_edf_header(path), [], None
    with path.open("rb") as file:
        for record in _annotation_bytes(file, header):
            if delay is None:
                is_timed = re.match(rb"[^\x14]*\x14\x14", record)  # else a writer has left the record's time out
                delay = (_record_time(record) or 0.0) if is_timed else 0.0
            notes += [
                (float(onset) - delay, float(duration or 0), _decoded(text))
                for onset, duration, texts in _LIST.findall(record)
                for text in texts.split(b"\x14")
                if text
            ]
    return header.start and header.start + timedelta(seconds=delay or 0.0), notes


def _annotation_bytes(file: BinaryIO, header: EdfHeader) -> Iterator[bytes]:
    """Those of each record."""
    sizes, start = [header.width * size for size in header.sizes], 256 * (len(header.sizes) + 1)
    parts = [(sum(sizes[:index]), sizes[index]) for index, label in enumerate(header.labels) if label in _NOTES]
    length = sum(sizes)
    for record in range((file.seek(0, 2) - start) // length if parts and length > 0 else 0):
        pieces = []
        for offset, size in parts:
            file.seek(start + record * length + offset)
            pieces.append(file.read(size) + b"\0")
        yield b"".join(pieces)


def _record_time(record: bytes) -> float | None:
    onset = re.match(rb"[-+]\d+\.?\d*(?=\x14)", record)
    return onset and float(onset[0])


def _pauses(file: BinaryIO, header: EdfHeader, sample: float, path: Path) -> list[tuple[float, float]]:
    """sample: the seconds of one."""
    pauses, due = [], None
    for number, record in enumerate(_annotation_bytes(file, header)):
        onset = _record_time(record)
        late = None if onset is None else 0.0 if due is None else onset - due
        if onset is None or late is None or late < -sample:
            raise InputError(f"Record {number + 1} of {path} has no time, or one that goes back. Export it again.")
        if late > sample / 2:
            pauses.append((number * header.seconds, late))
        due = (onset if due is None or late > sample / 2 else due) + header.seconds
    return pauses
