"""What MNE's reader of EDF and BDF passes over: the pauses of EDF+D, and which channels it has to resample."""

import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

from spindlecast.errors import InputError
from spindlecast.sensors.limits import LOWEST_SFREQ, check_size
from spindlecast.sensors.names import electrode_of, is_not_brain


class EdfLayout(NamedTuple):
    """faster: the channels above the EEG's rate, to which MNE would bring all others. mixed: some are below it.

    pauses: the seconds of signal before each, and its length.
    """

    faster: list[str]
    mixed: bool
    pauses: list[tuple[float, float]]


def read_edf_layout(path: Path) -> EdfLayout | None:
    """None for a header that cannot be read, which MNE's reader will then complain of."""
    try:
        with path.open("rb") as file:
            return _layout(file, path)
    except InputError:
        raise
    except (OSError, ValueError, ZeroDivisionError):
        return None


def _layout(file: BinaryIO, path: Path) -> EdfLayout:
    header = file.read(256)
    seconds, count, width = float(header[244:252]), max(int(header[252:256]), 0), 3 if header[0] == 0xFF else 2
    fields = file.read(256 * count)
    labels = [fields[16 * n : 16 * n + 16].decode("latin-1").strip() for n in range(count)]
    sizes = [int(fields[216 * count + 8 * n :][:8]) for n in range(count)]
    notes = [n for n, label in enumerate(labels) if label in ("EDF Annotations", "BDF Annotations")]
    signals = [(label, size) for n, (label, size) in enumerate(zip(labels, sizes, strict=True)) if n not in notes]
    check_size(len(signals), LOWEST_SFREQ)
    brain = [(label, size) for label, size in signals if not is_not_brain(label)] or signals
    most = max([size for label, size in brain if electrode_of(label)] or [size for _, size in brain])
    layout = EdfLayout([label for label, size in signals if size > most], min(size for _, size in signals) < most, [])
    if not (header[193:197] == b"DF+D" and notes):
        return layout

    start, length, due = 256 * (count + 1), width * sum(sizes), None
    for record in range((path.stat().st_size - start) // length):
        file.seek(start + record * length + width * sum(sizes[: notes[0]]))
        onset = re.match(rb"[-+]\d+\.?\d*(?=\x14)", file.read(40))
        late = None if onset is None else 0.0 if due is None else float(onset[0]) - due
        if onset is None or late is None or late < -seconds / most:
            raise InputError(f"Record {record + 1} of {path} has no time, or one that goes back. Export it again.")
        if late > seconds / most / 2:
            layout.pauses.append((record * seconds, late))
        due = (float(onset[0]) if due is None or late > seconds / most / 2 else due) + seconds
    return layout
