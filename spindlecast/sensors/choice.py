"""Which channels of an input to use."""

from collections.abc import Callable, Sequence

import mne

from spindlecast.base.errors import InputError, listed
from spindlecast.sensors.names import find_channel, is_not_brain
from spindlecast.sensors.roles import (
    BY_NAME,
    BY_RATE,
    BY_UNIT,
    MARKED_BAD,
    USUAL_HIGHEST_HZ,
    is_too_slow,
    rates_of,
    reasons_against,
)
from spindlecast.sensors.units import BRAIN_TYPES, MEG_TYPES

Say = Callable[[str], None]
MODALITIES = ("eeg", "meg", "both")


def modality_of(types: Sequence[str]) -> str:
    meg = [kind in MEG_TYPES for kind in types]
    return "meg" if all(meg) else "both" if any(meg) else "eeg"


def sensors_of(info: mne.Info, names: Sequence[str], modality: str) -> list[str]:
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    return [name for name in names if modality in ("both", modality_of([types[name]]))]


def brain_channels(info: mne.Info) -> list[str]:
    """All that may be EEG or MEG, the bad ones too."""
    types, reasons = zip(info["ch_names"], info.get_channel_types(), strict=True), reasons_against(info)
    return [name for name, kind in types if name not in reasons or (kind in BRAIN_TYPES and not is_not_brain(name))]


def choose_sensors(
    info: mne.Info,
    modalities: Sequence[str],
    channels: Sequence[str],
    say: Say,
    by_name: bool = True,
    highest: float = USUAL_HIGHEST_HZ,
    serving: Sequence[str] = (),
) -> list[str]:
    """The named channels, or else every good EEG and MEG channel, of these modalities. Says what it leaves out.

    by_name: leave out channels whose names are not those of electrodes. A table of electrodes knows better.
    highest: the Hz that the bands reach. serving: channels of which another use is told, and so nothing here.
    """
    names = _named(info, channels, say) if channels else _brain(info, by_name, highest, serving, say)
    check_fast_enough(info, names, highest)
    for modality in modalities:
        if modality not in MODALITIES:
            raise InputError(f"--modality cannot be {modality!r}. Use eeg, meg or both.")
        for kind in ("eeg", "meg") if modality == "both" else (modality,):
            if not sensors_of(info, names, kind):
                raise InputError(
                    f"--modality {modality} needs {kind.upper()} channels, and there are none. Leave it out."
                )
    if not names:
        raise InputError(
            f"No good EEG or MEG channel is among {listed(info['ch_names'])}. Name those to search with --channels."
        )
    return sensors_of(info, names, modalities[0] if len(set(modalities)) == 1 else "both")


def _named(info: mne.Info, channels: Sequence[str], say: Say) -> list[str]:
    found = {wanted: find_channel(wanted, info["ch_names"]) for wanted in channels}
    if missing := [wanted for wanted, name in found.items() if name is None]:
        raise InputError(f"There is no channel {listed(missing)}. Choose from: {listed(info['ch_names'], 40)}.")
    if renamed := [f"{wanted} is {name}" for wanted, name in found.items() if wanted != name]:
        say(f"Channels matched by name: {listed(renamed)}.")
    return [name for name in info["ch_names"] if name in found.values()]


def _brain(info: mne.Info, by_name: bool, highest: float, serving: Sequence[str], say: Say) -> list[str]:
    reasons = reasons_against(info, by_name, highest)
    for reason in (BY_NAME, BY_UNIT, BY_RATE, MARKED_BAD):
        if left := [name for name in reasons if reasons[name] == reason and name not in serving]:
            say(
                f"Left out, as {reason}: {listed(left)}."
                + " --channels overrides this." * (reason in (BY_NAME, BY_UNIT))
            )
    return [name for name in info["ch_names"] if name not in reasons]


def check_fast_enough(info: mne.Info, names: Sequence[str], highest: float) -> None:
    rates = rates_of(info)
    if slow := [f"{name} ({rates[name]:g} Hz)" for name in names if is_too_slow(rates[name], info, highest)]:
        raise InputError(f"Sampled too slowly for a band that reaches {highest:g} Hz: {listed(slow)}. Leave them out.")
