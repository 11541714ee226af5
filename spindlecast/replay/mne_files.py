"""Every format that MNE reads, streamed from disk where its reader allows."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from spindlecast.block import Array, Block
from spindlecast.errors import InputError, listed
from spindlecast.replay.edf_layout import read_edf_layout
from spindlecast.replay.recording import Recording, read_size
from spindlecast.sensors.choice import Say
from spindlecast.sensors.limits import check_size

MIXED_MARGIN_S = 2.0
_SEAM = re.compile(r"boundary$|edge boundary|new segment", re.IGNORECASE)  # of EEGLAB, MNE and BrainVision
_TRUNCATED = re.compile(r"does not match the file size|Invalid tag|truncated", re.IGNORECASE)


def open_mne(path: Path, sfreq: float | None, say: Say) -> Recording:
    options: dict[str, object] = {"allow_maxshield": "yes"} if path.name.lower().endswith((".fif", ".fif.gz")) else {}
    edf = read_edf_layout(path) if path.suffix.lower() in (".edf", ".bdf") else None
    if edf and edf.faster:
        options["exclude"] = edf.faster
        say(f"Left out, as they are sampled faster than the EEG: {listed(edf.faster)}.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, **options)
        except Exception as error:  # each reader fails in its own way
            cause = str(error).strip().split("\n")[0][:200].rstrip(".") or type(error).__name__
            raise InputError(
                f"{path} cannot be read as a recording ({cause}). Give a whole file in a format that MNE reads "
                "(FIF, EDF, BDF, BrainVision .vhdr, EEGLAB .set and more), or XDF, text or CSV."
            ) from error
    if any(_TRUNCATED.search(str(warning.message)) for warning in caught):
        _crop_to_readable(raw)
        say(f"{path.name} is not as long as its header says. Its first {raw.duration:.1f} s are read.")
    margin = MIXED_MARGIN_S if edf and edf.mixed else 0.0
    if edf is None or not edf.pauses:
        return from_raw(raw, sfreq, margin=margin)
    own = raw.info["sfreq"]
    pauses = {round(at * own): round(length * own) for at, length in edf.pauses if round(at * own) < raw.n_times}
    say(f"{path.name} has {len(pauses)} pause(s), of {sum(pauses.values()) / own:.1f} s in all. They count as gaps.")
    with mne.use_log_level("error"):  # the raw has lost those that lie past its own length
        return from_raw(raw, sfreq, pauses, mne.read_annotations(path), margin)


def _crop_to_readable(raw: mne.io.BaseRaw) -> None:
    """MNE counts the samples of a buffer that the end of the file has cut in two."""
    for last in range(raw.n_times - 1, 0, -max(round(raw.info["sfreq"] / 10), 1)):
        with suppress(Exception):
            raw.get_data(start=last, stop=last + 1, verbose="error")
            raw.crop(tmax=last / raw.info["sfreq"], verbose="error")
            return


def from_raw(
    raw: mne.io.BaseRaw, sfreq: float | None = None, pauses: dict[int, int] | None = None,
    notes: mne.Annotations | None = None, margin: float = 0.0,
) -> Recording:  # fmt: skip
    """Stretches under an annotation that begins with "BAD" come as NaN, and so does the sample at a seam.

    pauses: the samples that are missing before certain ones. notes: in place of the raw's, in time with the pauses.
    margin: seconds that are read to each side and dropped, for a reader that resamples.
    """
    info = raw.info.copy()
    if sfreq is not None:
        with info._unlock():
            info["sfreq"] = float(sfreq)
    if not raw.n_times or not info["nchan"]:
        raise InputError("The recording holds no signal. If it holds stages, give it with --hypnogram instead.")
    check_size(info["nchan"], info["sfreq"])
    notes, pauses, rate = raw.annotations if notes is None else notes, pauses or {}, raw.info["sfreq"]
    starts = np.round((notes.onset - raw.first_time) * rate).astype(int)
    spans = [
        (first, max(first + round(duration * rate) * is_bad, first + 1), np.isin(raw.ch_names, own or raw.ch_names))
        for first, duration, text, own in zip(starts, notes.duration, notes.description, notes.ch_names, strict=True)
        if (is_bad := text.lower().startswith("bad")) or (first > 0 and _SEAM.match(text))
    ]

    def read() -> Iterator[Block]:
        edges, extra = sorted({*range(0, raw.n_times, read_size(info)), *pauses, raw.n_times}), round(margin * rate)
        missing = 0
        for start, stop in pairwise(edges):
            before, missing = min(extra, start), missing + pauses.get(start, 0)
            try:
                data = _samples(raw, start - before, min(stop + extra, raw.n_times))
            except Exception as error:
                raise InputError(
                    f"The recording is damaged or cut off after {start / info['sfreq']:g} s ({error}). "
                    "All before that was read. Fetch the file again for the rest."
                ) from error
            data = data[:, before : before + stop - start]
            for first, last, rows in spans:
                if first < stop + missing and last > start + missing:
                    data[rows, max(first - start - missing, 0) : last - start - missing] = np.nan
            yield Block(data, pauses.get(start, 0))

    duration = (raw.n_times + sum(pauses.values())) / info["sfreq"]
    return Recording(info, duration, read, np.ones(info["nchan"]), _applied_factors(raw), True)


def _samples(raw: mne.io.BaseRaw, start: int, stop: int) -> Array:
    """FIF holds the channels of a sample together, as the pipeline wants them. `get_data` would turn them about."""
    if raw.preload or type(raw) is not mne.io.Raw:
        return raw.get_data(start=start, stop=stop, verbose="error")
    return raw._read_segment(start, stop, data_buffer=np.zeros((stop - start, len(raw.ch_names))).T, verbose="error")


def _applied_factors(raw: mne.io.BaseRaw) -> Array | float:
    """The unit that MNE took the file's numbers to be in."""
    reader = type(raw).__name__
    if reader == "RawEEGLAB":
        return 1e-6
    if reader == "RawBrainVision":
        return np.array([channel["range"] for channel in raw.info["chs"]])
    if reader in ("RawEDF", "RawBDF", "RawGDF"):  # MNE has no public record of it
        units = np.asarray(raw._raw_extras[0].get("units", ()), float)
        return units if len(units) == raw.info["nchan"] else 1.0
    return 1.0
