"""What to detect. Settings are frozen values, checked once when they are made."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from spindlecast.base.catalogue import DEFAULT_DETECTOR, DETECTORS
from spindlecast.base.declarations import DETECTION, INPUT, CheckedSettings, Flag, as_items
from spindlecast.base.errors import InputError
from spindlecast.base.stages import STAGES, stage_named

NAMED_BANDS = {"slow": (9.0, 12.0), "fast": (12.0, 15.0), "sigma": (11.0, 16.0), "mouse": (8.0, 18.0)}
SPINDLE_HZ, SPLIT_HZ = (9.0, 16.0), 12.0  # what `unified` searches as one, and where it parts slow from fast
LOWEST_HZ, HIGHEST_HZ, NARROWEST_HZ = 4.0, 30.0, 1.0
LONGEST_S = 4.0  # of an adult's spindles; what lasts longer is mostly alpha
LOWEST_THRESHOLD = 3.0  # of strength; near the 2.5 times the median at which a burst ends
STAGERS = ("yasa", "gate")
REFERENCE_WORDS = ("auto", "none", "mastoids", "contralateral", "average")


class Band(NamedTuple):
    name: str
    low: float
    high: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def parse_band(text: str) -> Band:
    name = text.strip().lower()
    if name in NAMED_BANDS:
        return Band(name, *NAMED_BANDS[name])
    edges = re.fullmatch(r"(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)", name)
    if edges is None:
        raise InputError(f"{text!r} is not a band; use fast, slow, sigma, mouse, or LO-HI in Hz such as 11-16")
    low, high = float(edges[1]), float(edges[2])
    if low < LOWEST_HZ or high > HIGHEST_HZ or high - low < NARROWEST_HZ:
        raise InputError(
            f"{text!r} cannot be searched; use a band between {LOWEST_HZ:g} and {HIGHEST_HZ:g} Hz, "
            f"at least {NARROWEST_HZ:g} Hz wide, with the lower edge first"
        )
    return Band(f"{low:g}-{high:g}", low, high)


class Settings(CheckedSettings):
    """What a `Pipeline` looks for.

    Parameters
    ----------
    {settings}

    Raises
    ------
    InputError
        If a value is wrong.

    Examples
    --------
    >>> from spindlecast import Settings
    >>> Settings(band="fast", split=12.5).bands
    [Band(name='fast', low=12.5, high=16.0)]
    """

    band: Annotated[tuple[str, ...], Flag(DETECTION, "NAME|LO-HI", repeats=True)] = ("slow", "fast")
    """The frequency bands to search: slow, fast, sigma, mouse, or LO-HI in Hz.

    Slow is 9-12 Hz, fast 12-16 Hz (12-15 Hz with other detectors than unified), sigma 11-16 Hz and mouse 8-18 Hz.
    LO-HI must lie within 4-30 Hz, and be at least 1 Hz wide. The offline detectors search the bands of their papers
    unless others are given."""

    detector: Annotated[str, Flag(DETECTION, "NAME", choices=tuple(DETECTORS))] = DEFAULT_DETECTOR
    """The method that finds spindles.

    The detector unified searches slow and fast as one, while rhythm and mylonas search each band apart. The offline
    ones give their rows only at the end of a recording, and cannot trigger."""

    threshold: Annotated[float | None, Flag(DETECTION, "STRENGTH")] = Field(default=None, ge=LOWEST_THRESHOLD)
    """Report only the spindles and events of this `strength` or more. The command score finds it from your own marks.

    The detector unified asks for 4.8 by itself, and a lower value, down to 3, lowers that. Triggers go by their
    `sensitivity` instead."""

    split: Annotated[float, Flag(DETECTION, "HZ")] = Field(default=SPLIT_HZ, ge=10, le=15)
    """The frequency in Hz, from 10 to 15, below which the detector unified calls a spindle slow."""

    longest: Annotated[float, Flag(DETECTION, "S")] = Field(default=LONGEST_S, ge=2, le=10)
    """The seconds, from 2 to 10, beyond which a burst is no spindle but a lasting rhythm. Give 10 for infants.

    It holds for the detectors unified and rhythm."""

    reference: Annotated[tuple[str, ...], Flag(INPUT, "mastoids|contralateral|average|none|A,B", repeats=True)] = (
        "auto",
    )
    """What the EEG is measured against. With auto, that is the mastoids, if the input has them as channels.

    With mastoids it is their mean, with contralateral the one on the other side, and with average the mean of all EEG.
    Channels such as M1,M2 give their mean, and derivations such as Fz-M2,C3-M2 are searched under those names. With
    none the EEG is used as it is stored. Channels that are derivations already are always left alone."""

    invert: Annotated[bool, Flag(INPUT)] = False
    """Turn the polarity of the EEG, for an amplifier or file in which negative is up."""

    stages: Annotated[tuple[str, ...], Flag(DETECTION, "A,B")] = ("N2", "N3")
    """The sleep stages that are searched, and that feed the baseline.

    Without a hypnogram they are those that spindlecast scores itself."""

    gate: Annotated[bool, Flag(DETECTION)] = True
    """Let the signal decide what is searched and when stimuli must stop. Turn it off for rodents and ECoG.

    Without it, all signal is searched unless a hypnogram or the operator names the stage, and no sign of wake stops a
    stimulus. Stages are scored all the same."""

    gate_rule: Annotated[Literal["learnt", "fixed"], Flag(DETECTION, "learnt|fixed")] = "learnt"
    """Whether the sleep gate goes by the sleeper's own wake and the signs of N2, or by the same thresholds for all."""

    follow: Annotated[bool, Flag(DETECTION)] = False
    """Narrow each band to the sleeper's own spindle frequency, once ten spindles have shown it."""

    spatial_filters: Annotated[Literal["learnt", "fixed"], Flag(DETECTION, "learnt|fixed")] = "learnt"
    """Whether the detector unified looks at a head's regions through filters learnt from the sleeper's background.

    They find weaker spindles. The other detectors, and EEG and MEG together, take the head's fixed operator."""

    stager: Annotated[str, Flag(DETECTION, "yasa|gate|MODULE:CLASS")] = "yasa"
    """What scores the sleep stages: YASA's classifier with the gate, the gate alone, or your own kind of Stager."""

    trust_hypnogram: Annotated[bool, Flag(DETECTION)] = True
    """Take a hypnogram for the truth, so that no sign of wake stops a stimulus. A live run never does."""

    rules: Annotated[Literal["0.2", "0.3"], Flag(DETECTION, "0.2|0.3")] = "0.3"
    """The release whose rules on the sleeper and the signal are followed. A replay of a run takes that run's.

    By those of 0.2, the stages that are scored decide nothing, no sign of wake stops a stimulus, no reference is taken
    unasked, and nothing is done about filters, heartbeat, spikes or a change of gain. A spindle's row then lasts as
    long as its power stays high."""

    @model_validator(mode="before")
    @classmethod
    def _detectors_bands(cls, values: Any) -> Any:
        entry = DETECTORS.get(str(values.get("detector")).lower()) if isinstance(values, dict) else None
        return {"band": entry.bands} | values if entry else values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.split != SPLIT_HZ and not DETECTORS[self.detector].splits:
            raise InputError(
                f"The detector {self.detector} searches fixed bands. Give --band LO-HI in place of --split"
            )
        if self.follow and not DETECTORS[self.detector].follows:
            raise InputError(f"The detector {self.detector} keeps to its band. Leave out --follow, or --detector")
        if self.longest != LONGEST_S and not DETECTORS[self.detector].has_longest:
            raise InputError(f"The detector {self.detector} has its own limits. Leave out --longest, or --detector")
        return self

    @field_validator("reference")
    @classmethod
    def _check_reference(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        words = [name.lower() for name in names if name.lower() in REFERENCE_WORDS]
        if not names or (words and len(names) > 1):
            raise InputError(f"give one of {', '.join(REFERENCE_WORDS)}; or channels; or derivations such as Fz-M2")
        return tuple(words or dict.fromkeys(names))

    @field_validator("detector")
    @classmethod
    def _check_detector(cls, name: str) -> str:
        if name.lower() not in DETECTORS:
            raise InputError(f"there is no detector {name!r}; choose from {', '.join(DETECTORS)}")
        return name.lower()

    @field_validator("stager")
    @classmethod
    def _check_stager(cls, text: str) -> str:
        name = text.strip()
        if name.lower() in STAGERS:
            return name.lower()
        module, colon, kind = name.partition(":")
        if not (colon and all(part.isidentifier() for part in (*module.split("."), kind))):
            raise InputError(f"there is no stager {text!r}; use yasa, gate, or MODULE:CLASS such as my_lab:MyStager")
        return name

    @field_validator("rules", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any) -> Any:
        return str(value).strip() if isinstance(value, float | str) else value

    @field_validator("band", "stages", "reference", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return as_items(value)

    @field_validator("band")
    @classmethod
    def _check_bands(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names:
            raise InputError("name at least one band, such as fast")
        return tuple(dict.fromkeys(parse_band(name).name for name in names))

    @field_validator("stages")
    @classmethod
    def _check_stages(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        stages = [stage_named(name) or "" for name in names]
        if not stages or not set(stages) <= set(STAGES):
            raise InputError(f"{','.join(names)!r} is not a list of stages; choose from {', '.join(STAGES)}")
        return tuple(dict.fromkeys(stages))

    @property
    def heeds_stages(self) -> bool:
        """Whether the scored stages and the signs of wake bear on decisions."""
        return self.rules != "0.2"

    @property
    def mends_signal(self) -> bool:
        """Whether what is found wrong with the signal is corrected, or withholds triggers."""
        return self.rules != "0.2"

    @property
    def measures_spans(self) -> bool:
        """Whether a spindle of `unified` has its own span, and not that for which its power stayed high."""
        return self.rules != "0.2"

    @property
    def learns_filters(self) -> bool:
        """Whether a head's regions are searched through spatial filters that are learnt from the sleeper."""
        return self.spatial_filters == "learnt" and DETECTORS[self.detector].learns_filters

    @property
    def bands(self) -> list[Band]:
        """The searched bands, with their names and edges in Hz. Those of slow and fast depend on the detector."""
        halves = {"slow": (SPINDLE_HZ[0], self.split), "fast": (self.split, SPINDLE_HZ[1])}
        edges = halves if DETECTORS[self.detector].splits else {}
        return [Band(name, *edges[name]) if name in edges else parse_band(name) for name in self.band]
