"""A recording as FIF, written a stretch at a time."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError

PIECE = 1024  # samples of a gap that are made at once


class _Streamed(mne.io.BaseRaw):  # type: ignore[misc]
    """MNE asks for the samples in their order when it saves, so they need not all be in memory."""

    def __init__(self, info: mne.Info, n_samples: int, pieces: Iterator[Array]) -> None:
        extras = {"pieces": pieces, "held": np.empty((info["nchan"], 0)), "start": 0}
        super().__init__(info, last_samps=[n_samples - 1], raw_extras=[extras], orig_format="single", verbose="error")

    def _read_segment_file(self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
        extras = self._raw_extras[fi]
        parts = [extras["held"][:, start - extras["start"] :]]
        while sum(part.shape[1] for part in parts) < stop - start:
            parts.append(next(extras["pieces"], np.full((len(parts[0]), PIECE), np.nan)))
        extras["held"], extras["start"] = np.hstack(parts), start
        data[:] = extras["held"][idx, : stop - start]


def export_fif(info: mne.Info, blocks: Iterable[Block], n_samples: int, notes: mne.Annotations, out: Path) -> None:
    """blocks: in MNE's units. Gaps are NaN. Past 2 GB, MNE goes on in files that are numbered after `out`."""
    if not out.name.lower().endswith(".fif") or out.exists() or not out.parent.is_dir():
        raise InputError(f"{out} exists already, is in no folder, or does not end in .fif. Choose another --out.")

    def pieces() -> Iterator[Array]:
        for block in blocks:
            for start in range(0, block.gap, PIECE):
                yield np.full((len(block.data), min(block.gap - start, PIECE)), np.nan)
            yield block.data

    raw = _Streamed(info, n_samples, pieces()).set_annotations(notes, verbose="error")
    try:
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            raw.save(Path(scratch, out.name), verbose="error")
            files = sorted(Path(scratch).iterdir())
            if taken := [file.name for file in files if out.with_name(file.name).exists()]:
                raise InputError(f"{taken[0]} exists already, and this export needs that name. Choose another --out.")
            for file in files:
                shutil.move(file, out.with_name(file.name))
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Free some space, or choose another.") from None
