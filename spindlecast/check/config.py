"""A starting config file."""

from pathlib import Path

from spindlecast.base.errors import InputError
from spindlecast.check.examination import Examination
from spindlecast.config.loading import CONFIG_FORMAT, toml_of
from spindlecast.config.options import Options


def write_config(path: Path, options: Options, found: Examination) -> None:
    """The settings that were given. What the check can only guess is there as a comment."""
    given = options.absolute().model_dump(mode="json", exclude_none=True, exclude_unset=True)
    protocol = given.pop("protocol", {})
    sound = [row.name for row in found.channels if row.is_searched and not row.faults]
    guesses = {"montage": found.montage, "channels": sound, "bed": options.bed, "stages": options.stages}
    words = {
        "montage": "The cap that the channels' names fit.",
        "channels": "The searched channels that had no fault. Without this line, each run chooses anew.",
        "bed": "The name in this bed's topics.",
        "stages": "The stages of a hypnogram that are searched.",
    }
    text = "# For run and replay, with --config. Take the # from a setting to use it.\n"
    text += toml_of({"format": CONFIG_FORMAT} | given)
    for name, value in guesses.items():
        text += f"\n# {words[name]}\n# {toml_of({name: value})}" if value and name not in given else ""
    text += f"\n[protocol]\n{toml_of(protocol)}" if protocol else ""
    try:
        with path.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another --write-config.") from None
