"""The size, mains and noise of each channel in a stretch of signal, and the faults that those show."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from spindlecast.base.block import Array
from spindlecast.engine.pipeline import SETTLE_S
from spindlecast.inverse.places import places_of
from spindlecast.preprocessing.conditioning import MAINS_HZ, Conditioner
from spindlecast.preprocessing.screening import bridged_pairs, noisy_channels
from spindlecast.sensors.units import working_unit

SIZE_HZ, NOISE_HZ, MAINS_WIDTH_HZ = (1.0, 35.0), (20.0, 35.0), 1.5
MUCH_MAINS = 3.0  # times a channel's size. The filters take that out, but it is the mark of a poor contact
MOSTLY = 0.5  # of the time
FLAT, UNSOUND, NOISY, HUMMING, BRIDGED = "flat", "clipped or lost", "noisy", "much mains", "bridged"


class Levels(NamedTuple):
    """RMS in the channel's working unit, as the median over seconds. NaN where its rate cannot hold them."""

    size: float
    mains: float
    noise: float
    faults: tuple[str, ...]


def measure(info: mne.Info, data: Array, searched: Sequence[str]) -> dict[str, Levels]:
    """data: (n_channels, n_samples) in MNE's units, NaN where lost. Only searched channels are held against others."""
    names, types, sfreq = info["ch_names"], info.get_channel_types(), info["sfreq"]
    bands = [SIZE_HZ, NOISE_HZ, *((hz - MAINS_WIDTH_HZ, hz + MAINS_WIDTH_HZ) for hz in MAINS_HZ)]
    size, noise, *hums = np.array(
        [_rms(row * working_unit(kind).scale, sfreq, bands) for row, kind in zip(data, types, strict=True)]
    ).T
    mains = np.fmax(*hums)
    samples, good = Conditioner(sfreq, np.arange(len(names)), types, SETTLE_S, None).push(data)
    is_flat = np.array([np.isfinite(row).any() and np.mean(np.diff(row) == 0) > 0.99 for row in data])
    marks = {
        FLAT: is_flat,
        UNSOUND: ~is_flat & (good.mean(0) < MOSTLY),
        HUMMING: ~is_flat & (mains > MUCH_MAINS * size),
    }
    faults = {name: [fault for fault in marks if marks[fault][index]] for index, name in enumerate(names)}
    for kind in ("eeg", "mag", "grad"):
        group = [name for name, its_kind in zip(names, types, strict=True) if its_kind == kind and name in searched]
        picked = samples[:, [names.index(name) for name in group]]
        for index in noisy_channels(picked, places_of(info, group)) if group else ():
            faults[group[index]].append(NOISY)
        for pair in bridged_pairs(picked) if group and kind == "eeg" else ():
            for one, other in (pair, pair[::-1]):
                faults[group[one]].append(f"{BRIDGED} with {group[other]}")
    rows = zip(names, size.tolist(), mains.tolist(), noise.tolist(), strict=True)
    return {name: Levels(a, b, c, tuple(faults[name])) for name, a, b, c in rows}


def _rms(values: Array, sfreq: float, bands: Sequence[tuple[float, float]]) -> list[float]:
    length = round(sfreq)
    seconds = values[: len(values) // length * length].reshape(-1, length)
    seconds = seconds[(np.abs(seconds) < 1e30).all(1)]
    if not len(seconds):
        return [np.nan] * len(bands)
    hz, density = signal.periodogram(seconds, sfreq, "hann", detrend="linear")
    inside = [(hz > low - 0.1) & (hz < high + 0.1) for low, high in bands]
    return [float(np.sqrt(np.median(density[:, part].sum(1)) * hz[1])) if part.any() else np.nan for part in inside]
