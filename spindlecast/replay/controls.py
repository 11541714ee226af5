"""The orders of an earlier run, to be given again in a replay."""

from pathlib import Path

from spindlecast.errors import InputError
from spindlecast.messages import Control
from spindlecast.runfolder import NO_VALUE, read_description, read_table


def read_controls(run: Path) -> list[Control]:
    """Those that were carried out. The pipeline disarms at a long gap by itself."""
    read_description(run)
    rows = [row for row in read_table(run, "controls") if row["ignored"] == NO_VALUE and row["source"] != "gap"]
    try:
        return [
            Control(
                float(row["time"]), row["action"], None if row["stage"] == NO_VALUE else row["stage"], row["source"]
            )
            for row in rows
        ]
    except ValueError:
        raise InputError(f"{run / 'controls.tsv'} has a time that is no number. Restore the file.") from None
