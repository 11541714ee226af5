"""Everything that `run` and `replay` can be told, by flag or in a TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from spindlecast.base.declarations import DETECTION, HEAD, INPUT, OUTPUT, STIMULATION, Flag, as_items
from spindlecast.base.settings import Settings
from spindlecast.inverse.recipe import RegionSettings
from spindlecast.stimulation.protocol import Protocol

FAST_BLOCK_MS, PACED_BLOCK_MS = 5000.0, 20.0
HEAD_WORDS = ("auto", "none", "template")


class OutputSettings(NamedTuple):
    """Those of `Options` that the outputs of a run need."""

    bed: str
    allow: tuple[str, ...]
    traces: tuple[str, ...]
    protocol: Protocol
    recorded: dict[str, Any]  # all of them, as run.json keeps them


class Options(RegionSettings, Settings):
    """The settings of a run. None leaves the choice to the command or the input."""

    stream: Annotated[tuple[str, ...], Flag(INPUT, "NAME", repeats=True)] = ()
    """The name of the LSL stream; or the name or number of a stream in an XDF file."""

    marker_stream: Annotated[tuple[str, ...], Flag(INPUT, "NAME", repeats=True)] = ()
    """An LSL marker stream whose markers a live run keeps among its notes. It may appear at any time."""

    wait: Annotated[float, Flag(INPUT, "S")] = Field(default=15.0, ge=0)
    """How many seconds to wait for a live stream to appear."""

    duration: Annotated[float | None, Flag(INPUT, "S")] = Field(default=None, gt=0)
    """End after so many seconds of signal, gaps included.

    While a live stream is silent, the wall clock counts."""

    speed: Annotated[float | None, Flag(INPUT, "X")] = Field(default=None, gt=0)
    """Replay at so many times real time. By default a replay runs as fast as it can."""

    block: Annotated[float | None, Flag(INPUT, "MS")] = Field(default=None, gt=0)
    """The length of a replay's blocks, in milliseconds. It never changes the results.

    The default is up to two minutes; 5000 with a broker; and in a paced replay 20 of wall time."""

    modality: Annotated[tuple[Literal["eeg", "meg", "both"], ...], Flag(INPUT, "eeg|meg|both", repeats=True)] = ()
    """Which sensors to use. Several modalities are searched side by side. By default all sensors count as one."""

    channels: Annotated[tuple[str, ...], Flag(INPUT, "A,B")] = ()
    """Use only these channels. By default all good EEG and MEG channels are used."""

    names: Annotated[tuple[str, ...], Flag(INPUT, "A,B")] = ()
    """Names for all channels in their order, or for those without a label."""

    geometry: Annotated[Path | None, Flag(INPUT, "FILE.fif")] = None
    """A FIF file with the sensor positions, for an input without them.

    It also gives the head position, digitised points, projectors and bad marks."""

    montage: Annotated[str | None, Flag(INPUT, "NAME|FILE")] = None
    """Positions for a cap whose channels are only numbered: one of MNE's montages, such as biosemi128, or a file."""

    sfreq: Annotated[float | None, Flag(INPUT, "HZ")] = Field(default=None, gt=0)
    """The sampling rate in Hz, if the input lacks it or has it wrong."""

    unit: Annotated[str | None, Flag(INPUT, "uV|mV|V")] = None
    """The unit of the EEG, if the input lacks it or has it wrong."""

    head: Annotated[str, Flag(HEAD, "auto|none|template|FILE")] = "auto"
    """The head model (inverse operator) whose regions are searched: a prepared head, an -inv.fif, or the template.

    With none, the sensors are searched. With auto, the template is taken if there is MEG or if at least 19 electrodes
    have a place."""

    hypnogram: Annotated[Path | None, Flag(DETECTION, "FILE|auto")] = None
    """A file of scored sleep stages. With auto, as by default, the stages are scored from the signal as it comes."""

    hypnogram_offset: Annotated[float, Flag(DETECTION, "S")] = 0.0
    """The hypnogram begins so many seconds after the first sample. By default their clocks decide.

    It is negative if the hypnogram begins earlier."""

    hypnogram_clock: bool = True
    """Place the hypnogram by its own clock, where it has one. Giving an offset turns this off."""

    epoch: Annotated[float, Flag(DETECTION, "S")] = Field(default=30.0, gt=0)
    """The length of the hypnogram's epochs, in seconds."""

    stage_codes: Annotated[str | None, Flag(DETECTION, "5=W,...")] = None
    """What the numbers in a hypnogram mean, as in 0=W,2=N2; or one of the conventions yasa, rk and dreams."""

    baseline: Annotated[Path | None, Flag(DETECTION, "RUN")] = None
    """An earlier run, or its baseline.json, to start from in place of the warm-up."""

    protocol: Protocol = Protocol()
    """When to stimulate, and the limits on it."""

    allow: Annotated[
        tuple[Literal["arm", "stage", "test", "pause", "note"], ...], Flag(STIMULATION, "arm,stage,...")
    ] = ()
    """The commands that are accepted over MQTT, of arm, stage, test, pause and note. A disarm always is."""

    controls: Annotated[Path | None, Flag(STIMULATION, "RUN")] = None
    """In a replay, repeat the commands that this earlier run was given."""

    out: Annotated[Path | None, Flag(OUTPUT, "DIR")] = None
    """The run folder, which must be new or empty. By default it is a new one in ./runs."""

    record: Annotated[bool, Flag(OUTPUT)] = True
    """Keep the raw signal of a live run in its folder."""

    markers: Annotated[bool, Flag(OUTPUT)] = True
    """Offer the events and triggers of a live run as an LSL marker stream."""

    broker: Annotated[str | None, Flag(OUTPUT, "URL|embedded|none")] = None
    """The MQTT broker. By default a live run starts the embedded one, and a replay has none."""

    login: Annotated[Path | None, Flag(OUTPUT, "FILE")] = None
    """A file with the broker's USER:PASSWORD. By default they are taken from the environment."""

    ca: Annotated[Path | None, Flag(OUTPUT, "FILE")] = None
    """The certificate by which that of an mqtts:// broker is signed."""

    listen: Annotated[str | None, Flag(OUTPUT, "ADDRESS")] = None
    """Open the embedded broker to other machines, at this address. It then needs a login."""

    bed: Annotated[str, Flag(OUTPUT, "NAME")] = Field(default="bed1", min_length=1, max_length=100)
    """The name of the bed. The MQTT topics are spindlecast/NAME/..."""

    monitor: Annotated[bool, Flag(OUTPUT)] = False
    """Open the monitor's window too."""

    traces: Annotated[tuple[str, ...], Flag(OUTPUT, "A,B")] = ()
    """Up to 32 channels or regions that monitors can show; * is wild. By default there are 8, with the targets."""

    @model_validator(mode="before")
    @classmethod
    def _auto_is_no_file(cls, values: Any) -> Any:
        return values | {"hypnogram": None} if isinstance(values, dict) and is_auto(values.get("hypnogram")) else values

    @field_validator("channels", "names", "traces", mode="before")
    @classmethod
    def _split_channels(cls, value: Any) -> Any:
        return as_items(value) if isinstance(value, str) else value  # a list may hold names with commas

    @field_validator("stream", "marker_stream", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("modality", "allow", mode="before")
    @classmethod
    def _words(cls, value: Any) -> Any:
        items = as_items(value)
        return tuple(dict.fromkeys(str(item).lower() for item in items)) if isinstance(items, tuple) else items

    @field_validator("head", "annotation", "montage", "gate_rule", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        words = (*HEAD_WORDS, "learnt", "fixed")
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        return str(value) if isinstance(value, Path) else value

    @field_validator("stage_codes", mode="before")
    @classmethod
    def _table_of_codes(cls, value: Any) -> Any:
        return ",".join(f"{code}={stage}" for code, stage in value.items()) if isinstance(value, dict) else value

    @property
    def settings(self) -> Settings:
        """Those that a `Pipeline` takes."""
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    @property
    def for_outputs(self) -> OutputSettings:
        return OutputSettings(self.bed, self.allow, self.traces, self.protocol, self.absolute().model_dump(mode="json"))

    def block_size(self, sfreq: float) -> int:
        """In samples, for a file."""
        milliseconds = self.block or (PACED_BLOCK_MS * max(self.speed, 1) if self.speed else FAST_BLOCK_MS)
        return max(round(milliseconds * sfreq / 1000), 1)

    def absolute(self) -> Self:
        """With paths that hold from any folder."""
        given = {name: value for name, value in self if is_path(name, value)}
        return self.model_copy(update={name: type(value)(Path(value).absolute()) for name, value in given.items()})


def is_auto(hypnogram: object, folder: Path = Path()) -> bool:
    """Whether this asks for the stages to be scored from the signal. A file of that name in the folder comes first."""
    is_word = isinstance(hypnogram, str | Path) and str(hypnogram).strip().lower() == "auto"
    return is_word and not (folder / str(hypnogram)).is_file()


def is_path(name: str, value: object) -> bool:
    """Whether this value of a setting names a file or folder. Three settings take either a word or a path."""
    if not isinstance(value, str | Path) or name not in Options.model_fields:
        return False
    if name == "head":
        return str(value).lower() not in HEAD_WORDS
    if name == "annotation":
        return str(value).endswith(".annot")
    if name == "montage":
        from spindlecast.sensors.montages import builtin_montage  # loads MNE

        return not builtin_montage(str(value))
    return Options.model_fields[name].annotation == Path | None
