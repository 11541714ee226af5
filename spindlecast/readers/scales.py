"""The units that MNE's readers take a file's numbers to be in. MNE keeps no public record of them."""

import mne
import numpy as np
from mne.io.constants import FIFF

from spindlecast.base.block import Array

# Their files hold µV, or counts with a gain that gives µV.
IN_MICROVOLTS = (
    "RawANT", "RawCNT", "RawCurry", "RawEEGLAB", "RawEGI", "RawMff", "RawNeuralynx", "RawNicolet", "RawNihon",
    "RawNSX", "RawPersyst",
)  # fmt: skip


class RawScaled(mne.io.RawArray):  # type: ignore[misc]
    """Samples in memory. factors: each channel's to MNE's units, or NaN, which leaves its numbers as they are."""

    _extra_attributes = ("factors",)

    def __init__(self, data: Array, info: mne.Info, factors: Array) -> None:
        data = np.asarray(data, float)
        data *= np.nan_to_num(factors, nan=1.0)[:, None]
        super().__init__(data, info, verbose="error")
        self.factors = factors


def declared_factors(raw: mne.io.BaseRaw) -> Array:
    """From the raw's numbers to MNE's units: 1, or NaN where the file names no unit."""
    return np.where(np.isnan(raw.factors), np.nan, 1.0) if isinstance(raw, RawScaled) else np.ones(raw.info["nchan"])


def applied_factors(raw: mne.io.BaseRaw) -> Array | float:
    """From the file's numbers to the raw's."""
    reader = type(raw).__name__
    if isinstance(raw, RawScaled):
        return np.nan_to_num(raw.factors, nan=1.0)
    if reader == "RawEGI" and raw._raw_extras[0]["value_range"] and raw._raw_extras[0]["bits"]:
        return 1.0  # MNE turns these counts into µV, and no further
    if reader in IN_MICROVOLTS:
        return np.array([1e-6 if channel["unit"] == FIFF.FIFF_UNIT_V else 1.0 for channel in raw.info["chs"]])
    if reader == "RawBrainVision":
        return np.array([channel["range"] for channel in raw.info["chs"]])
    if reader in ("RawEDF", "RawBDF", "RawGDF"):
        units = np.asarray(raw._raw_extras[0].get("units", ()), float)
        return units if len(units) == raw.info["nchan"] else 1.0
    return 1.0
