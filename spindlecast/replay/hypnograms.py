"""Reads scored sleep stages: a stage an epoch, a table with onsets, EDF+ annotations, or XML."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import mne

from spindlecast.errors import InputError, listed
from spindlecast.sensors.choice import Say
from spindlecast.stages import STAGES, UNSCORED, Hypnogram, stage_named
from spindlecast.textfile import Row, find_column, open_text, read_rows, read_whole, to_number

WHAT = "hypnogram"
CODINGS = {
    "yasa": "0=W,1=N1,2=N2,3=N3,4=R,-1=?,-2=?",
    "rk": "0=W,1=N1,2=N2,3=N3,4=N3,5=R,6=?,9=?",
    "dreams": "5=W,4=R,3=N1,2=N2,1=N3,0=N3,-1=?,-2=?,-3=?",
}
Span = tuple[float, float, str]


def parse_codes(text: str | None) -> dict[str, str]:
    """The stage of each code, from "5=W,4=R,..." or the name of a coding."""
    codes = {}
    for pair in CODINGS.get(text.strip().lower(), text).split(",") if text else []:
        code, _, name = pair.partition("=")
        stage = stage_named(name)
        if stage is None or not code.strip():
            raise InputError(
                f"--stage-codes cannot take {pair!r}. Give pairs such as 5=W,2=N2 with the stages "
                f"{', '.join(STAGES)} and {UNSCORED}, or one of {', '.join(CODINGS)}."
            )
        codes[_code(code)] = stage
    return codes


def _code(cell: str) -> str:
    number = to_number(cell)
    return cell.strip().lower() if number is None else f"{number:g}"


def read_hypnogram(
    path: Path, epoch: float, stage_codes: str | None, offset: float = 0.0, say: Say = lambda note: None
) -> Hypnogram:
    """offset: the seconds from the first sample to the hypnogram's beginning."""
    codes = parse_codes(stage_codes)
    if path.suffix.lower() in (".edf", ".bdf", ".fif"):
        spans = _annotated(path, codes)
    elif path.suffix.lower() == ".xml":
        spans = _xml(path)
    else:
        spans = _table(path, epoch, codes or _own_codes(path, say))
    if not spans:
        raise InputError(f"{path} holds no sleep stages. Give a stage such as W or N2 on each line.")
    return Hypnogram((onset + offset, duration, stage) for onset, duration, stage in spans)


def _own_codes(path: Path, say: Say) -> dict[str, str]:
    """What a legend such as "# 0: Wake, 1: N1" says that the numbers mean, or the levels in a BIDS sidecar."""
    with open_text(path, WHAT) as file:
        comments = " ; ".join(line for line in file.read(4096).splitlines() if line.lstrip("\ufeff ").startswith("#"))
    source, pairs = path, re.findall(r"(-?\d+) ?[:=] ?([A-Za-z][\w ]*?)\s*(?=[,;\t]|$)", comments)
    if len(pairs) < 2:
        pairs = []
        for source in (each for folder in path.absolute().parents[:4] for each in sorted(folder.glob("*events.json"))):
            if set(source.stem.split("_")) <= set(path.stem.split("_")):
                with suppress(ValueError, AttributeError, InputError), open_text(source, "sidecar") as file:
                    columns = json.loads(read_whole(file, source)).items()
                    pairs = [pair for name, own in columns if "stage" in name for pair in own.get("Levels", {}).items()]
                break
    codes = {_code(code): stage for code, name in pairs if (stage := stage_named(str(name)))}
    if codes:
        say(f"The stages are numbered as {source.name} says: {', '.join(map('='.join, codes.items()))}.")
    return codes


def read_annotations(path: Path, what: str) -> list[Span]:
    if not path.is_file():
        raise InputError(f"The {what} {path} does not exist. Check the path.")
    try:
        with mne.use_log_level("error"):
            notes = mne.read_annotations(path)
    except Exception as error:
        raise InputError(f"{path} has no annotations that can be read ({error}). Give another {what}.") from error
    return list(zip(notes.onset.tolist(), notes.duration.tolist(), notes.description.tolist(), strict=True))


def _annotated(path: Path, codes: dict[str, str]) -> list[Span]:
    return [
        (onset, duration, stage)
        for onset, duration, text in read_annotations(path, WHAT)
        if (stage := codes.get(_code(text)) or stage_named(text)) and duration > 0
    ]


def _xml(path: Path) -> list[Span]:
    """NSRR's scored events, or Compumedics' list of epochs."""
    with open_text(path, WHAT) as file:
        text = re.sub(r"^\s*<\?xml[^>]*>", "", read_whole(file, path))
    try:
        root = ElementTree.fromstring(text)
        if epochs := root.findall(".//SleepStage"):
            length, codes = float(root.findtext(".//EpochLength", "30")), parse_codes("rk")
            return [(n * length, length, codes.get(_code(each.text or ""), UNSCORED)) for n, each in enumerate(epochs)]
        return [
            (float(event.findtext("Start", "")), float(event.findtext("Duration", "")), stage)
            for event in root.iter("ScoredEvent")
            if (stage := stage_named(event.findtext("EventConcept", "")))
        ]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Give NSRR or Compumedics XML.") from error


def _table(path: Path, epoch: float, codes: dict[str, str]) -> list[Span]:
    def stage_of(cell: str) -> str | None:
        return codes.get(_code(cell)) or stage_named(cell)

    def is_data(cells: list[str]) -> bool:
        # A mistyped first stage must not pass for a title: all others would move by an epoch.
        return len("".join(cells)) <= 3 or any(stage_of(cell) or to_number(cell) is not None for cell in cells)

    rows = list(read_rows(path, WHAT))
    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    header, rows = rows[start - 1][1] if start else [], rows[start:]
    if not rows:
        return []
    named = find_column(header, "stage", "sleep stage", "description", "trial type", "label", "value")
    column = _stage_column(rows, stage_of) if named is None or len(header) < 2 else named
    onsets, durations = find_column(header, "onset", "start"), find_column(header, "duration")
    if len(header) < 2:
        onsets = durations = None
    if column in (onsets, durations):
        raise InputError(f'{path} has no column of stages. Add one with the title "stage".')

    spans = []
    for index, (line, cells) in enumerate(rows):
        cells = cells + [""] * (max(len(header), column + 1) - len(cells))
        stage = stage_of(cells[column])
        if stage is None and to_number(cells[column]) is not None:
            numbers = sorted({_code(own[column]) for _, own in rows if own[column:] and not stage_of(own[column])})
            raise InputError(
                f"{path} numbers its stages ({listed(numbers)}), and scoring systems differ in what the numbers mean. "
                f"Give each with --stage-codes, as in 0=W,1=N1,2=N2,3=N3,4=R, or name a coding: {', '.join(CODINGS)}."
            )
        if stage is None and onsets is not None:
            continue  # a table of events may hold arousals and the like
        if stage is None:
            raise InputError(
                f"Line {line} of {path} has {cells[column][:40]!r}, which is no sleep stage. Use {', '.join(STAGES)} "
                f"or {UNSCORED}, or give its meaning with --stage-codes."
            )
        onset = index * epoch if onsets is None else to_number(cells[onsets])
        duration = epoch if durations is None else to_number(cells[durations])
        if onset is None or duration is None:
            raise InputError(f"Line {line} of {path} lacks its onset or duration. Give both in seconds.")
        spans.append((onset, duration, stage))
    if onsets is None and durations is not None:  # stages that follow one another, each with its own length
        ends = [0.0]
        for _, duration, _ in spans:
            ends.append(ends[-1] + duration)
        spans = [(onset, duration, stage) for onset, (_, duration, stage) in zip(ends, spans, strict=False)]
    return spans


def _stage_column(rows: list[Row], stage_of: Callable[[str], str | None]) -> int:
    """Without a title, the last of the columns that hold the most stages."""
    width = max(len(cells) for _, cells in rows)
    counts = [sum(bool(own[column:] and stage_of(own[column])) for _, own in rows) for column in range(width)]
    filled = [column for column in range(width) if any(own[column:] and own[column] for _, own in rows)]
    return max(filled, key=lambda column: (counts[column], column))
