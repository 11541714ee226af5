"""What each EEG channel is measured against: the setting `reference`, worked out for one input."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne

from spindlecast.base.errors import InputError, listed
from spindlecast.base.findings import Finding
from spindlecast.base.settings import REFERENCE_WORDS, Settings
from spindlecast.sensors.facts import facts_of, with_facts
from spindlecast.sensors.names import electrodes_among, find_channel, is_numbered
from spindlecast.sensors.roles import MARKED_BAD, USUAL_HIGHEST_HZ, has_position, is_too_slow, rates_of, reasons_against

AUTO, NONE, MASTOIDS, CONTRALATERAL, AVERAGE = WORDS = REFERENCE_WORDS
CHANNELS, DERIVATIONS = "channels", "derivations"  # the schemes that are given by names
ELECTRIC = ("eeg", "ecog", "seeg", "dbs", "eog", "emg", "ecg", "misc", "bio")  # the types that can be a reference

_PAIRS = (("m1", "m2"), ("a1", "a2"), ("tp9", "tp10"))  # left and right, the best first
_AT_EAR = re.compile(r"(?:eeg[ _.:-]*)?(?P<place>[am][12]|tp9|tp10)(?:[ _:/-]+(?P<against>.+?))?[. ]*")
_SPELT_OUT = re.compile(r"(?:eeg\W*)?(?:(l|r)(?:eft|ight)?[ _.-]*m(?:ast\w*)?|mast(?:oid)?[ _.-]*(l|r)(?:eft|ight)?)")
_AMPLIFIERS = ("", "ref", "avg", "av", "ave", "car", "gnd", "g2")  # as a name's second half, these tell of no electrode
# An amplifier may store the electrode that it measures against as a channel of zeros.
_MAY_BE_ZERO = re.compile(r"(eeg\W*)?((af|fp|fc|cp|c|f|p)z|v?ref\w*|vertex.*|e(33|65|129|257))(\W.*)?")


class Derivation(NamedTuple):
    """A channel less the mean of others. spares: they stand in while none of those is good."""

    channel: str
    against: tuple[str, ...]
    spares: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reference:
    """derivations: by the name that each is searched under. A channel that is not among them is used as it is stored.

    electrodes: those that are there to serve as the reference, and are not searched unless they are named.
    mastoids: all of the input's. is_inverted: the polarity of all electric channels is turned.
    """

    scheme: str = NONE
    derivations: Mapping[str, Derivation] = field(default_factory=dict)
    electrodes: tuple[str, ...] = ()
    mastoids: tuple[str, ...] = ()
    is_inverted: bool = False

    @property
    def added(self) -> list[str]:
        """The derivations that have a name of their own."""
        return [name for name, derivation in self.derivations.items() if name != derivation.channel]

    @property
    def words(self) -> str:
        """It follows "The EEG was"."""
        against = " and ".join(self.electrodes) if len(self.electrodes) < 3 else listed(self.electrodes)
        return {
            NONE: "used as it was stored",
            MASTOIDS: f"referenced to the {'mean of the mastoids' if self.electrodes[1:] else 'mastoid'} {against}",
            CONTRALATERAL: f"referenced to the mastoid of the other side ({against}), and on the midline to their mean",
            AVERAGE: f"referenced to the average of {len(self.derivations)} electrodes",
            CHANNELS: f"referenced to {'the mean of ' * bool(self.electrodes[1:])}{against}",
            DERIVATIONS: f"derived as {listed(self.added)}",
        }[self.scheme]

    def stored(self, names: Sequence[str]) -> list[str]:
        """The input's channels that these are made of; first those that stand for them, in their order."""
        derivations = [self.derivations.get(name, Derivation(name, ())) for name in names]
        groups = dict.fromkeys(derivation[1:] for derivation in derivations)
        others = [name for group in groups for part in group for name in part]
        return list(dict.fromkeys([*(derivation.channel for derivation in derivations), *others]))

    def may_be_zero(self, name: str) -> bool:
        """Whether this channel may be the amplifier's own reference, and so be sound although it is flat."""
        derivation = self.derivations.get(name)
        is_used = (
            name in self.electrodes or bool(derivation) or any(name == d.channel for d in self.derivations.values())
        )
        return is_used and (name in self.mastoids or _MAY_BE_ZERO.fullmatch(name.strip().lower()) is not None)

    def described(self, info: mne.Info) -> mne.Info:
        """The input's info, with a channel after its last for each of `added`."""
        if not self.added:
            return info
        rows = [*range(info["nchan"]), *(info["ch_names"].index(self.derivations[name].channel) for name in self.added)]
        types, facts = info.get_channel_types(), facts_of(info)
        wider = mne.create_info([*info["ch_names"], *self.added], info["sfreq"], [types[row] for row in rows])
        wider["bads"], wider["dev_head_t"] = info["bads"], info["dev_head_t"]
        for channel, row in zip(wider["chs"], rows, strict=True):
            channel["loc"][:] = info["chs"][row]["loc"]
        units, rates = (tuple(values[row] for row in rows) if values else () for values in (facts.units, facts.rates))
        return with_facts(wider, facts._replace(units=units, rates=rates))

    def record(self) -> dict[str, Any]:
        """For run.json. Each derivation is its channel, and then those whose mean is taken from it."""
        is_average = self.scheme == AVERAGE  # whose list would grow with the square of the channels
        return {
            "scheme": self.scheme,
            "words": self.words,
            "electrodes": list(self.derivations if is_average else self.electrodes),
            "derivations": {
                name: [derivation.channel, *([AVERAGE] if is_average else derivation.against)]
                for name, derivation in self.derivations.items()
            },
            "inverted": self.is_inverted,
        }


def choose_reference(info: mne.Info, settings: Settings, searched: Sequence[str], has_contacts: bool) -> Reference:
    """searched: the channels that count as EEG whatever their names. has_contacts: they are implanted."""
    wanted, invert = settings.reference, settings.invert
    word = wanted[0] if wanted[0] in WORDS else None
    is_scalp = not has_contacts and "mouse" not in settings.band
    if word == NONE or (word == AUTO and not (settings.mends_signal and is_scalp)):
        return Reference(is_inverted=invert)
    sides = _mastoids(info)
    mastoids = tuple(sides.values())
    if word is None:
        derivations = {name: derivation for name in wanted if (derivation := derivation_named(name, info))}
        if derivations:
            return _by_derivations(wanted, derivations, mastoids, invert)
    against = mastoids if word else tuple(dict.fromkeys(_channel(name, info) for name in wanted))
    channels = _underived(info, [*searched, *mastoids], () if word == AVERAGE else against, is_asked=word != AUTO)
    if not set(channels) - set(() if word == AVERAGE else against) or (word == AUTO and not mastoids):
        return Reference(is_inverted=invert)

    if word == AVERAGE:
        good = tuple(name for name in channels if name not in info["bads"])
        if len(good) < 2:
            raise InputError("An average reference needs two EEG channels or more. Leave out --reference average.")
        return Reference(AVERAGE, {name: Derivation(name, good) for name in channels}, (), mastoids, invert)
    if word and len(mastoids) < 1 + (word == CONTRALATERAL):
        raise InputError(
            f"--reference {word} needs {'both mastoids' if word == CONTRALATERAL else 'a mastoid'} with a good signal, "
            f"such as M1 and M2, A1 and A2, or TP9 and TP10. Name the channels to use in its place, from "
            f"{listed(info['ch_names'], 40)}."
        )
    if word == CONTRALATERAL:
        derivations = {name: _across(name, info, sides) for name in channels}
        return Reference(CONTRALATERAL, derivations, mastoids, mastoids, invert)
    derivations = {name: _with_spares(Derivation(name, against), mastoids) for name in channels}
    return Reference(MASTOIDS if word else CHANNELS, derivations, against, mastoids, invert)


def derivation_named(name: str, info: mne.Info) -> Derivation | None:
    """For "Fz-M2", if the input has those two, and no channel of that name."""
    names = info["ch_names"]
    if name.strip().lower() in (channel.strip().lower() for channel in names):
        return None
    for dash in re.finditer("[-:\u2013\u2212]", name):
        channel, against = (find_channel(part.strip(), names) for part in (name[: dash.start()], name[dash.end() :]))
        if channel and against and channel != against and not find_channel(name, names):
            return Derivation(_channel(channel, info), (_channel(against, info),))
    return None


def finding_of(reference: Reference, wanted: Sequence[str]) -> Finding | None:
    """What the user is told of it."""
    turned = " Its polarity is turned." * reference.is_inverted
    if reference.scheme == NONE and wanted[0] not in (AUTO, NONE):
        cause = f"No EEG channel is referenced anew, since there is none that is not a derivation already.{turned}"
        return Finding("reference", cause, "Leave out --reference.", level="note")
    if reference.scheme == NONE:
        cause, remedy = "The polarity of the EEG is turned.", "Leave out --invert to keep it as it is stored."
        return Finding("reference", cause, remedy, level="note") if reference.is_inverted else None
    cause = f"The EEG is {reference.words}.{turned}"
    remedy = f"--reference none{' without --invert' * reference.is_inverted} keeps it as it is stored."
    return Finding("reference", cause, remedy, reference.electrodes, level="note")


def _by_derivations(
    wanted: Sequence[str], derivations: Mapping[str, Derivation], mastoids: tuple[str, ...], invert: bool
) -> Reference:
    if others := [name for name in wanted if name not in derivations]:
        raise InputError(
            f"The reference has derivations, and {listed(others)} is none that this input's channels can make. Give "
            "either derivations such as Fz-M2, or the channels that all are measured against."
        )
    electrodes = tuple(dict.fromkeys(derivation.against[0] for derivation in derivations.values()))
    with_spares = {name: _with_spares(derivation, mastoids) for name, derivation in derivations.items()}
    return Reference(DERIVATIONS, with_spares, electrodes, mastoids, invert)


def _with_spares(derivation: Derivation, mastoids: Sequence[str]) -> Derivation:
    """One mastoid can stand in for the other."""
    others = tuple(name for name in mastoids if name not in (derivation.channel, *derivation.against))
    return derivation._replace(spares=others if set(derivation.against) <= set(mastoids) else ())


def _channel(wanted: str, info: mne.Info) -> str:
    name = find_channel(wanted, info["ch_names"])
    if name is None:
        raise InputError(
            f"The reference {wanted!r} is neither a channel of the input nor two of them with a dash between. Use "
            f"{', '.join(WORDS)}, or choose from: {listed(info['ch_names'], 40)}."
        )
    if (kind := info.get_channel_types([name])[0]) not in ELECTRIC:
        raise InputError(f"{name} is a channel of type {kind}, and cannot be part of a reference. Name an electrode.")
    if name in info["bads"]:
        raise InputError(f"{name} is marked bad, and cannot be part of a reference. Name another electrode.")
    return name


def _suffixes(info: mne.Info) -> dict[str, str]:
    """For each channel, what its name says that it is measured against; empty for the amplifier's own reference."""
    electrodes, suffixes = electrodes_among(info["ch_names"]), {}
    for name in info["ch_names"]:
        at_ear = _AT_EAR.fullmatch(name.strip().lower())
        suffix = electrodes[name].reference if name in electrodes else at_ear["against"] or "" if at_ear else ""
        suffixes[name] = "" if suffix in _AMPLIFIERS else suffix
    return suffixes


def _mastoids(info: mne.Info) -> dict[str, str]:
    """The best pair of good channels at the mastoids or ears, or else one; by "l" and "r"."""
    reasons, types = reasons_against(info), dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    rates, suffixes, plain = rates_of(info), _suffixes(info), {name: name.strip().lower() for name in types}
    usable = [name for name in types if types[name] in ("eeg", "misc") and name not in info["bads"]]
    usable = [name for name in usable if not is_too_slow(rates[name], info, USUAL_HIGHEST_HZ)]
    # A channel such as M1-Cz serves only if all EEG is stored against that same electrode.
    shared = {suffixes[name] for name in electrodes_among(info["ch_names"]) if name not in reasons}
    at_ears = {name: match["place"] for name in usable if (match := _AT_EAR.fullmatch(plain[name]))}
    at = {place: name for name, place in reversed(at_ears.items()) if not suffixes[name] or shared == {suffixes[name]}}
    # Among A1, A2, A3 and so on, the first two are sockets or contacts.
    rows = {match[1] for name in types if (match := re.fullmatch(r"(?:eeg\W*)?(?:\d-)?([am])3(\W.*)?", plain[name]))}
    pairs = [
        {side: at[place] for side, place in zip("lr", pair, strict=True) if place in at}
        for pair in _PAIRS
        if pair[0][0] not in rows
    ]
    matches = ((name, _SPELT_OUT.fullmatch(plain[name])) for name in usable)
    pairs.insert(1, dict(sorted((match[1] or match[2], name) for name, match in matches if match)))
    return max(pairs, key=len)


def _underived(info: mne.Info, searched: Sequence[str], against: Sequence[str], is_asked: bool) -> list[str]:
    """The channels that are stored against the same electrode as `against` is.

    is_asked: the user has asked for a reference, so one that nothing is known of counts too, and so do contacts.
    """
    reasons, suffixes, electrodes = reasons_against(info), _suffixes(info), electrodes_among(info["ch_names"])
    common = suffixes[against[0]] if against else ""
    if not is_asked and re.fullmatch(r"([amr][12]?|le|re|cle|lm|tp(9|10)|[+/ ])+", common):  # a mastoid already
        return []
    channels = []
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        name = channel["ch_name"]
        is_eeg = kind == "eeg" and (name in searched or reasons.get(name, MARKED_BAD) == MARKED_BAD)
        is_known = name in electrodes or name in against or is_numbered(name) or has_position(channel)
        is_contact = kind in ("ecog", "seeg", "dbs")
        if suffixes[name] == common and (is_eeg or is_contact if is_asked else is_eeg and is_known):
            channels.append(name)
    return channels


def _across(name: str, info: mne.Info, sides: Mapping[str, str]) -> Derivation:
    """Against the mastoid of the other side. Odd numbers lie on the left."""
    electrode, channel = electrodes_among(info["ch_names"]).get(name), info["chs"][info["ch_names"].index(name)]
    if digits := electrode and re.search(r"\d+", electrode.name):
        x = -1.0 if int(digits[0]) % 2 else 1.0
    else:
        x = float(channel["loc"][0]) if has_position(channel) and not electrode else 0.0
    against = (sides["l"], sides["r"]) if abs(x) < 0.005 else (sides["r" if x < 0 else "l"],)
    return _with_spares(Derivation(name, against), list(sides.values()))
