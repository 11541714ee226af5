"""What a section of a report is made of. A plain string is a paragraph."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Table:
    """name: of its TSV file, if it has one. most: how many rows the page shows.

    titles: the columns that the page shows, each with its title there; without any, it only names the file. A title
    that ends in "(%)" is that of a share from 0 to 1.
    """

    name: str | None
    frame: pd.DataFrame
    titles: Mapping[str, str] | None = None
    most: int = 12
    note: str = ""

    @classmethod
    def as_it_is(cls, frame: pd.DataFrame, most: int = 12) -> "Table":
        """A table for the page alone, whose columns are named for the reader."""
        return cls(None, frame, {name: name for name in frame}, most)


@dataclass(frozen=True, eq=False)
class Picture:
    """content: a figure, or the bytes of a GIF. name: of its file, if it has one."""

    content: Figure | bytes
    caption: str
    name: str | None = None

    @cached_property
    def encoded(self) -> tuple[str, bytes]:
        if isinstance(self.content, bytes):
            return "gif", self.content
        self.content.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return "png", buffer.getvalue()


class Answer(NamedTuple):
    question: str
    headline: str
    details: str
    is_caution: bool = False


@dataclass(frozen=True)
class Answers:
    answers: Sequence[Answer]


@dataclass(frozen=True)
class Beside:
    left: Picture
    right: Table


@dataclass(frozen=True)
class Items:
    texts: Sequence[str]


@dataclass(frozen=True)
class Note:
    """Small print."""

    text: str


@dataclass(frozen=True)
class Pager:
    """data: what assets/pager.js reads."""

    data: Mapping[str, Any]


@dataclass(frozen=True)
class Missing:
    """It goes into the closing list. what: the measure, if that is less than its whole section."""

    why: str
    what: str = ""


Part = str | Table | Picture | Answers | Beside | Items | Note | Pager | Missing
