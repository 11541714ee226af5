"""`simulate`."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.base.textfile import as_text
from spindlecast.inverse.heads import open_head
from spindlecast.runs.folder import NO_VALUE
from spindlecast.simulation.brains import head_sources, other_head_sources, sensor_info, template_sources
from spindlecast.simulation.nap import FOCAL, SimulatedNap, TrueSpindle, simulate_nap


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


def run_simulate(
    path: Path,
    duration: float,
    wake: float | None,
    sfreq: float,
    modality: str,
    seed: int,
    focal: bool,
    head: Path | None,
) -> None:
    if modality not in ("eeg", "meg", "both"):
        raise InputError(f"--modality cannot be {modality!r}. Use eeg, meg or both.")
    if focal and head:
        raise InputError("--focal brings a head of its own. Leave out --head, or --focal.")
    if not math.isfinite(duration + sfreq):
        raise InputError("--duration and --sfreq must be finite. Give seconds and Hz.")
    if path.suffix not in (".fif", ".edf"):
        raise InputError(f"{path} cannot be written. Give a name that ends in .fif, or for EEG alone .edf.")
    truth, hypnogram = companions(path)
    if taken := next((file for file in (path, truth, hypnogram) if file.exists()), None):
        raise InputError(f"{taken} exists already. Choose another --out.")
    mne.set_log_level("error")
    terminal = Terminal()
    if head:
        sources = head_sources(open_head(head, None), sfreq)
    else:
        sources = (other_head_sources if focal else template_sources)(sensor_info(modality, sfreq), terminal.progress)
    if path.suffix == ".edf" and set(sources.info.get_channel_types()) != {"eeg"}:
        raise InputError(f"{path} cannot hold MEG. Give a name that ends in .fif.")
    nap = simulate_nap(
        sources, duration, round(duration / 10) if wake is None else wake, seed, FOCAL if focal else None
    )
    try:
        save_nap(nap, path)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another --out.") from None
    terminal.show(f"Simulated nap: {path} ({duration:g} s, {nap.raw.info['nchan']} channels at {sfreq:g} Hz)")
    terminal.show(f"Its {len(nap.spindles)} spindles: {truth}")
    terminal.show(f"Its stages: {hypnogram}")
