"""A recording as FIF, written a stretch at a time."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError
from spindlecast.replay.annotations import fit_for_fif
from spindlecast.replay.recording import Annotation

PIECE = 1024  # samples of a gap that are made at once


class Coverage(NamedTuple):
    """In samples."""

    length: int  # with the gaps
    gaps: list[tuple[int, int]]  # each one's first sample and length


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


def export_fif(
    info: mne.Info, read: Callable[[], Iterable[Block]], expected: Coverage, notes: list[Annotation], out: Path
) -> Coverage:
    """Write the blocks of `read`, in MNE's units, with gaps as NaN. Past 2 GB, MNE goes on in numbered files.

    FIF has the annotations before the samples. So the gaps are taken to be as expected, and the file is written a
    second time only if reading shows others, as it does in a damaged record. Returns what reading showed.
    """
    faults = {"does not end in .fif": not out.name.lower().endswith(".fif"), "exists already": out.exists()}
    faults["is in no folder"] = not out.parent.is_dir()
    if causes := [cause for cause, holds in faults.items() if holds]:
        raise InputError(f"{out} {' and '.join(causes)}. Choose another --out.")
    try:
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            found = _write(info, read(), expected, notes, Path(scratch, out.name))
            if found != expected:
                for file in Path(scratch).iterdir():
                    file.unlink()
                _write(info, read(), found, notes, Path(scratch, out.name))
            files = sorted(Path(scratch).iterdir())
            if taken := [file.name for file in files if out.with_name(file.name).exists()]:
                raise InputError(f"{taken[0]} exists already, and this export needs that name. Choose another --out.")
            for file in files:
                shutil.move(file, out.with_name(file.name))
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Free some space, or choose another.") from None
    return found


def _write(
    info: mne.Info, blocks: Iterable[Block], expected: Coverage, notes: list[Annotation], path: Path
) -> Coverage:
    length, gaps = 0, []

    def pieces() -> Iterator[Array]:
        nonlocal length
        for block in blocks:
            if block.gap:
                gaps.append((length, block.gap))
            length += block.gap + block.data.shape[1]
            for start in range(0, block.gap, PIECE):
                yield np.full((len(block.data), min(block.gap - start, PIECE)), np.nan)
            yield block.data

    rows = [Annotation(first / info["sfreq"], size / info["sfreq"], "BAD_gap") for first, size in expected.gaps] + notes
    channels = [[name for name in row.channels if name in info["ch_names"]] for row in rows]
    onsets, durations, texts = [row.onset for row in rows], [row.duration for row in rows], [row.text for row in rows]
    annotations = mne.Annotations(onsets, durations, fit_for_fif(texts), ch_names=channels)
    unread = pieces()
    _Streamed(info, expected.length, unread).set_annotations(annotations, verbose="error").save(path, verbose="error")
    for _ in unread:  # whatever lies past the expected end
        pass
    return Coverage(length, gaps)
