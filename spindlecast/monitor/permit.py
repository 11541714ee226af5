"""Whether stimulation is permitted now, and the tally of cues, in words."""

from spindlecast.monitor.health import Indicator
from spindlecast.stream.mqtt.wire import Status

MOST_NAMED = 4  # cues
# Those that end by themselves within a minute.
PASSING = {
    "blanked": "just after a trigger",
    "refractory": "just after a trigger",
    "pause": "the pause after a burst",
    "minute_cap": "the cap for a minute is reached",
    "catching_up": "catching up with the stream",
}
REASONS = PASSING | {
    "disarmed": "disarmed",
    "on_hold": "paused",
    "aroused": "the pause after an arousal",
    "run_cap": "the run's cap is used up",
    "finished": "the protocol is finished",
    "not_judged": "the sleep gate has no good EEG",
    "awake": "awake",
    "eye_movement": "eye movements",
    "muscle": "muscle activity",
    "alpha": "alpha rhythm",
    "sweat": "sweat artefact",
    "wrong_stage": "the stage is in doubt",
    "unstable_sleep": "sleep is not stable yet",
    "no_reference": "no mastoid is good",
    "bad_target": "the target's signal is bad",
    "no_signal": "the stream has stopped",
    "warming_up": "warming up",
    "bad_signal": "bad signal",
    "stage_not_searched": "this stage is not searched",
    "gap": "samples are missing",
    "gate_closed": "no NREM sleep",
    "arousal": "arousal",
}


def permit_of(status: Status | None, has_ended: bool) -> Indicator:
    """status: None unless the run is heard now. A hazard is in words already."""
    if has_ended:
        return Indicator("No stimulation: the run has ended", "off")
    if status is None or status.refusals is None:
        return Indicator("Stimulation: not known", "off")
    if not status.refusals:
        return Indicator("Stimulation is permitted", "good")
    reasons = "; ".join(dict.fromkeys(REASONS.get(reason, reason) for reason in status.refusals))
    is_expected = not status.armed or set(status.refusals) <= set(PASSING)
    return Indicator(f"No stimulation: {reasons}", "calm" if is_expected else "warn")


def tally_of(status: Status | None) -> Indicator:
    """Its detail has every cue."""
    counts = status.triggers if status else {}
    if status is None or not (status.cues or counts.keys() - {"disarmed"}):
        return Indicator("", "off")
    if "hidden" in counts or (status.cue_counts is None and status.refusals is not None):
        total = sum(counts.get(name, 0) for name in ("hidden", "sent", "sham"))
        return Indicator(f"{total} stimuli and shams (blind)", "off")
    words = f"{counts.get('sent', 0)} sent" + f", {counts.get('sham')} shams" * ("sham" in counts)
    cues = status.cue_counts or {}
    by_cue = ", ".join(f"{cue} {count}" for cue, count in cues.items())
    if len(cues) > MOST_NAMED:
        return Indicator(f"{words}: {len(cues)} cues, {min(cues.values())} to {max(cues.values())} each", "off", by_cue)
    return Indicator(words + f": {by_cue}" * bool(by_cue), "off", by_cue)
