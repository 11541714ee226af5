"""The column by which a scorer excludes epochs, as SleepTrip and SpiSOP write it after the stage."""

from collections.abc import Callable
from itertools import pairwise

from spindlecast.base.stages import stage_named
from spindlecast.base.textfile import find_column, to_number
from spindlecast.replay.scored.tables import TextTable

TITLES = ("excluded", "exclude", "exclusion", "rejected", "reject", "artifact", "artefact", "artefakt", "flag")
YES, NO = ("true", "yes", "y", "x", "wahr", "ja"), ("false", "no", "n", "falsch", "nein", "", "n/a")
HIGHEST_CODE = 10  # of a stage or a flag


def flag_column(table: TextTable) -> int | None:
    """By its title. In a table without titles, it follows a column of stages and holds small numbers with a 0."""
    if table.titles:
        index = find_column(table.titles, *TITLES)
        return index if index is not None and _are_mostly(_is_flag, table.column(index)) else None
    return next((index for index in range(1, table.width) if _follows_stages(table, index)), None)


def is_set(flag: str) -> bool:
    return flag.lower() in YES or (to_number(flag) or 0) > 0


def _is_flag(cell: str) -> bool:
    return cell.lower() in YES + NO or to_number(cell) in range(HIGHEST_CODE + 1)


def _is_stage(cell: str) -> bool:
    return to_number(cell) in range(-3, HIGHEST_CODE) or stage_named(cell) is not None


def _are_mostly(fits: Callable[[str], bool], cells: list[str]) -> bool:
    """A damaged cell must not change what a whole column is taken for."""
    return sum(map(fits, cells)) >= 0.8 * len(cells)


def _follows_stages(table: TextTable, index: int) -> bool:
    stages, flags = table.column(index - 1), table.column(index)
    if not (_are_mostly(_is_stage, stages) and _are_mostly(_is_flag, flags)) or all(map(is_set, flags)):
        return False
    numbers = [number for cell in stages if (number := to_number(cell)) is not None]
    is_binary = all((to_number(flag) or 0) <= 1 for flag in flags)
    if 2 * len(numbers) < len(stages):  # names, which may be followed by each one's number
        is_numbering = len(set(zip(stages, flags, strict=True))) == len(set(stages)) == len(set(flags)) > 1
        return not is_numbering or (is_binary and len(set(stages)) == 2)
    if len(set(numbers)) == 1:  # a nap in one stage, or else an epoch's length or a subject's number before the stage
        return index == 1 and is_binary
    return not all(a < b for a, b in pairwise(numbers))  # those count the epochs
