"""Reads scored sleep stages: which rows of a file are stages, and how long each holds."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

from spindlecast.base.errors import InputError, listed
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import STAGES, UNSCORED, stage_named
from spindlecast.base.textfile import find_column, to_number
from spindlecast.replay.scored.exclusions import flag_column, is_set
from spindlecast.replay.scored.files import read_named
from spindlecast.replay.scored.legends import CODINGS, Legend, code_of, legend_of, parse_codes
from spindlecast.replay.scored.model import DAY_S, Extent, Row, ScoredTime, aligned, say_passed_over
from spindlecast.replay.scored.tables import EPOCHS, NAMES, NOTHING, STARTS, TextTable, read_table, time_columns, timed
from spindlecast.sensors.choice import Say

WHAT = "hypnogram"
REMEDY = "Give with --hypnogram-offset how many seconds after the first sample it begins"
MARKER_S = 1.0  # stages that are all shorter than this only mark where they begin
# Luna's epochs with the lights on, and its gaps. Among the events of other programs, these words mean other things.
LUNA_UNSCORED = dict.fromkeys(("l", "light", "lights", "g", "gap"), UNSCORED)
StageOf = Callable[[str], str | None]


def _stage_of(codes: dict[str, str], name: str) -> str | None:
    return codes.get(code_of(name)) or stage_named(name)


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
    scored = read_named(path, WHAT, say)
    scored = _table(path, epoch, codes, say) if scored is None else _annotated(scored, path, codes, say)
    if not scored.rows:
        raise InputError(f"{path} holds no sleep stages. Give a stage such as W or N2 on each line.")
    rows = aligned(scored, recording, offset, path, REMEDY, say)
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


def _annotated(scored: ScoredTime, path: Path, codes: dict[str, str], say: Say) -> ScoredTime:
    """The stages among a file's annotations."""
    stage_of, names = partial(_stage_of, codes), [row.name for row in scored.rows]
    _check_numbers(names, stage_of, path, is_list=False)
    say_passed_over([name for name in names if not stage_of(name)], path, "sleep stages", say)
    return scored._replace(rows=[row._replace(name=stage) for row in scored.rows if (stage := stage_of(row.name))])


def _table(path: Path, epoch: float, codes: dict[str, str], say: Say) -> ScoredTime:
    """The stages of a text file. codes: the user's, which overrule the file's own."""

    def is_data(cells: list[str]) -> bool:
        # A mistyped first stage must not pass for a title: all others would move by an epoch.
        is_stage = any(_stage_of(codes, cell) or to_number(cell) is not None for cell in cells)
        return is_stage or len("".join(cells)) <= 3 or "".join(cells).lower() in LUNA_UNSCORED

    table, excluded = read_table(path, WHAT, is_data, say), set()
    if not table.lines:
        return ScoredTime([])
    if (flags := flag_column(table)) is not None:
        excluded = {number for number, cells in table.lines if is_set(cells[flags])}
        table = table.without(flags)
    legend = Legend(codes) if codes else legend_of(table, say)
    stage_of = partial(_stage_of, legend.codes)
    column = table.titles.index(legend.column) if legend.column else _stage_column(table, stage_of)
    times, lines = time_columns(table, column), list(zip(table.lines, table.column(column), strict=True))
    if times.start is None or path.suffix.lower().endswith("annot"):
        stage_of = partial(_stage_of, LUNA_UNSCORED | legend.codes)
    names = [name for name in table.column(column) if code_of(name) not in legend.events]
    _check_numbers(names, stage_of, path, is_list=times.start is None)
    if times.start is not None:  # such a table may hold arousals and the like
        others = [name or "n/a" for _, name in lines if name.lower() in NOTHING or not stage_of(name)]
        say_passed_over(others, path, "sleep stages", say)
        lines = [(line, name) for line, name in lines if name.lower() not in NOTHING and stage_of(name)]
    staged = []
    for line, name in lines:
        if not (stage := stage_of(name)):
            raise InputError(
                f"Line {line[0]} of {path} has {name[:40]!r}, which is no sleep stage. Use {', '.join(STAGES)} "
                f"or {UNSCORED}, or give its meaning with --stage-codes."
            )
        staged.append((line, UNSCORED if line[0] in excluded else stage))
    if flags is not None and (count := sum(line[0] in excluded for line, _ in staged)):
        say(f"Column {flags + 1} of {path.name} excludes {count} epoch(s). They are not searched.")
    return timed(table, times, epoch, staged)


def _check_numbers(names: list[str], stage_of: StageOf, path: Path, is_list: bool) -> None:
    """is_list: every name must be a stage. Elsewhere a few numbers, or large ones, are the codes of triggers."""
    unknown = [name for name in names if not stage_of(name) and to_number(name) is not None]
    small = [name for name in unknown if re.fullmatch(r"-?\d", code_of(name))]
    if unknown and (is_list or 10 * len(small) > sum(stage_of(name) in STAGES for name in names)):
        raise InputError(
            f"{path} numbers its stages ({listed(sorted(set(map(code_of, unknown))))}), and scoring systems differ in "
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
    times = {find_column(table.titles, title) for title in (*STARTS, *EPOCHS, "duration", "end", "stop")}
    others = [index for index in range(table.width) if index not in times and any(columns[index])]
    if not others:
        raise InputError(f'{table.path} has no column of stages. Add one with the title "stage".')
    return max(others, key=lambda index: (named[index], counts[index], len(set(columns[index])) > 1, index))
