"""What an input says of its channels that an `mne.Info` has no place for. It travels in the info's "temp"."""

from pathlib import Path
from typing import NamedTuple

import mne


class ChannelFacts(NamedTuple):
    """The tuples go by the input's channels, in their order, and are empty where nothing is known."""

    units: tuple[str, ...] = ()  # as written
    rates: tuple[float, ...] = ()  # Hz at which each was sampled, before a reader brought all to one rate
    typed: bool = False  # a person has stated the types, so names do not overrule them
    loose: bool = False  # the electrodes' positions have an origin and a scale of their own
    compensation: int | None = None  # the CTF grade that a stream states
    axes: str | None = "ras"  # where those of loose positions point, as `coordinates.axes_of` takes it; None if unknown
    contact_tables: tuple[Path, ...] = ()  # of a BIDS recording's implanted contacts, one for each space


def facts_of(info: mne.Info) -> ChannelFacts:
    facts = info.get("temp")
    return facts if isinstance(facts, ChannelFacts) else ChannelFacts()


def with_facts(info: mne.Info, facts: ChannelFacts) -> mne.Info:
    """Changes the info in place."""
    info["temp"] = facts
    return info
