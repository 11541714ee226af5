"""What a protocol will do, in plain sentences."""

from collections.abc import Iterator

from spindlecast.base.errors import listed
from spindlecast.config.options import Options
from spindlecast.stimulation.cue_list import uncued_items
from spindlecast.stimulation.dealing import Condition
from spindlecast.stimulation.protocol import Protocol

PHASES = {0: "the positive peak", 90: "the falling slope", 180: "the trough", 270: "the rising slope"}


def protocol_words(options: Options) -> list[str]:
    protocol = options.protocol
    parts = _offer(protocol), _trials(protocol), _cues(protocol), _permit(options), _limits(protocol)
    return [sentence for part in parts for sentence in part]


def _offer(protocol: Protocol) -> Iterator[str]:
    if protocol.interval is not None:
        jitter = f", give or take up to {protocol.jitter:g} s" * bool(protocol.jitter)
        yield f"A timer offers a stimulus every {protocol.interval:g} s{jitter}."
    elif protocol.trough:
        yield f"Each slow wave with a trough past {protocol.trough:g} µV offers a stimulus."
    elif protocol.rhythm == "slow_wave":
        yield f"Each slow wave that is large for this sleeper offers a stimulus (sensitivity {protocol.sensitivity:g})."
    else:
        band = f" of the band {' or '.join(protocol.band)}" * bool(protocol.band)
        nested = " in a slow wave's up state" * (protocol.trigger_on == "coupled_spindle")
        yield f"Each spindle{band}{nested} offers a stimulus (sensitivity {protocol.sensitivity:g})."
    if protocol.rhythm == "spindle" and protocol.all_targets:
        yield f"With a head, its source must lie in the target with a probability of {protocol.target_probability:g}."
    if protocol.train != "any":
        yield f"It must {'not ' * (protocol.train == 'isolated')}come within {protocol.train_gap:g} s of another."
    if protocol.extent:
        yield f"It must show at {protocol.extent} site(s)."
    if protocol.quiet:
        yield f"There must be none at {listed(protocol.quiet)}."
    if (most := protocol.stimuli_a_trial) > 1:
        pace = f"{protocol.spacing:g} s apart" if protocol.spacing else "on slow waves in a row"
        yield f"A trial is up to {most} stimuli, {pace}. A pause of {protocol.pause:g} s follows it."


def _trials(protocol: Protocol) -> Iterator[str]:
    if len(protocol.conditions) > 1:
        yield f"{len(protocol.conditions)} conditions take turns in shuffled rounds, so that their numbers stay level."
    for condition in protocol.dealt:
        whose = f"In the condition {condition.name}, the" if condition.name else "The"
        yield f"{whose} stimulus comes {_timing(protocol, condition)}. {' '.join(_details(protocol, condition))}"
    if protocol.alternate:
        yield "Each trial is followed by one of shams."
    if protocol.on:
        yield f"Blocks of {protocol.on:g} s with stimuli take turns with {protocol.off:g} s of shams."
    if protocol.blind:
        yield "Until the run ends, the operator sees no sham, cue or condition."
    if protocol.seed is not None:
        yield f"The seed is {protocol.seed}, so each run with this file is dealt alike."


def _timing(protocol: Protocol, condition: Condition) -> str:
    if condition.phase is not None:
        name = PHASES.get(condition.phase % 360)  # type: ignore[call-overload]
        return f"at a phase of {condition.phase:g} degrees" + (f" ({name})" if name else "")
    if condition.delay is not None:
        return f"{condition.delay:g} s after the " + ("spindle's end" if protocol.rhythm == "spindle" else "trough")
    return "at the tick" if protocol.interval else "at once"


def _details(protocol: Protocol, condition: Condition) -> Iterator[str]:
    where = listed(condition.target) if condition.target else "any site"
    yield f"It needs good signal at {where}." if protocol.interval else f"It is triggered at {where}."
    if cues := condition.cues:
        among = "cues are picked from" if protocol.cued else f"{len(cues)} cues are"
        yield f"Its cue is {cues[0]}." if len(cues) == 1 else f"Its {among} {listed(cues, 4)}."
    if condition.sham:
        yield f"{100 * condition.sham:.3g} % of the trials are shams."


def _cues(protocol: Protocol) -> Iterator[str]:
    played = set(protocol.all_cues) - uncued_items(protocol.items, protocol.cued, protocol.seed or 0)
    for name in dict.fromkeys(item.set for item in protocol.items):
        members = [item.name for item in protocol.items if item.set == name]
        whose = (
            f"The set {name} has {len(members)} item(s)"
            if name
            else f"The cue list has {len(members)} item(s) in no set"
        )
        yield f"{whose}, of which {len(played.intersection(members))} will be played."
    if protocol.cued:
        balance = f", balanced on {protocol.balance_on}" * bool(protocol.balance_on)
        yield f"The seed picks those{balance}. The rest stay uncued."
    if any(len(condition.cues or ()) > 1 for condition in protocol.dealt):
        yield "Cues are dealt in shuffled rounds, in which each comes once."
    if volume := protocol.volume:
        rise = f", and rises by {volume.step:g} dB after every {volume.every} trial(s) up to it" * bool(volume.step)
        yield f"The sound begins {abs(volume.start):g} dB below the stimulator's ceiling{rise}."
        if volume.fall:
            yield f"It falls by {volume.fall:g} dB after an arousal within {protocol.arousal_window:g} s of a trial."


def _permit(options: Options) -> Iterator[str]:
    protocol = options.protocol
    if options.gate and options.heeds_stages:
        yield f"Stimuli come only in {' and '.join(options.stages)}, on good signal, and with no sign of wake."
    else:
        yield "NO SIGN OF WAKE STOPS THE STIMULI, since the sleep gate is off or follows earlier rules."
    if protocol.stable_sleep:
        yield f"Sleep must have been stable for {protocol.stable_sleep:g} s, at first and after each arousal."
    if pause := protocol.pause_after_arousal:
        yield f"An arousal within {protocol.arousal_window:g} s of a trial pauses them for {pause:g} s."
    if protocol.max_phase_error:
        yield f"None comes if its phase is expected to be over {protocol.max_phase_error:g} degrees off."


def _limits(protocol: Protocol) -> Iterator[str]:
    yield (
        f"Stimuli and shams are at least {protocol.refractory:g} s apart. There are at most {protocol.per_minute} a "
        f"minute, and {protocol.per_run} in the run."
    )
    if protocol.has_long_artefact:
        yield f"The {protocol.blank:g} s after each count as its artefact, and are left out of the analyses."
    if protocol.rounds:
        yield f"Stimulation ends after {protocol.rounds} round(s) of the cues."
    if protocol.minutes:
        yield f"Stimulation ends when it has gone on for {protocol.minutes:g} minutes."
    yield "The run begins ARMED." if protocol.arm else "Nothing is sent until the run is armed, as by --arm."
