"""Every format that MNE reads, streamed from disk where its reader allows."""

import re
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from spindlecast.base.block import Array, Block
from spindlecast.base.errors import InputError, listed
from spindlecast.readers.opening import open_raw
from spindlecast.readers.positions import with_loose_positions
from spindlecast.readers.recognition import recognise
from spindlecast.readers.scales import RawScaled, applied_factors, declared_factors
from spindlecast.replay.edf_layout import read_edf_annotations, read_edf_layout
from spindlecast.replay.edf_samples import by_whole_records, edf_facts
from spindlecast.replay.recording import Annotation, Recording, read_size
from spindlecast.replay.scored.moments import start_of
from spindlecast.sensors.choice import Say
from spindlecast.sensors.facts import with_facts
from spindlecast.sensors.limits import check_size

SLOW_TO_START, STRETCH_VALUES = ("RawMff", "RawNeuralynx"), 1 << 23
_SEAM = re.compile(r"boundary$|edge boundary|new segment", re.IGNORECASE)  # of EEGLAB, MNE and BrainVision
_TRUNCATED = re.compile(r"does not match the file size|Invalid tag|truncated", re.IGNORECASE)


def open_mne(path: Path, sfreq: float | None, say: Say) -> Recording:
    found = recognise(path)
    edf = read_edf_layout(path) if found and found.maker in ("EDF", "BDF") else None
    options = {"exclude": edf.faster} if edf else {}
    if edf and edf.faster:
        say(f"Left out, as they are sampled faster than the EEG: {listed(edf.faster)}.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        raw = open_raw(path, say, **options)
    if any(_TRUNCATED.search(str(warning.message)) for warning in caught):
        _crop_to_readable(raw)
        say(f"{path.name} is not as long as its header says. Its first {raw.duration:.1f} s are read.")
    if edf is None:
        _say_seams(raw, path, say)
        return from_raw(raw, sfreq)
    rate, notes = raw.info["sfreq"], None
    pauses = {round(at * rate): round(length * rate) for at, length in edf.pauses if round(at * rate) < raw.n_times}
    if pauses:
        seconds = sum(pauses.values()) / rate
        say(f"{path.name} has {len(pauses)} pause(s), of {seconds:.1f} s in all. They count as gaps.")
        rows = read_edf_annotations(path)[1]  # the raw has lost those that lie past its own length
        notes = mne.Annotations(*([row[part] for row in rows] for part in range(3)))
    recording = from_raw(raw, sfreq, pauses, notes)
    return replace(recording, start=recording.start and recording.start + timedelta(seconds=edf.delay))


def _say_seams(raw: mne.io.BaseRaw, path: Path, say: Say) -> None:
    notes = zip((raw.annotations.onset - raw.first_time).tolist(), raw.annotations.description, strict=True)
    if seams := sorted({round(onset, 1) for onset, text in notes if onset > 0 and _SEAM.match(text)}):
        say(
            f"{path.name} was paused or cut at {listed([f'{onset:g} s' for onset in seams], 6)}. No spindle spans such "
            "a seam. Times count the samples alone, so stages and marks by the clock are late after it."
        )


def _crop_to_readable(raw: mne.io.BaseRaw) -> None:
    """MNE counts the samples of a buffer that the end of the file has cut in two."""
    for last in range(raw.n_times - 1, 0, -max(round(raw.info["sfreq"] / 10), 1)):
        with suppress(Exception):
            raw.get_data(start=last, stop=last + 1, verbose="error")
            raw.crop(tmax=last / raw.info["sfreq"], verbose="error")
            return


def from_raw(
    raw: mne.io.BaseRaw,
    sfreq: float | None = None,
    pauses: dict[int, int] | None = None,
    notes: mne.Annotations | None = None,
) -> Recording:
    """Stretches under an annotation that begins with "BAD" come as NaN, and so does the sample at a seam.

    pauses: the samples that are missing before certain ones. notes: in place of the raw's, in time with the pauses.
    """
    info = raw.info.copy()
    if sfreq is not None:
        with info._unlock():
            info["sfreq"] = float(sfreq)
    if not raw.n_times or not info["nchan"]:
        raise InputError("The recording holds no signal. If it holds stages, give it with --hypnogram instead.")
    check_size(info["nchan"], info["sfreq"])
    if not isinstance(raw, RawScaled):  # which brings its own
        with_facts(info, edf_facts(raw, info["sfreq"]))
    with_loose_positions(info, type(raw).__name__)
    notes, pauses, rate = raw.annotations if notes is None else notes, pauses or {}, raw.info["sfreq"]
    starts = np.round((notes.onset - raw.first_time) * rate).astype(int)
    spans = [
        (first, max(first + round(duration * rate) * is_bad, first + 1), np.isin(raw.ch_names, event or raw.ch_names))
        for first, duration, text, event in zip(starts, notes.duration, notes.description, notes.ch_names, strict=True)
        if (is_bad := text.lower().startswith("bad")) or (first > 0 and _SEAM.match(text))
    ]

    def read() -> Iterator[Block]:
        edges, missing = sorted({*range(0, raw.n_times, read_size(info)), *pauses, raw.n_times}), 0
        samples = by_whole_records(raw) or _in_long_stretches(raw) or partial(_samples, raw)
        stretches, second = deque(pairwise(edges)), max(round(rate), 1)
        while stretches:
            start, stop = stretches.popleft()
            try:
                data = samples(start, stop)
            except Exception as error:
                if stop - start > second:  # so that all is read up to the damage
                    stretches.extendleft(reversed([*pairwise([*range(start, stop, second), stop])]))
                    continue
                raise InputError(
                    f"The recording is damaged or cut off after {start / info['sfreq']:g} s ({error}). "
                    "All before that was read. Fetch the file again for the rest."
                ) from error
            missing += pauses.get(start, 0)
            for first, last, rows in spans:
                if first < stop + missing and last > start + missing:
                    data[rows, max(first - start - missing, 0) : last - start - missing] = np.nan
            yield Block(data, pauses.get(start, 0))

    duration = (raw.n_times + sum(pauses.values())) / info["sfreq"]
    begun, stretch = start_of(info, raw.first_time), rate / info["sfreq"]
    times = (notes.onset - raw.first_time) * stretch, notes.duration * stretch
    annotations = list(map(Annotation, *times, notes.description, notes.ch_names))
    return Recording(
        info, duration, read, declared_factors(raw), applied_factors(raw), True, begun, annotations=annotations
    )


def _samples(raw: mne.io.BaseRaw, start: int, stop: int) -> Array:
    """FIF holds the channels of a sample together, as the pipeline wants them. `get_data` would turn them about."""
    if raw.preload or type(raw) is not mne.io.Raw:
        return raw.get_data(start=start, stop=stop, verbose="error")
    return raw._read_segment(start, stop, data_buffer=np.zeros((stop - start, len(raw.ch_names))).T, verbose="error")


def _in_long_stretches(raw: mne.io.BaseRaw) -> Callable[[int, int], Array] | None:
    """For the readers that open and index the whole recording again at every read. None for the others."""
    if raw.preload or type(raw).__name__ not in SLOW_TO_START:
        return None
    held, held_from = np.empty((0, 0)), 0

    def read(start: int, stop: int) -> Array:
        nonlocal held, held_from
        if not held_from <= start <= stop <= held_from + held.shape[1]:
            end = min(max(stop, start + STRETCH_VALUES // raw.info["nchan"]), raw.n_times)
            held, held_from = raw.get_data(start=start, stop=end, verbose="error"), start
        return held[:, start - held_from : stop - held_from].copy()

    return read
