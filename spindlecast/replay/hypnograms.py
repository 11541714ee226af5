"""Reads scored sleep stages: which rows of a file are stages, and how long each holds."""

import json
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from spindlecast.base.errors import InputError, listed
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import STAGES, UNSCORED, stage_named
from spindlecast.base.textfile import find_column, open_text, read_whole, to_number
from spindlecast.replay.scored.files import read_named
from spindlecast.replay.scored.model import DAY_S, Extent, Row, ScoredTime, aligned, say_passed_over
from spindlecast.replay.scored.tables import NAMES, NOTHING, STARTS, TextTable, read_table, time_columns, timed
from spindlecast.sensors.choice import Say

WHAT = "hypnogram"
CODINGS = {
    "yasa": "0=W,1=N1,2=N2,3=N3,4=R,-1=?,-2=?",
    "rk": "0=W,1=N1,2=N2,3=N3,4=N3,5=R,6=?,9=?",
    "dreams": "5=W,4=R,3=N1,2=N2,1=N3,0=N3,-1=?,-2=?,-3=?",
}
REMEDY = "Give with --hypnogram-offset how many seconds after the first sample it begins"
MARKER_S = 1.0  # stages that are all shorter than this only mark where they begin
StageOf = Callable[[str], str | None]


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
    path: Path,
    epoch: float,
    stage_codes: str | None,
    offset: float | None = None,
    say: Say = lambda note: None,
    recording: Extent | None = None,
) -> Hypnogram:
    """offset: the seconds from the first sample to the hypnogram's beginning. Without it the clocks tell."""
    codes, recording = parse_codes(stage_codes), recording or Extent()

    def stage_of(name: str) -> str | None:
        lights_on = UNSCORED if name == "L" and path.suffix.lower().endswith("annot") else None  # Luna's
        return codes.get(_code(name)) or stage_named(name) or lights_on

    if (scored := read_named(path, WHAT, say)) is None:
        codes = codes or _codes_of_file(path, say)
        scored = _table(path, epoch, stage_of, say)
    else:
        _check_numbers([row.name for row in scored.rows], stage_of, path, is_list=False)
        say_passed_over([row.name for row in scored.rows if not stage_of(row.name)], path, "sleep stages", say)
    rows = [row._replace(name=stage) for row in scored.rows if (stage := stage_of(row.name))]
    if not rows:
        raise InputError(f"{path} holds no sleep stages. Give a stage such as W or N2 on each line.")
    rows = aligned(scored._replace(rows=rows), recording, offset, path, REMEDY, say)
    spans = _spans(sorted(rows, key=lambda row: row.start), epoch, recording.duration, path, say)
    scored_spans = [span for span in spans if span[2] != UNSCORED]
    if clashes := [b[0] for a, b in pairwise(scored_spans) if a[2] != b[2] and b[0] < a[0] + a[1] - 0.5]:
        say(f"{len(clashes)} stage(s) of {path.name} begin within another, first at {clashes[0]:g} s. The later holds.")
    return Hypnogram(spans)


def _spans(
    rows: list[Row], epoch: float, duration: float | None, path: Path, say: Say
) -> list[tuple[float, float, str]]:
    """Rows without a length are either epochs, or the moments at which the stage changes."""
    if any((row.length or 0) >= MARKER_S for row in rows):
        moments = [row.name for row in rows if row.length is None and row.name == UNSCORED]
        say_passed_over(moments, path, "stretches of time", say)
        rows, longest, last = [row for row in rows if row.length or row.name != UNSCORED], DAY_S, epoch
    else:
        rows = [row._replace(length=None) for row in rows]
        steps = Counter(round(b.start - a.start, 2) for a, b in pairwise(rows) if b.start > a.start + 0.01)
        (step, count), *_ = steps.most_common(1) or [(epoch, 0)]
        repeats = any(a.name == b.name for a, b in pairwise(rows))
        if count == steps.total() or (repeats and 2 * count > steps.total()):
            longest, last = 1.5 * step, step
        else:
            longest, last = DAY_S, max((duration or DAY_S) - rows[-1].start, epoch)
            say(f"{path.name} gives no lengths, so each stage holds until the next, and the last to the end.")
    lengths = [*(b.start - a.start for a, b in pairwise(rows)), last]
    spans = [
        (row.start, row.length or (length if length <= longest else last), row.name)
        for row, length in zip(rows, lengths, strict=True)
    ]
    return [span for span in spans if span[1] > 0]


def _codes_of_file(path: Path, say: Say) -> dict[str, str]:
    """What a legend such as "# 0: Wake, 1: N1" says that the numbers mean, or the levels in a BIDS sidecar."""
    with open_text(path, WHAT) as file:
        comments = " ; ".join(line for line in file.read(4096).splitlines() if line.lstrip("\ufeff ").startswith("#"))
    source, pairs = path, re.findall(r"(-?\d+) ?[:=] ?([A-Za-z][\w ]*?)\s*(?=[,;\t]|$)", comments)
    if len(pairs) < 2:
        pairs = []
        for source in (
            sidecar for folder in path.absolute().parents[:4] for sidecar in sorted(folder.glob("*events.json"))
        ):
            if set(source.stem.split("_")) <= set(path.stem.split("_")):
                with suppress(ValueError, AttributeError, InputError), open_text(source, "sidecar") as file:
                    columns = json.loads(read_whole(file, source)).items()
                    pairs = [
                        pair for name, column in columns if "stage" in name for pair in column.get("Levels", {}).items()
                    ]
                break
    codes = {_code(code): stage for code, name in pairs if (stage := stage_named(str(name)))}
    if codes:
        say(f"The stages are numbered as {source.name} says: {', '.join(map('='.join, codes.items()))}.")
    return codes


def _table(path: Path, epoch: float, stage_of: StageOf, say: Say) -> ScoredTime:
    def is_data(cells: list[str]) -> bool:
        # A mistyped first stage must not pass for a title: all others would move by an epoch.
        return len("".join(cells)) <= 3 or any(stage_of(cell) or to_number(cell) is not None for cell in cells)

    table = read_table(path, WHAT, is_data)
    if not table.lines:
        return ScoredTime([])
    column = _stage_column(table, stage_of)
    times, lines = time_columns(table, column), list(zip(table.lines, table.column(column), strict=True))
    _check_numbers(table.column(column), stage_of, path, is_list=times.start is None)
    if times.start is not None:  # such a table may hold arousals and the like
        others = [name or "n/a" for _, name in lines if name.lower() in NOTHING or not stage_of(name)]
        say_passed_over(others, path, "sleep stages", say)
        lines = [(line, name) for line, name in lines if name.lower() not in NOTHING and stage_of(name)]
    for (number, _), name in lines:
        if not stage_of(name):
            raise InputError(
                f"Line {number} of {path} has {name[:40]!r}, which is no sleep stage. Use {', '.join(STAGES)} "
                f"or {UNSCORED}, or give its meaning with --stage-codes."
            )
    return timed(table, times, epoch, lines)


def _check_numbers(names: list[str], stage_of: StageOf, path: Path, is_list: bool) -> None:
    """is_list: every name must be a stage. Elsewhere a few numbers, or large ones, are the codes of triggers."""
    unknown = [name for name in names if not stage_of(name) and to_number(name) is not None]
    small = [name for name in unknown if re.fullmatch(r"-?\d", _code(name))]
    if unknown and (is_list or 10 * len(small) > sum(stage_of(name) in STAGES for name in names)):
        raise InputError(
            f"{path} numbers its stages ({listed(sorted(set(map(_code, unknown))))}), and scoring systems differ in "
            "what the numbers mean. Give each with --stage-codes, as in 0=W,1=N1,2=N2,3=N3,4=R, or name a coding: "
            f"{', '.join(CODINGS)}."
        )


def _stage_column(table: TextTable, stage_of: StageOf) -> int:
    """One with a fitting title that holds stages; or else the last of those that hold the most."""
    columns = [table.column(index) for index in range(table.width)]
    counts = [sum(stage_of(cell) in STAGES for cell in column) for column in columns]
    titled = [index for title in NAMES if (index := find_column(table.titles, title)) is not None]
    # RemLogic's column "Sleep Stage" tells the stage in which an event fell. Its stages are among the events.
    events = find_column(table.titles, "event")
    if events is not None and any(stage_named(cell) in STAGES for cell in columns[events]):
        return events
    if holding := [index for index in titled if counts[index]]:
        return holding[0]
    named = [any(stage_named(cell) in STAGES for cell in column) for column in columns]
    if titled and not any(named):
        return titled[0]
    times = {find_column(table.titles, title) for title in (*STARTS, "duration", "end", "stop")}
    others = [index for index in range(table.width) if index not in times and any(columns[index])]
    if not others:
        raise InputError(f'{table.path} has no column of stages. Add one with the title "stage".')
    return max(others, key=lambda index: (named[index], counts[index], len(set(columns[index])) > 1, index))
