"""Every format that MNE reads, streamed from disk where its reader allows."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np

from spindlecast.block import Array, Block
from spindlecast.errors import InputError
from spindlecast.replay.recording import READ_S, Recording
from spindlecast.sensors.choice import Say
from spindlecast.sensors.limits import check_size

_TRUNCATED = re.compile(r"does not match the file size|Invalid tag|truncated", re.IGNORECASE)


def open_mne(path: Path, sfreq: float | None, say: Say) -> Recording:
    options = {"allow_maxshield": "yes"} if path.name.lower().endswith((".fif", ".fif.gz")) else {}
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
    if path.suffix.lower() in (".edf", ".bdf"):
        with path.open("rb") as file:
            if file.read(197).endswith(b"DF+D"):
                say(f"{path.name} may have pauses (EDF+D). They are not read, so times after one are too early.")
    return from_raw(raw, sfreq)


def _crop_to_readable(raw: mne.io.BaseRaw) -> None:
    """MNE counts the samples of a buffer that the end of the file has cut in two."""
    for last in range(raw.n_times - 1, 0, -max(round(raw.info["sfreq"] / 10), 1)):
        with suppress(Exception):
            raw.get_data(start=last, stop=last + 1, verbose="error")
            raw.crop(tmax=last / raw.info["sfreq"], verbose="error")
            return


def from_raw(raw: mne.io.BaseRaw, sfreq: float | None = None) -> Recording:
    """Stretches under an annotation that begins with "BAD" come as NaN."""
    info = raw.info.copy()
    if sfreq is not None:
        with info._unlock():
            info["sfreq"] = float(sfreq)
    if not raw.n_times or not info["nchan"]:
        raise InputError("The recording holds no signal. If it holds stages, give it with --hypnogram instead.")
    check_size(info["nchan"], info["sfreq"])
    notes = raw.annotations
    bad = [index for index, text in enumerate(notes.description) if text.lower().startswith("bad")]
    starts = (notes.onset[bad] - raw.first_time) * raw.info["sfreq"]
    spans = np.round([starts, starts + notes.duration[bad] * raw.info["sfreq"]]).astype(int).T

    def read() -> Iterator[Block]:
        step = round(READ_S * info["sfreq"])
        for start in range(0, raw.n_times, step):
            stop = min(start + step, raw.n_times)
            try:
                data = raw.get_data(start=start, stop=stop, verbose="error")
            except Exception as error:
                raise InputError(
                    f"The recording is damaged or cut off after {start / info['sfreq']:g} s ({error}). "
                    "All before that was read. Fetch the file again for the rest."
                ) from error
            for index, (first, last) in zip(bad, spans, strict=True):
                if first < stop and last >= start:
                    rows = np.isin(raw.ch_names, notes.ch_names[index]) if notes.ch_names[index] else slice(None)
                    data[rows, max(first - start, 0) : max(last, first + 1) - start] = np.nan
            yield Block(data)

    return Recording(info, raw.n_times / info["sfreq"], read, np.ones(info["nchan"]), _applied_factors(raw), True)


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
