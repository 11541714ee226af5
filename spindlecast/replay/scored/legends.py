"""What the numbers of a hypnogram mean: the user's word, a legend in the file, or the levels of a BIDS sidecar."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from spindlecast.base.errors import InputError
from spindlecast.base.stages import STAGES, UNSCORED, stage_named
from spindlecast.base.textfile import to_number
from spindlecast.replay.scored.tables import TextTable
from spindlecast.sensors.choice import Say
from spindlecast.sensors.sidecars import inherited, read_fields

CODINGS = {
    "yasa": "0=W,1=N1,2=N2,3=N3,4=R,-1=?,-2=?",
    "rk": "0=W,1=N1,2=N2,3=N3,4=N3,5=R,6=?,8=?,9=?,-1=?",
    "dreams": "5=W,4=R,3=N1,2=N2,1=N3,0=N3,-1=?,-2=?,-3=?",
}
_ABOUT_SLEEP = re.compile(r"sleep|stage|wake|\bn?rem\b|\b[ns]\d\b|schlaf|stadium", re.IGNORECASE)


class Legend(NamedTuple):
    codes: dict[str, str]  # the stage of each
    column: str | None = None  # the title of the one that it is for
    events: frozenset[str] = frozenset()  # the codes that are known to be no stages


def code_of(cell: str) -> str:
    number = to_number(cell)
    return cell.strip().lower() if number is None else f"{number:g}"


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
        codes[code_of(code)] = stage
    return codes


def legend_of(table: TextTable, say: Say) -> Legend:
    """From a comment such as "# 0: Wake, 1: N1", or else from an events.json."""
    comments = table.comments.replace("\n", " ; ")
    pairs = re.findall(r"(-?\d+) ?[:=] ?([A-Za-z][\w ]*?)\s*(?=[,;\t]|$)", comments)
    source, legend = table.path, Legend({code_of(code): stage for code, name in pairs if (stage := stage_named(name))})
    if len(pairs) < 2:
        source, legend = _from_sidecars(table, say)
    if legend.codes:
        say(f"The stages are numbered as {source.name} says: {', '.join(map('='.join, legend.codes.items()))}.")
    return legend


def _from_sidecars(table: TextTable, say: Say) -> tuple[Path, Legend]:
    """The levels of the column that has the most stages among them. Of two sidecars, the nearer describes a column."""
    twin = table.path.with_suffix(".json")
    described: dict[str, tuple[Path, Legend]] = {}
    for source in [twin] * twin.is_file() + inherited(table.path, "events.json"):
        try:
            columns = read_fields(source)
        except InputError as error:
            say(f"A sidecar is passed over. {error}")
            continue
        for title in table.titles:
            column = columns.get(title.lower())
            fields = {name.lower(): value for name, value in column.items()} if isinstance(column, dict) else {}
            if isinstance(levels := fields.get("levels"), dict):
                described.setdefault(title, (source, _from_levels(title, levels)))

    def n_stages(found: tuple[Path, Legend]) -> int:
        return len(set(found[1].codes.values()) - {UNSCORED})

    # One level that sounds like a stage, as "R" for the right ear does, must not displace a column of stages.
    named = max(
        (len(set(map(stage_named, table.column(index))) & set(STAGES)) for index in range(table.width)), default=0
    )
    fitting = [found for found in described.values() if n_stages(found) >= max(named, 1)]
    return max(fitting, key=n_stages, default=(table.path, Legend({})))


def _from_levels(title: str, levels: dict[str, Any]) -> Legend:
    """A level is a description, or an object with one."""
    codes, events = {}, set()
    for code, level in levels.items():
        texts = [text for text in (level.values() if isinstance(level, dict) else [level]) if isinstance(text, str)]
        if stage := stage_named(code) or next(filter(None, map(_stage_described, texts)), None):
            codes[code_of(code)] = stage
        elif any(texts) and not _ABOUT_SLEEP.search(" ".join(texts)):
            events.add(code_of(code))
    return Legend(codes, title, frozenset(events))


def _stage_described(text: str) -> str | None:
    """From a name, or from words that begin or end with one, such as "Light sleep (N2)" or "N3: slow waves"."""
    if stage := stage_named(text) or stage_named(re.sub(r"\(.*?\)", "", text)):
        return stage
    parts = [part for part in re.split(r"[(),;:]| - ", text) if part.strip()]
    is_about_stage = bool(parts) and bool(_ABOUT_SLEEP.search(parts[0]))
    stages = {stage_named(part) for part in parts if not re.fullmatch(r"\W*n(on)?.?rem( sleep)?\W*", part.lower())}
    named = stages - {None}
    return named.pop() if is_about_stage and len(named) == 1 else None
