"""Describes each column of the tables for a paper, in a JSON file beside each, as BIDS does."""

import json
from pathlib import Path

from spindlecast.analysis import sleep_statistics, summary
from spindlecast.base.textfile import write_whole

KEYS = {
    "recording": ("The file or run folder.", None),
    "subject": ("From the table of recordings or the file's name; or else the recording itself.", None),
    "session": ("From the table of recordings or the file's name.", None),
    "setting": ("The values of the sweep, or default.", None),
}
REVIEW = {
    "reviewed": ("How many of the whole recording's events have a person's verdict.", None),
    "rejected": ("How many of those were rejected, and are not counted.", None),
    "added": ("How many spindles a person has added to the whole recording's analysed time.", None),
}
TABLES = {
    "summary": KEYS | summary.COLUMNS | REVIEW,
    "sleep_statistics": KEYS | sleep_statistics.COLUMNS | {"staged_by": summary.COLUMNS["staged_by"]},
}


def write_sidecar(name: str, out: Path) -> None:
    """For one of `TABLES`."""
    columns = {
        column: {"Description": meaning} | ({"Units": unit} if unit else {})
        for column, (meaning, unit) in TABLES[name].items()
    }
    write_whole(out / f"{name}.json", json.dumps(columns, indent=1, ensure_ascii=False) + "\n", is_lasting=False)
