"""The permit to stimulate. Searching leans to yes, since a missed spindle is lost. This leans to no."""

from spindlecast.base.messages import Refusal
from spindlecast.sleep.sleeper import SleeperState


def refusal_for(sleeper: SleeperState, stable_sleep: float) -> Refusal | None:
    """Why a sleeper whose stage is searched may still not be stimulated. stable_sleep: the protocol's."""
    if sleeper.heeds_wake:
        signs = [sign for sign in sleeper.signs if (sign, sleeper.stage) != ("eye_movement", "R")]
        if not sleeper.is_seen:
            return "not_judged"
        if sleeper.is_awake:
            return "awake"
        if signs:
            return signs[0]
        if sleeper.source == "gate" and not sleeper.is_sure:
            return "wrong_stage"
    return "unstable_sleep" if sleeper.stable_for < stable_sleep else None
