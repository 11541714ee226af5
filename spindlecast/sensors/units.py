"""Units: reading what an input declares, and checking it against the size of the signal.

Detection compares a site with its own median, so a wrong unit changes amplitudes, the weight of EEG against MEG in a
head, and the floors of the checks for artefacts, but otherwise not which spindles one sensor has.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spindlecast.base.block import Array
from spindlecast.base.errors import InputError

PROBE_S = 2.0


class Unit(NamedTuple):
    name: str
    scale: float  # of MNE's unit to this one
    least: float  # in this unit: the smallest RMS that is taken for likely; the likely range is a thousandfold


MICROVOLT, FEMTOTESLA, FEMTOTESLA_PER_CM = Unit("µV", 1e6, 0.5), Unit("fT", 1e15, 20.0), Unit("fT/cm", 1e13, 2.0)
EEG_TYPES, MEG_TYPES = ("eeg", "ecog", "seeg", "dbs"), ("mag", "grad")
BRAIN_TYPES = EEG_TYPES + MEG_TYPES

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_WORDS = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "volts": "v", "volt": "v", "tesla": "t"}


def working_unit(ch_type: str) -> Unit:
    """The unit in which a channel is processed and its amplitudes are given. Tesla squared underflows float32."""
    return {"mag": FEMTOTESLA, "grad": FEMTOTESLA_PER_CM}.get(ch_type, MICROVOLT)


def unit_factor(text: str) -> float | None:
    """What a number in this unit is in V, T or T/m; None if the text is no such unit. "-6" is a power of ten."""
    unit = unicodedata.normalize("NFKC", text).strip().lower().replace("μ", "u").replace(" ", "")
    if re.fullmatch(r"0|-\d\d?", unit):
        return 10.0 ** int(unit)
    for word, letter in _WORDS.items():
        unit = unit.replace(word, letter)
    match = re.fullmatch(r"([munpf]?)(?:v|ts?(/c?m)?)", unit)
    return _PREFIXES[match[1]] * (100 if match[2] == "/cm" else 1) if match else None


def given_factor(text: str) -> float:
    """The factor of the unit that the user gave for EEG."""
    factor = unit_factor(text)
    if factor is None or re.search(r"t(esla)?s?(/c?m)?$", text.strip().lower().replace("volt", "v")):
        raise InputError(f"{text!r} is not a unit of EEG. Use V, mV, uV or nV.")
    return factor


def signal_levels(data: Array) -> Array:
    """Each channel's RMS about its trend, robust to spikes; NaN for one that is flat or has lost samples."""
    if data.shape[1] < 8:
        return np.full(len(data), np.nan)
    data = np.where(np.abs(data) < 1e30, data, np.nan)
    ramp = np.linspace(-1, 1, data.shape[1])
    rest = data - np.outer(data @ ramp / (ramp @ ramp), ramp)
    levels = 1.4826 * np.median(np.abs(rest - np.median(rest, axis=1, keepdims=True)), axis=1)
    return np.where((np.diff(data) != 0).mean(1) > 0.2, levels, np.nan)


def settle_factors(declared: Array, types: Sequence[str], levels: Array) -> tuple[Array, list[str]]:
    """Each channel's factor to MNE's units, and a note on each that had to be inferred.

    declared: the input's own factors, NaN where it gives none. levels: `signal_levels` of its unscaled numbers.
    Channels of one type and one declared unit are judged together, so that a single noisy one changes nothing.
    """
    factors, notes = declared.copy(), []
    groups = [
        (working_unit(kind), 0.0 if np.isnan(scale) else scale) for kind, scale in zip(types, declared, strict=True)
    ]
    for unit, factor in dict.fromkeys(groups):
        members = np.array([group == (unit, factor) for group in groups])
        known = levels[members & (levels > 0)]
        if not len(known):
            factors[members] = factor or 1 / unit.scale
            continue
        level = float(np.median(known))
        if unit.least / 10 <= level * factor * unit.scale <= unit.least * 1e4:
            continue
        # Gradiometers come in T/m or fT/cm, which are no power of a thousand apart.
        start = factor or (1.0 if level < 1e-6 else 1 / unit.scale)
        inferred = start * 1000.0 ** np.ceil(np.log10(unit.least / (level * start * unit.scale)) / 3)
        factors[members] = inferred
        cause = f"would measure {level * factor * unit.scale:.2g} {unit.name} as declared" if factor else "have no unit"
        notes.append(
            f"{members.sum()} channel(s) {cause}. Their unit is inferred from their size, which makes them "
            f"{level * inferred * unit.scale:.3g} {unit.name} RMS."
        )
    return factors, notes
