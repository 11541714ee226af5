"""The HTML page. Every word that goes into it is escaped."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape

import pandas as pd
from matplotlib.figure import Figure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d232b; max-width: 1060px; margin: 2em auto; padding: 0 1.2em; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin-top: 1.8em; border-bottom: 1px solid #d7dce3; }
nav a { margin-right: 1em; color: #0072b2; text-decoration: none; display: inline-block; }
p { max-width: 52em; overflow-wrap: anywhere; } img { max-width: 100%; display: block; margin: .8em 0; }
.table { overflow-x: auto; margin: .4em 0; } table { border-collapse: collapse; font-size: 14px; }
th, td { padding: .15em .8em .15em 0; text-align: left; vertical-align: top; } th { color: #5b6575; font-weight: 600; }
tbody tr { border-top: 1px solid #edf0f3; } .n { text-align: right; font-variant-numeric: tabular-nums; }
.why { color: #5b6575; border-left: 3px solid #e69f00; padding-left: .7em; } small, footer { color: #5b6575; }
"""


@dataclass(frozen=True, eq=False)
class Table:
    """name: of its TSV file, if it has one. shown: how many rows the page shows."""

    name: str | None
    frame: pd.DataFrame
    shown: int = 12


@dataclass(frozen=True, eq=False)
class Picture:
    """content: a figure, or the bytes of a GIF. name: of its file, if it has one."""

    content: Figure | bytes
    words: str
    name: str | None = None

    def encoded(self) -> tuple[str, bytes]:
        if isinstance(self.content, bytes):
            return "gif", self.content
        self.content.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return "png", buffer.getvalue()


@dataclass(frozen=True)
class Missing:
    why: str


Part = str | Table | Picture | Missing


def cell(value: object) -> str:
    if isinstance(value, float):
        return "n/a" if value != value else f"{value:.0f}" if abs(value) >= 100 or value % 1 == 0 else f"{value:.3g}"
    return "n/a" if value is None else str(value)


def render(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Missing):
        return f'<p class="why">Not measured. {escape(part.why)}</p>'
    if isinstance(part, Picture):
        kind, content = part.encoded()
        return f'<img alt="{escape(part.words)}" src="data:image/{kind};base64,{base64.b64encode(content).decode()}">'
    frame = part.frame.head(part.shown)
    marks = [' class="n"' if pd.api.types.is_numeric_dtype(kind) else "" for kind in frame.dtypes]
    head = "".join(
        f"<th{mark}>{escape(str(name).replace('_', ' '))}</th>" for mark, name in zip(marks, frame, strict=True)
    )
    rows = (
        "".join(f"<td{mark}>{escape(cell(value))}</td>" for mark, value in zip(marks, row, strict=True))
        for row in frame.itertuples(False)
    )
    body = (
        f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody></table>"
        * bool(len(frame))
    )
    more = f"{len(frame)} of {len(part.frame)} rows. " if 0 < len(frame) < len(part.frame) else ""
    source = f"<small>{more}Table: report/{escape(part.name)}.tsv</small>" if part.name else ""
    return f'<div class="table">{body}{source}</div>'


def page(title: str, sections: Iterable[tuple[str, str]], footer: str) -> str:
    """sections: each one's heading and its HTML."""
    numbered = list(enumerate(sections))
    links = "".join(f'<a href="#s{n}">{escape(heading)}</a>' for n, (heading, _) in numbered)
    body = "\n".join(f'<h2 id="s{n}">{escape(heading)}</h2>\n{content}' for n, (heading, content) in numbered)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n<body><h1>{escape(title)}</h1><nav>{links}</nav>\n"
        f"{body}\n<footer><p>{escape(footer)}</p></footer></body></html>\n"
    )
