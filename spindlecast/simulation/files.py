"""A simulated nap on disk: its signal, its true spindles and its hypnogram."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from spindlecast.base.textfile import as_text
from spindlecast.runs.folder import NO_VALUE
from spindlecast.simulation.nap import SimulatedNap, TrueSpindle


def companions(path: Path) -> tuple[Path, Path]:
    """The truth table and the hypnogram beside a simulated recording."""
    stem = path.stem.removesuffix("_raw").removesuffix("-raw")
    return path.with_name(f"{stem}_truth.tsv"), path.with_name(f"{stem}_hypnogram.tsv")


def save_nap(nap: SimulatedNap, path: Path) -> None:
    truth, hypnogram = companions(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".edf":
        nap.raw.export(path, verbose="error")
    else:
        nap.raw.save(path, verbose="error")
    rows = ([NO_VALUE if cell is None else cell for cell in astuple(spindle)] for spindle in nap.spindles)
    _write_table(truth, [field.name for field in fields(TrueSpindle)], rows)
    _write_table(hypnogram, ["onset", "duration", "stage"], nap.stages)


def _write_table(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("x", encoding="utf-8", newline="") as file:
        csv.writer(file, "excel-tab", lineterminator="\n").writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in [header, *rows]
        )
