"""Turns a report's parts into one HTML page that needs nothing beside it. Every word that goes in is escaped."""

import base64
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

import pandas as pd

from spindlecast.base.errors import InputError
from spindlecast.base.textfile import as_text
from spindlecast.report.parts import Answers, Beside, Items, Missing, Note, Pager, Part, Picture, Table
from spindlecast.runs.folder import NO_VALUE

DISCLAIMER = "A research tool, not a medical device."


def write_table(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    frame.rename(columns=lambda title: as_text(str(title))).to_csv(
        path, sep="\t", index=False, na_rep=NO_VALUE, float_format="%.8g", lineterminator="\n"
    )


def cell(value: object) -> str:
    """Three digits of a number, and a dash for what is not known."""
    if value is None or value is pd.NA or value != value:
        return "\N{EN DASH}"
    if isinstance(value, float):
        return f"{value + 0:.0f}" if abs(value) >= 99.5 or value % 1 == 0 else f"{value:#.3g}"
    return str(value)


def with_interval(values: pd.Series, lows: pd.Series, highs: pd.Series, form: str = ".2f") -> list[str | None]:
    """Cells such as "0.16 (0.12 to 0.20)"."""
    return [
        None if pd.isna(value) else f"{value:{form}}" + ("" if pd.isna(low) else f" ({low:{form}} to {high:{form}})")
        for value, low, high in zip(values, lows, highs, strict=True)
    ]


def _asset(name: str) -> str:
    return (files("spindlecast.report") / "assets" / name).read_text(encoding="utf-8")


class ReportPage:
    """Gathers sections. folder: where their tables and pictures are written, here called `shown_folder`."""

    def __init__(self, title: str, folder: Path, shown_folder: str = "") -> None:
        self._title, self._folder, self._shown_folder = title, folder, shown_folder
        self._body: list[str] = []
        self._links: list[str] = []
        self._missing: dict[str, list[str]] = {}  # what was not measured, by the reason
        self._group: str | None = None  # a heading that waits for its first subsection

    def add(
        self, heading: str, make: Callable[[], Iterable[Part]], preface: Iterable[Part] = (), level: int = 2
    ) -> None:
        """Add a section, unless nothing of it could be measured. The first has no heading; level 3 is a subsection."""
        parts: list[str] = []
        for part in _until_refused(make):
            if isinstance(part, Missing):
                self._missing.setdefault(part.why, []).append(part.what or heading + ", in part" * bool(parts))
            else:
                parts.append(self._render(part))
        if not parts:
            return
        if level == 3 and self._group:
            self._add_heading(self._group, 2)
        self._group = None
        if self._body:
            self._add_heading(heading, level)
        self._body += [*map(self._render, preface), *parts]

    def begin_group(self, heading: str) -> None:
        self._group = heading

    def add_missing(self) -> None:
        """Add the list of all that the sections so far could not measure."""
        lines = [f"{'; '.join(dict.fromkeys(measures))}: {why}" for why, measures in self._missing.items()]
        self.add("Not measured", lambda: [Items(lines)] if lines else [])

    def html(self, footer: str) -> str:
        script_hash = base64.b64encode(hashlib.sha256(_asset("pager.js").encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{script_hash}'"
        lines = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{escape(self._title)}</title><style>{_asset('style.css')}</style></head>",
            f"<body><h1>{escape(self._title)}</h1><nav>{''.join(self._links)}</nav>",
            *self._body,
            f"<footer><p>{escape(footer)} {DISCLAIMER}</p></footer></body></html>\n",
        ]
        return "\n".join(lines)

    def _add_heading(self, heading: str, level: int) -> None:
        anchor = "-".join(heading.lower().replace(",", "").replace("'", "").split())
        self._body.append(f'<h{level} id="{escape(anchor)}">{escape(heading)}</h{level}>')
        if level == 2:
            self._links.append(f'<a href="#{escape(anchor)}">{escape(heading)}</a>')

    def _render(self, part: Part) -> str:
        match part:
            case str():
                return f"<p>{escape(part)}</p>"
            case Note(text) | Missing(text):
                return f'<p class="note">{escape(text)}</p>'
            case Items(texts):
                return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
            case Beside(left, right):
                return f'<div class="beside">{self._render(left)}{self._render(right)}</div>'
            case Answers(answers):
                cards = (
                    f'<div class="card{" caution" * answer.is_caution}"><span>{escape(answer.question)}</span>'
                    f"<strong>{escape(answer.headline)}</strong>{escape(answer.details)}</div>"
                    for answer in answers
                )
                return f'<div class="cards">{"".join(cards)}</div>'
            case Pager(data):
                packed = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
                scripts = f'<script id="pager-data" type="application/json">{packed}</script><script>'
                return f"{_asset('pager.html')}{scripts}{_asset('pager.js')}</script>"
            case Picture():
                return self._picture(part)
            case Table():
                return self._table(part)

    def _picture(self, picture: Picture) -> str:
        kind, content = picture.encoded
        if picture.name:
            (self._folder / f"{picture.name}.{kind}").write_bytes(content)
        caption, source = escape(picture.caption), f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
        return f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'

    def _table(self, table: Table) -> str:
        titles = {name: title for name, title in (table.titles or {}).items() if name in table.frame}
        shown = table.frame[list(titles)].head(table.most if titles else 0).copy()
        for name in shown:
            if titles[name].endswith("(%)") and pd.api.types.is_numeric_dtype(shown[name]):
                shown[name] = (100.0 * shown[name]).round()
        marks = [' class="n"' if pd.api.types.is_numeric_dtype(kind) else "" for kind in shown.dtypes]
        head = "".join(f"<th{mark}>{escape(title)}</th>" for mark, title in zip(marks, titles.values(), strict=True))
        rows = ""
        for row in shown.itertuples(False):
            cells = (f"<td{mark}>{escape(cell(value))}</td>" for mark, value in zip(marks, row, strict=True))
            rows += f"<tr>{''.join(cells)}</tr>"
        notes = [table.note]
        if 0 < len(shown) < len(table.frame):
            notes.append(f"These are the first {len(shown)} of {len(table.frame)} rows.")
        if table.name:
            write_table(table.frame, self._folder / f"{table.name}.tsv")
            notes.append(f"Data: {self._shown_folder}{table.name}.tsv")
        small = f'<small class="data">{escape(" ".join(notes).strip())}</small>'
        body = f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
        return f'<div class="table">{body}{small}</div>' if rows else small


def _until_refused(make: Callable[[], Iterable[Part]]) -> Iterator[Part]:
    try:
        yield from make()
    except InputError as error:
        yield Missing(str(error))
