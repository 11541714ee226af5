"""From a path to one of MNE's raws, whatever the format."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.extras import need_for_format
from spindlecast.readers.ant_neuro import read_ant_neuro
from spindlecast.readers.bci2000 import read_bci2000
from spindlecast.readers.clocks import mend_start
from spindlecast.readers.fieldtrip import read_fieldtrip
from spindlecast.readers.neuroscan import read_neuroscan
from spindlecast.readers.recognition import Found, recognise
from spindlecast.sensors.choice import Say
from spindlecast.sensors.names import electrodes_among

PACKAGES = {
    "ANT Neuro": "antio", "Curry": "curryreader", "EGI MFF": "mffpy", "MEF3": "pymef", "NEDF": "defusedxml",
    "Neuralynx": "neo",
}  # fmt: skip
PLAIN = {
    "Artemis 123": "read_raw_artemis123", "Blackrock": "read_raw_nsx",
    "BrainVision": "read_raw_brainvision", "CTF": "read_raw_ctf", "EEGLAB": "read_raw_eeglab", "EGI": "read_raw_egi",
    "EGI MFF": "read_raw_egi", "eXimia": "read_raw_eximia", "FIL OPM": "read_raw_fil", "GDF": "read_raw_gdf",
    "KIT": "read_raw_kit", "MEF3": "read_raw_mef", "NEDF": "read_raw_nedf", "Neuralynx": "read_raw_neuralynx",
    "Persyst": "read_raw_persyst",
}  # fmt: skip
LONGEST_CAUSE = 500  # characters


def open_raw(path: Path, say: Say, **options: Any) -> mne.io.BaseRaw:
    """The samples stay on disk where the reader allows. options: for the readers of EDF and BDF."""
    found = recognise(path)
    if found and found.maker in PACKAGES:
        need_for_format(PACKAGES[found.maker], path, found.maker)
    try:
        raw = mne.io.read_raw(path) if found is None else _read(found, say, options)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is loaded whole, and does not fit into memory. Export it as EDF or FIF.") from None
    except Exception as error:  # each reader fails in its own way
        cause = " ".join(str(error).split())[:LONGEST_CAUSE].rstrip(".") or type(error).__name__
        if found is None:
            raise InputError(
                f"{path} cannot be read as a recording ({cause}). Give a file in a format that MNE reads "
                "(FIF, EDF, BDF, BrainVision .vhdr, EEGLAB .set and more), or XDF, text or CSV."
            ) from error
        raise InputError(
            f"{path} cannot be read as a recording in the format of {found.maker} ({cause}). Give a whole, continuous "
            "recording with all the files that belong to it, or export it as EDF."
        ) from error
    if found:
        mend_start(raw, found.maker, say)
    return raw


def _read(found: Found, say: Say, options: dict[str, Any]) -> mne.io.BaseRaw:
    maker, path = found
    if maker in ("EDF", "BDF"):
        from mne.io.edf.edf import RawBDF, RawEDF  # which, unlike their functions, take a file of any name

        # Latin-1 cannot fail. The annotations whose text matters are read by replay/edf_layout.py.
        return (RawEDF if maker == "EDF" else RawBDF)(path, encoding="latin-1", **options)
    readers: dict[str, Callable[[], mne.io.BaseRaw]] = {
        "ANT Neuro": lambda: read_ant_neuro(path),
        "BCI2000": lambda: read_bci2000(path),
        "BTi": lambda: _read_bti(path.absolute()),
        "Curry": lambda: _read_curry(path),
        "FieldTrip": lambda: read_fieldtrip(path, say),
        "FIF": lambda: mne.io.read_raw_fif(path, allow_maxshield="yes"),
        "Neuroscan": lambda: read_neuroscan(path, say),
        "Nicolet": lambda: mne.io.read_raw_nicolet(path, "eeg"),  # the names then tell which are not
        "Nihon Kohden": lambda: _read_nihon_kohden(path),
    }
    return readers[maker]() if maker in readers else getattr(mne.io, PLAIN[maker])(path)


def _read_bti(path: Path) -> mne.io.BaseRaw:
    """With full paths, or MNE would prefer the files of those names in the working folder."""
    shape = path.with_name("hs_file")
    return mne.io.read_raw_bti(str(path), str(path.with_name("config")), str(shape) if shape.is_file() else None)


def _read_nihon_kohden(path: Path) -> mne.io.BaseRaw:
    """MNE takes every name with a Z for no EEG, and so FZ, CZ and PZ."""
    raw = mne.io.read_raw_nihon(path)
    return raw.set_channel_types(dict.fromkeys(electrodes_among(raw.ch_names), "eeg"), on_unit_change="ignore")


def _read_curry(path: Path) -> mne.io.BaseRaw:
    with _root_logger_kept():
        raw = mne.io.read_raw_curry(path)
    if not isinstance(raw, mne.io.BaseRaw):
        raise ValueError("it is cut into epochs")
    return raw


@contextmanager
def _root_logger_kept() -> Iterator[None]:
    """curryreader would give it a handler for good, and every library's log would then reach the terminal."""
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
