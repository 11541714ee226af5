"""Which recordings there are: files, run folders, a table or a folder of them, or a BIDS folder."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from spindlecast.base.errors import InputError, listed
from spindlecast.base.textfile import find_column, from_text, is_total, read_rows, say_total
from spindlecast.config.options import is_auto
from spindlecast.readers.recognition import recognise
from spindlecast.replay.bids import events_of, is_bids
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.record import is_run
from spindlecast.sensors.choice import Say

TEXT_SUFFIXES = (".tsv", ".csv", ".txt")
NO_SIGNAL = re.compile(r"hypnogram|[-_](annot|ave|bem|cov|epo|eve|fwd|inv|proj|src|trans)\.fif", re.IGNORECASE)
TITLES = {
    "file": ("file", "filename", "path", "recording"),
    "subject": ("subject", "participant", "sub"),
    "session": ("session", "ses", "nap", "night"),
    "hypnogram": ("hypnogram", "stages"),
    "marks": ("marks",),
    "head": ("head",),
}


@dataclass(frozen=True)
class CohortRecording:
    file: Path
    subject: str
    session: str = ""
    hypnogram: Path | None = None
    marks: Path | None = None
    head: Path | None = None


def find_recordings(
    paths: Sequence[Path], stage_codes: str | None = None, say: Say = lambda note: None
) -> list[CohortRecording]:
    """A file without sub-LABEL in its name is a subject of its own."""
    entries = []
    for path in (given.absolute() for given in paths):
        if path.is_dir() and not recognise(path) and not is_run(path):
            is_dataset = any(folder.is_dir() and not is_run(folder) for folder in path.glob("sub-*"))
            entries += _bids(path, stage_codes, say) if is_dataset else _folder(path, say)
        else:
            entries += (_table(path, say) if path.suffix.lower() in TEXT_SUFFIXES and path.is_file() else None) or [
                _named(_whole(path))
            ]
    unique: dict[Path, CohortRecording] = {}
    for entry in entries:
        if unique.setdefault(entry.file.resolve(), entry) != entry:
            raise InputError(f"{entry.file} is listed twice, in different ways. List each recording once.")
    return list(unique.values())


def _whole(path: Path) -> Path:
    """The recording that a file such as BrainVision's .eeg is a part of, so that it is not replayed twice."""
    found = recognise(path)
    return found.path if found and not path.is_dir() else path


def _named(path: Path, hypnogram: Path | None = None) -> CohortRecording:
    subject, session = (re.search(rf"(?:^|_){key}-([A-Za-z0-9]+)", path.name) for key in ("sub", "ses"))
    return CohortRecording(path, subject[1] if subject else str(path), session[1] if session else "", hypnogram)


def _folder(folder: Path, say: Say) -> list[CohortRecording]:
    """The recordings that lie directly in it; or else its runs, which beside them may be their replays.

    A text file may be anything, and so must be named.
    """
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder} cannot be read ({error.strerror}). Give a readable folder.") from None
    found = [path for path in paths if recognise(path) or path.suffix.lower() == ".xdf"]
    found = [path for path in found if not NO_SIGNAL.search(path.name)] or [path for path in paths if is_run(path)]
    firsts = {path: path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name)) for path in found}  # MNE reads on
    wholes = dict.fromkeys(_whole(first if first in firsts else path) for path, first in firsts.items())
    entries = [_named(path) for path in wholes]
    if not entries:
        raise InputError(
            f"{folder} holds no recordings, also none as BIDS has them (sub-*/eeg/sub-*_eeg.edf). Name the files."
        )
    if others := [path.name for path in paths if path not in firsts]:
        say(
            f"Passed over in {folder.name}: {listed(others, 6)}. To use hypnograms, list them in a table of recordings."
        )
    return entries


def _bids(folder: Path, stage_codes: str | None, say: Say) -> list[CohortRecording]:
    entries = []
    for path in sorted(file for depth in ("sub-*/*/sub-*", "sub-*/ses-*/*/sub-*") for file in folder.glob(depth)):
        later_split = re.search(r"_split-(?!0*1_)", path.name)  # MNE reads on from the first
        if (
            is_bids(path)
            and (recognise(path) or path.suffix.lower() == ".xdf")
            and _whole(path) == path
            and not later_split
            and not re.search("sub-emptyroom|_acq-(crosstalk|calibration)", path.name)
        ):
            stages = events_of(path)
            try:
                if stages:
                    read_hypnogram(stages, 30.0, stage_codes, 0.0)
            except InputError as error:
                say(f"An events file is passed over. {error}")
                stages = None
            entries.append(_named(path, stages))
    if not entries:
        raise InputError(f"{folder} holds no BIDS recordings (sub-*/eeg/sub-*_eeg.edf and the like). Name the files.")
    return entries


def _table(path: Path, say: Say) -> list[CohortRecording] | None:
    """None for a text file that is no list of recordings, and so may be a signal."""
    try:
        with closing(read_rows(path, "table of recordings")) as reader:
            first = (cells for _, cells in islice(reader, 5))
            header = next((cells for cells in first if find_column(cells, *TITLES["file"]) is not None), None)
            rows = list(reader) if header else []
    except InputError:
        return None
    if header is None:
        return None
    columns = {name: find_column(header, *titles) for name, titles in TITLES.items()}
    entries = []
    for line, row in rows:
        cells = {
            name: from_text(row[index].strip())
            for name, index in columns.items()
            if index is not None and index < len(row)
        }
        cells = {name: text for name, text in cells.items() if text.lower() not in ("", "n/a")}
        if is_auto(cells.get("hypnogram"), path.parent):
            del cells["hypnogram"]
        if is_total(row) and not ("file" in cells and (path.parent / Path(cells["file"]).expanduser()).exists()):
            say_total((line, row), path, say)
        elif "file" in cells:
            files = {
                name: path.parent / Path(cells[name]).expanduser()
                for name in ("file", "hypnogram", "marks", "head")
                if name in cells
            }
            named = _named(files.pop("file"))
            entries.append(
                CohortRecording(
                    named.file, cells.get("subject", named.subject), cells.get("session", named.session), **files
                )
            )
    if not entries:
        raise InputError(f"{path} lists no recording. Give one on each line below its header.")
    return entries
