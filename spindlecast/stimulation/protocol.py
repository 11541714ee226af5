"""When to stimulate, and the limits on it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spindlecast.base.declarations import STIMULATION, CheckedSettings, Flag, as_items
from spindlecast.base.errors import InputError
from spindlecast.base.settings import parse_band


class Protocol(CheckedSettings):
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

    arm: Annotated[bool, Flag(STIMULATION)] = False
    """Send the triggers. Without this they are only logged."""

    sensitivity: Annotated[float, Flag(STIMULATION, "0-1")] = Field(default=0.5, ge=0, le=1)
    """From 0 to 1. A higher value triggers earlier, and is more often wrong."""

    phase: Annotated[float | None, Flag(STIMULATION, "DEG")] = Field(default=None, ge=-360, le=360)
    """The phase to aim at, in degrees: 0 is the positive peak, and 180 the trough. By default none is aimed at."""

    latency: Annotated[float, Flag(STIMULATION, "S")] = Field(default=0.0, ge=0, le=1)
    """The stimulator's own delay, in seconds. No stimulus is planned less far ahead."""

    target: Annotated[tuple[str, ...], Flag(STIMULATION, "GLOB", repeats=True)] = ()
    """The regions or channels that may trigger, such as 'precentral*-lh'. By default all may."""

    quiet: tuple[str, ...] = ()
    """Regions or channels that must have good signal and be free of a spindle.

    They are watched for 0.2 s, which the trigger waits for."""

    band: tuple[str, ...] = ()
    """The bands whose spindles may trigger. By default all that are searched may."""

    modality: Literal["eeg", "meg", "both"] | None = None
    """The modality that triggers. By default that is both, or else the first that is searched."""

    extent: int | None = Field(default=None, ge=1)
    """How many sites must have passed the thresholds. Waiting for many costs time.

    By default one is enough; the detectors rhythm and mylonas ask for 1 % of the sites."""

    delay: float | None = Field(default=None, ge=0, le=30)
    """Stimulate so many seconds after the spindle's end, and not during it.

    The end is known about 0.25 s late. A new spindle, or any time that is not analysed, calls the stimulus off."""

    train: Literal["any", "isolated", "follower"] = "any"
    """Which spindles of a train may trigger.

    A follower comes within `train_gap` of another spindle at the target. An isolated spindle does not, and all that
    time was analysed; it may still turn out to lead a train. What shows during blanking may be an artefact, so it
    spoils an isolation but makes no follower."""

    train_gap: float = Field(default=6.0, gt=0, le=60)
    """The longest time between two spindles of one train, in seconds."""

    sham: float = Field(default=0.0, ge=0, le=1)
    """The share of trials that are shams, from 0 to 1. They are shuffled within each ten trials."""

    seed: int | None = Field(default=None, ge=0)
    """The seed of that shuffling. By default one is drawn; run.json keeps it, so that a run can be repeated."""

    on: float | None = Field(default=None, gt=0)
    """The length of the stimulation blocks, in seconds. The first begins at the first sample."""

    off: float | None = Field(default=None, gt=0)
    """The length of the blocks between them, in seconds. Their triggers are shams."""

    blind: bool = False
    """Show the status hidden in place of sent and sham, until the run ends."""

    refractory: float = Field(default=1.5, ge=0.2)
    """The least time between two stimuli, in seconds."""

    per_minute: int = Field(default=20, ge=1)
    """The most stimuli, shams and tests together in any minute."""

    per_run: int = Field(default=1000, ge=1)
    """The most stimuli, shams and tests together in a run."""

    blank: float = Field(default=0.5, ge=0, le=60)
    """The length of a stimulus's artefact, in seconds.

    From the decision until `max_age` and this long after the stimulus, nothing triggers, and neither the baseline nor
    the sleep gate learns. Spindles are still searched, so a rhythmic artefact can pass for one. A sharp one counts as
    bad signal."""

    max_age: float = Field(default=0.2, gt=0, le=2)
    """In a live run, no trigger is sent on a sample that is older than this, in seconds.

    Without a phase, it is also how late a stimulus may be."""

    @field_validator("target", "quiet", "band", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return as_items(value)

    @field_validator("modality", "train", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("band")
    @classmethod
    def _check_bands(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(parse_band(name).name for name in names))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.phase is not None and self.delay is not None:
            raise InputError("After the spindle there is no phase to aim at. Leave out phase, or delay")
        if (self.on is None) != (self.off is None):
            raise InputError("Blocks need both lengths. Give on and off, in seconds")
        if self.blind and not 0 < self.sham < 1:
            raise InputError("A blind run needs sham trials to hide. Give a share such as sham = 0.5")
        return self
