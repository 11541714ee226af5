"""Which format a path has. Makers share endings such as .cnt, .dat and .eeg, so its bytes and neighbours count too."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

BY_SUFFIX = {
    ".fif": "FIF", ".edf": "EDF", ".rec": "EDF", ".bdf": "BDF", ".gdf": "GDF", ".vhdr": "BrainVision",
    ".ahdr": "BrainVision", ".set": "EEGLAB", ".mat": "FieldTrip", ".cnt": "Neuroscan", ".mff": "EGI MFF",
    ".raw": "EGI", ".egi": "EGI", ".eeg": "Nihon Kohden", ".data": "Nicolet", ".lay": "Persyst", ".cdt": "Curry",
    ".dat": "Curry", ".nedf": "NEDF", ".nxe": "eXimia", ".ds": "CTF", ".con": "KIT", ".sqd": "KIT",
    ".bin": "Artemis 123", ".mefd": "MEF3",
    **{f".ns{number}": "Blackrock" for number in range(1, 10)},
}  # fmt: skip
# Files that are only a part of a recording, and the endings of the file that MNE is to be given in their place.
PARTS = {
    ".eeg": (".vhdr", ".ahdr"), ".vmrk": (".vhdr",), ".amrk": (".ahdr",), ".dat": (".vhdr", ".lay"), ".fdt": (".set",),
    ".head": (".data",), ".pnt": (".eeg",), ".21e": (".eeg",), ".dap": (".dat",), ".rs3": (".dat",),
    ".dpa": ("",), ".dpo": ("",), ".cef": ("", ".dat"), ".ceo": ("", ".dat"),
}  # fmt: skip
FOLDERS = (".ds", ".mff", ".mefd")
_BTI_DATA = re.compile(r"[ce],.+")  # such as c,rfDC: continuous or in epochs, and then the filters


class Found(NamedTuple):
    maker: str  # the format's name
    path: Path  # what its reader is given


def recognise(path: Path) -> Found | None:
    """None for what is in no format of EEG, MEG or iEEG that MNE reads."""
    path = _main_file(path)
    suffix, start = Path(path.name.lower().removesuffix(".gz")).suffix, _first_bytes(path)
    if path.is_dir() and suffix not in FOLDERS:
        return _in_folder(path)
    if suffix == ".ncs":
        return Found("Neuralynx", path.parent)
    if suffix in (".edf", ".bdf", ".rec") and start.startswith((b"\xffBIOSEMI", b"0       ")):
        return Found("BDF" if start[0] == 0xFF else "EDF", path)
    if suffix == ".cnt" and start.startswith((b"RIFF", b"RF64")):
        return Found("ANT Neuro", path)
    if suffix == ".dat" and start.startswith((b"BCI2000V=", b"HeaderLen=")):
        return Found("BCI2000", path)
    if path.name.endswith("_meg.bin"):
        return Found("FIL OPM", path)
    if suffix in BY_SUFFIX and (suffix == ".fif" or path.suffix.lower() != ".gz"):
        return Found(BY_SUFFIX[suffix], path)
    is_bti = _BTI_DATA.fullmatch(path.name) or (not suffix and path.name not in ("config", "hs_file"))
    return Found("BTi", path) if is_bti and path.with_name("config").is_file() else None


def _main_file(path: Path) -> Path:
    if path.is_dir():
        return path if path.name not in ("", "..") else path.resolve()
    if path.absolute().parent.suffix.lower() in FOLDERS and path.suffix.lower() in (".meg4", ".res4", ".bin", ".xml"):
        return path.absolute().parent
    endings = [spelt for ending in PARTS.get(path.suffix.lower(), ()) for spelt in (ending, ending.upper())]
    return next((twin for ending in endings if (twin := path.with_suffix(ending)).is_file()), path)


def _in_folder(folder: Path) -> Found | None:
    """BTi and Neuralynx keep a recording in a folder of any name."""
    files: list[Path] = []
    with suppress(OSError):
        files = sorted(file for file in folder.iterdir() if file.is_file())
    if any(file.suffix.lower() == ".ncs" for file in files):
        return Found("Neuralynx", folder)
    data = [file for file in files if _BTI_DATA.fullmatch(file.name)] if folder / "config" in files else []
    # Beside the recording lie the short measurements of the head's position.
    return Found("BTi", max(data, key=lambda file: file.stat().st_size)) if data else None


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError:
        return b""
