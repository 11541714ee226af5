"""The sound outputs of this machine, as PortAudio lists them, and the choice of one."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

from spindlecast.base.errors import InputError

# Windows offers each device through all three, and MME by default. They go through its mixer, and so obey its volume.
# WDM-KS and ASIO do not, and are taken only by number or by their own name.
MIXED_APIS = ("MME", "Windows DirectSound", "Windows WASAPI")
MME_NAME = 31  # the characters of a device's name that MME keeps


class SoundOutput(NamedTuple):
    number: int
    name: str
    api: str
    channels: int
    latency: float  # the least that it advises, in seconds
    is_apis_default: bool
    is_default: bool

    @property
    def words(self) -> str:
        return f"{self.name}, {self.api}"


def portaudio() -> ModuleType:
    try:
        import sounddevice
    except (ImportError, OSError):
        raise InputError(
            "Sound needs sounddevice and PortAudio. Install this package with the extra [sound], and on Linux "
            "`apt install libportaudio2`."
        ) from None
    module: ModuleType = sounddevice
    return module


def sound_outputs() -> list[SoundOutput]:
    library = portaudio()
    apis = library.query_hostapis()
    return [
        SoundOutput(
            number=number,
            name=device["name"],
            api=apis[device["hostapi"]]["name"],
            channels=device["max_output_channels"],
            latency=device["default_low_output_latency"],
            is_apis_default=number == apis[device["hostapi"]]["default_output_device"],
            is_default=number == library.default.device[1],
        )
        for number, device in enumerate(library.query_devices())
        if device["max_output_channels"] > 0
    ]


def choose_output(outputs: Sequence[SoundOutput], wanted: str | None) -> SoundOutput:
    """wanted: a number, or part of a name and its host API; None for the system's default."""
    if wanted is None:
        found = [output for output in outputs if output.is_default]
        if found and found[0].api in MIXED_APIS:
            return _quickest([output for output in outputs if output.is_apis_default and output.api in MIXED_APIS])
    else:
        text = wanted.strip().casefold()
        named = [
            output
            for output in outputs
            if text in (str(output.number), output.name.casefold(), output.words.casefold())
        ]
        is_part = bool(text) and not text.isdecimal()
        found = named or [output for output in outputs if is_part and text in output.words.casefold()]
        mixed = [output for output in found if output.api in MIXED_APIS]
        if len({output.name[:MME_NAME] for output in mixed}) == 1 and len({output.api for output in mixed}) == len(
            mixed
        ):
            return _quickest(mixed)
    if len(found) == 1:
        return found[0]
    if not outputs:
        raise InputError("This machine has no sound output. Connect one, or use --serial.")
    cause = (
        f"{len(found) or 'No'} sound outputs match {wanted!r}"
        if wanted is not None
        else "No sound output is the default"
    )
    choices = "; ".join(f"{output.number} for {output.words}" for output in found or outputs)
    raise InputError(f"{cause}. Give --device a number: {choices}.")


def output_lines(outputs: Sequence[SoundOutput]) -> list[str]:
    """For `--list-devices`."""
    if not outputs:
        return ["This machine has no sound output."]
    usual = choose_output(outputs, None) if any(output.is_default for output in outputs) else None
    return [
        f"{output.number:3}  {output.words}: {output.channels} channel(s), about {1e3 * output.latency:.0f} ms"
        + "  (taken without --device)" * (output == usual)
        for output in outputs
    ]


def _quickest(outputs: Sequence[SoundOutput]) -> SoundOutput:
    return min(outputs, key=lambda output: output.latency)
