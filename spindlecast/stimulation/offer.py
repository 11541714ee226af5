"""The first part of a protocol: what offers a moment for a stimulus."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from spindlecast.base.declarations import STIMULATION, CheckedSettings, Flag, as_items
from spindlecast.base.errors import InputError
from spindlecast.base.messages import TriggerOn
from spindlecast.base.settings import parse_band


class Offer(CheckedSettings):
    trigger_on: Annotated[TriggerOn, Flag(STIMULATION, "spindle|slow_wave|coupled_spindle|timer")] = "spindle"
    """What triggers: a spindle, a slow wave, a spindle that is nested in a slow wave's up state, or a timer."""

    sensitivity: Annotated[float, Flag(STIMULATION, "0-1")] = Field(default=0.5, ge=0, le=1)
    """From 0 to 1. A higher value triggers earlier, and is more often wrong."""

    target_probability: Annotated[float, Flag(STIMULATION, "0-1")] = Field(default=0.78, ge=0, lt=1)
    """How probable it must be that a spindle's source lies in the target. A higher value misses more, and waits longer.

    It holds for the regions of a head, with the detector unified."""

    modality: Literal["eeg", "meg", "both"] | None = None
    """The modality that triggers. By default that is both, or else the first that is searched."""

    band: tuple[str, ...] = ()
    """The bands whose spindles may trigger. By default all that are searched may."""

    extent: int | None = Field(default=None, ge=1)
    """How many sites must have passed the thresholds. Waiting for many costs time.

    By default one is enough; the detectors rhythm and mylonas ask for 1 % of the sites."""

    quiet: tuple[str, ...] = ()
    """Regions or channels that must have good signal and be free of a spindle.

    They are watched for 0.2 s, which the trigger waits for."""

    train: Literal["any", "isolated", "follower"] = "any"
    """Which spindles of a train may trigger.

    A follower comes within `train_gap` of another spindle at the target. An isolated spindle does not, and all that
    time was analysed; it may still turn out to lead a train. What shows during blanking may be an artefact, so it
    spoils an isolation but makes no follower."""

    train_gap: float = Field(default=6.0, gt=0, le=60)
    """The longest time between two spindles of one train, in seconds."""

    trough: float | None = None
    """A slow wave triggers only after a trough past so many µV, such as -80, in the target's 0.25-4 Hz signal.

    By default its size counts against the sleeper's own usual one, by `sensitivity`."""

    pair: bool = False
    """Stimulate on two slow waves in a row, and then pause. Both are one trial, with one cue, and sham or not alike.

    The limits hold for each of the two, so `refractory` must be at most 0.7 s, and `blank` at most 0.7 s less
    `max_age` and `latency`."""

    burst: int = Field(default=1, ge=1, le=20)
    """Stimulate on up to so many slow waves in a row, and then pause. They are one trial, as those of a pair are."""

    spacing: float | None = Field(default=None, gt=0, le=10)
    """The fixed seconds between the stimuli of a pair or a burst. By default each waits for a slow wave of its own."""

    pause: float = Field(default=2.5, ge=0, le=600)
    """The seconds after the last stimulus of a pair or a burst in which no new one begins."""

    interval: float | None = Field(default=None, gt=0, le=3600)
    """The seconds from one stimulus of a timer to the next."""

    jitter: float = Field(default=0.0, ge=0)
    """Each interval of the timer is up to so many seconds longer or shorter. It is drawn evenly, by the seed."""

    @property
    def rhythm(self) -> Literal["spindle", "slow_wave", "timer"]:
        """The rhythm that triggers."""
        return "spindle" if self.trigger_on == "coupled_spindle" else self.trigger_on

    @property
    def stimuli_a_trial(self) -> int:
        """At the most."""
        return 2 if self.pair else self.burst

    @field_validator("quiet", "band", mode="before")
    @classmethod
    def _split_sites(cls, value: Any) -> Any:
        return as_items(value)

    @field_validator("modality", "train", "trigger_on", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return as_word(value)

    @field_validator("trough")
    @classmethod
    def _check_trough(cls, trough: float | None) -> float | None:
        if trough is not None and not -1000 <= trough <= -1:
            raise InputError(f"It cannot be {trough:g}. Give it in µV, from -1000 to -1, as in trough = -80")
        return trough

    @field_validator("band")
    @classmethod
    def _check_bands(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(parse_band(name).name for name in names))


def as_word(value: Any) -> Any:
    """One of a setting's choices, however it was typed."""
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value
