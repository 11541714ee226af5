"""When to stimulate, and the limits on it: the three parts of a protocol, and whether they agree."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from spindlecast.base.errors import InputError, listed
from spindlecast.stimulation.cue_list import named_items
from spindlecast.stimulation.dealing import Condition, Dealing
from spindlecast.stimulation.limits import Limits
from spindlecast.stimulation.offer import Offer
from spindlecast.stimulation.protocol_files import with_files_read

AROUSAL_PAUSE_S = 30.0
SHORTEST_PAIR_S = 0.7  # from one stimulus of a pair to the next, on most slow waves
LEAD_S = 0.05  # a stimulus whose moment is fixed is decided so much before its last chance, for its way out
TROUGH_KNOWN_S = 0.25  # after it, at the latest
# The settings that only one kind of trigger heeds.
ONLY_FOR = {
    "spindle": ("quiet", "band", "extent", "train", "target_probability"),
    "slow_wave": ("trough", "pair", "burst", "spacing"),
    "timer": ("interval", "jitter"),
}
ABOUT = {"spindle": "spindles", "slow_wave": "slow waves", "timer": "a timer"}


class Protocol(Limits, Dealing, Offer):
    """When to stimulate, and the limits on it. In a config file, these settings are the table ``[protocol]``.

    Parameters
    ----------
    {settings}

    Raises
    ------
    InputError
        If a value is wrong.

    Examples
    --------
    Aim at the trough of spindles in the left motor cortex, and make half of the trials shams:

    >>> from spindlecast import Protocol
    >>> protocol = Protocol(target="precentral*-lh", phase=180, latency=0.02, sham=0.5)
    >>> protocol.target, protocol.refractory
    (('precentral*-lh',), 1.5)
    """

    @property
    def dealt(self) -> tuple[Condition, ...]:
        """The conditions, with what each takes from the protocol filled in. Without any there is one with no name."""
        return tuple(map(self._filled, self.conditions or [Condition.model_construct(name="")]))

    @property
    def has_phase(self) -> bool:
        """Whether any stimuli aim at a phase."""
        return any(condition.phase is not None for condition in self.dealt)

    @property
    def all_cues(self) -> tuple[str, ...]:
        """Those that may be played, whatever the seed."""
        return tuple(dict.fromkeys(cue for condition in self.dealt for cue in condition.cues or ()))

    @property
    def all_targets(self) -> tuple[str, ...]:
        """The patterns of all conditions; none if one of them takes any site."""
        targets = [condition.target or () for condition in self.dealt]
        return tuple(dict.fromkeys(name for names in targets for name in names)) if all(targets) else ()

    @property
    def pause_after_arousal(self) -> float:
        """The seconds of `arousal_pause`, with its default filled in."""
        if self.arousal_pause is not None:
            return self.arousal_pause
        return AROUSAL_PAUSE_S if self.trigger_on != "spindle" or self.all_cues else 0.0

    def _filled(self, condition: Condition) -> Condition:
        timing = self if condition.phase is None and condition.delay is None else condition
        at_peak = self.trigger_on == "slow_wave" and timing.phase is None and timing.delay is None
        cues = self.cues if condition.cues is None else condition.cues
        return Condition.model_construct(
            name=condition.name,
            phase=0.0 if at_peak else timing.phase,
            delay=timing.delay,
            cues=named_items(self.items, cues) if self.items and condition.cues != () else cues,
            target=self.target if condition.target is None else condition.target,
            sham=self.sham if condition.sham is None else condition.sham,
        )

    def _is_set(self, name: str) -> bool:
        """By its value, since a run stores the defaults too."""
        return bool(getattr(self, name) != type(self).model_fields[name].default)

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, values: Any) -> Any:
        return with_files_read(values, Path()) if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for check in (_offer_faults, _pace_faults, _timing_faults, _trial_faults, _cue_faults, _length_faults):
            for fault in check(self):
                raise InputError(fault)
        return self


def idle_settings(protocol: Protocol) -> Iterator[str]:
    """Words for those that have no effect, and that a run must accept because earlier releases did."""
    needs = {
        "pause": ("pair or burst", protocol.stimuli_a_trial > 1),
        "train_gap": ("train", protocol.train != "any"),
        "phase_method": ("a phase", protocol.has_phase),
        "arousal_window": ("arousal_pause", bool(protocol.pause_after_arousal or protocol.volume)),
    }
    for name, (needed, is_there) in needs.items():
        if protocol._is_set(name) and not is_there:
            yield f"The protocol's {name} has no effect without {needed}."


def _layers(protocol: Protocol) -> list[Protocol | Condition]:
    """Those that may each set a timing, cues, a target and shams."""
    return [protocol, *protocol.conditions]


def _offer_faults(protocol: Protocol) -> Iterator[str]:
    if protocol.pair and protocol.rhythm != "slow_wave":
        yield 'A pair lies on two slow waves. Set trigger_on = "slow_wave", or leave pair out'
    for rhythm, names in ONLY_FOR.items():
        for name in filter(protocol._is_set, names if rhythm != protocol.rhythm else ()):
            yield f'The protocol\'s {name} is about {ABOUT[rhythm]}. Leave it out, or set trigger_on = "{rhythm}"'
    if protocol.rhythm == "timer" and protocol.interval is None:
        yield "A timer needs an interval. Give it in seconds, as in interval = 5"
    if protocol._is_set("sensitivity") and (protocol.trough or protocol.interval):
        yield f"With {'trough' if protocol.trough else 'a timer'}, sensitivity has no effect. Leave it out"
    if protocol.pair and protocol.burst > 1:
        yield "A pair is a burst of two. Leave out pair, or burst"
    for name in filter(protocol._is_set, ("spacing", "alternate") if protocol.stimuli_a_trial == 1 else ()):
        yield f"The protocol's {name} has no effect without pair or burst. Give one of those, or leave it out"


def _pace_faults(protocol: Protocol) -> Iterator[str]:
    """The limits must let one stimulus follow another as soon as the protocol wants."""
    if protocol.interval is not None:
        soonest, lead = protocol.interval - protocol.jitter, LEAD_S
        what = f"By interval and jitter, a stimulus may come {soonest:g} s after the last"
    elif protocol.spacing is not None:
        soonest, lead = protocol.spacing, LEAD_S
        what = f"By spacing, a stimulus comes {soonest:g} s after the last"
    elif protocol.stimuli_a_trial > 1:
        soonest, lead = SHORTEST_PAIR_S, 0.0
        what = f"The second of a {'pair' if protocol.pair else 'burst'} may come {soonest:g} s after the first"
    else:
        return
    blanking = protocol.blank + protocol.max_age + protocol.latency + protocol.amplifier_delay
    if soonest <= 0:
        yield "The jitter is as long as the interval. Make it shorter"
    most, forbid = soonest - lead, f"{what}, which the limits forbid."
    if protocol.refractory > most + 1e-9:
        yield f"{forbid} Set refractory to at most {most:g} s; it is {protocol.refractory:g} s"
    if blanking + 1e-6 * bool(lead) > most + 1e-9:
        yield f"{forbid} Keep the sum of blank, max_age and the delays below {most:g} s; it is {blanking:g} s"
    if protocol.burst > protocol.per_minute:
        yield f"No burst of {protocol.burst} fits into per_minute = {protocol.per_minute}. Raise that"


def _length_faults(protocol: Protocol) -> Iterator[str]:
    """The run's cap must not come before the protocol's own end."""
    if protocol.rounds is not None and not protocol.all_cues:
        yield "The protocol's rounds count cues, and there are none. Give cues, or use per_run or minutes"
    n_cues = sum(len(condition.cues or ()) for condition in protocol.dealt) * (protocol.cued or 1)
    n_ticks = 60 * (protocol.minutes or 0) / (protocol.interval or math.inf)
    ends = {"rounds": (protocol.rounds or 0) * n_cues, "minutes": n_ticks}
    name = min(filter(protocol._is_set, ends), key=ends.__getitem__, default=None)
    if name and ends[name] > protocol.per_run:
        yield f"The protocol's {name} need {ends[name]:.0f} stimuli, and per_run is {protocol.per_run}. Raise that"


def _timing_faults(protocol: Protocol) -> Iterator[str]:
    for timing in _layers(protocol):
        whose = f"The condition {timing.name!r}" if isinstance(timing, Condition) else "The protocol"
        if timing.phase is not None and timing.delay is not None:
            yield f"{whose} has both a phase and a delay (or delay_from). Leave one of them out"
        if protocol.rhythm == "timer" and (timing.phase is not None or timing.delay is not None):
            yield f"{whose} has a {'delay' if timing.phase is None else 'phase'}, which no timer heeds. Leave it out"
        least = TROUGH_KNOWN_S + protocol.latency + protocol.amplifier_delay
        if protocol.rhythm == "slow_wave" and timing.delay is not None and timing.delay < least:
            yield (
                f"{whose} has a delay (or delay_from) of {timing.delay:g} s, which is over before the trough is known "
                f"and the latencies have passed. Give {least:g} s or more, or a phase"
            )
    if protocol.max_phase_error is not None and not (protocol.has_phase and protocol.phase_method == "learnt"):
        yield "Only a learnt phase has a known error. Give a phase, or leave max_phase_error out"


def _trial_faults(protocol: Protocol) -> Iterator[str]:
    conditions, shams = protocol.conditions, [condition.sham or 0 for condition in protocol.dealt]
    if (protocol.on is None) != (protocol.off is None):
        yield "Blocks need both lengths. Give on and off, in seconds"
    if protocol.alternate and any(shams):
        yield "With alternate, every second trial is a sham. Leave out sham, or alternate"
    if protocol.blind and not (0 < shams[0] < 1 or len(protocol.all_cues) > 1 or len(conditions) > 1):
        if protocol.alternate:
            yield "The shams of alternate come in a known order, and cannot be hidden. Give sham = 0.5 in its place"
        yield "A blind run needs shuffled sham trials, cues or conditions to hide. Give a share such as sham = 0.5"
    if any(condition.name.lower() == "sham" and condition.sham != 1 for condition in protocol.dealt):
        yield "The condition named sham would send stimuli. Give it sham = 1, or another name"
    timing = ("phase", "delay")
    for name in filter(protocol._is_set, (*timing, "cues", "target", "sham") if conditions else ()):
        rivals = timing if name in timing else (name,)
        if all(any(getattr(condition, rival) is not None for rival in rivals) for condition in conditions):
            yield f"The protocol's {name} has no effect, as each condition has its own. Leave it out"


def _cue_faults(protocol: Protocol) -> Iterator[str]:
    items = protocol.items
    if protocol.cued is not None and len(items) < 2:
        yield "The protocol's cued splits the items of a cue_list. Give one with two or more, or leave cued out"
    if protocol.balance_on is not None and (protocol.cued is None or any(item.score is None for item in items)):
        yield "The protocol's balance_on has no effect without cue_list and cued. Give both, as in cued = 0.5"
    if protocol.balance_on is not None and len({(item.set, item.score) for item in items}) == len(
        {item.set for item in items}
    ):
        yield "The protocol's balance_on has no effect, as that column is the same throughout each set. Name another"
    sets = [*dict.fromkeys(item.set for item in items if item.set)]
    known = [*sets, *(item.name for item in items)]
    for part in _layers(protocol) if items else ():
        if unknown := [name for name in part.cues or () if name not in known]:
            yield f"The cues name {unknown[0]!r}, which is no set or item of the cue_list. Choose from {listed(known)}"
        if protocol.cued and (single := [name for name in part.cues or () if name not in sets]):
            yield f"The cues name the item {single[0]!r}, which cued may leave out. Name a set of its own instead"
    if items and not protocol.all_cues:
        yield "No item of the cue_list would be played. Name a set in cues, or leave cue_list out"
