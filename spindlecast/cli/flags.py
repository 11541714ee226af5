"""Makes a command's options from the settings as they are declared (see `base/declarations.py`)."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from pydantic.fields import FieldInfo

from spindlecast.base.declarations import INPUT, OUTPUT, PANELS, Flag, default_words, flag_of, paragraphs_of
from spindlecast.config.options import Options
from spindlecast.inverse.recipe import Recipe
from spindlecast.stimulation.protocol import Protocol

Flags = dict[str, Any]  # the values of those options, by the settings' names. None stands for "not given"
CommandFunction = Callable[..., None]

RUN_FLAGS = {
    name: field for name, field in [*Options.model_fields.items(), *Protocol.model_fields.items()] if flag_of(field)
}
ALL_FLAGS = RUN_FLAGS | Recipe.model_fields
SENSOR_FLAGS = ("modality", "channels", "names", "geometry", "montage", "sfreq")

# Arguments and options that several commands share, and that are no settings.
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="Any format that MNE reads, XDF, text, CSV, or a live run's folder.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.toml", help="A file of settings, under the names of these options. A flag wins over it.",
        rich_help_panel=INPUT,
    ),
]  # fmt: skip
BrokerUrl = Annotated[str, typer.Option(metavar="URL", help="The run's broker.", rich_help_panel=OUTPUT)]
USUAL_BROKER = "mqtt://127.0.0.1:1883"


def with_settings(*names: str) -> Callable[[CommandFunction], CommandFunction]:
    """Give a command an option for each of these settings. It gets their values as its argument `flags`."""

    def decorate(function: CommandFunction) -> CommandFunction:
        def command(**values: Any) -> None:
            flags = {name: values.pop(name) for name in names}
            function(flags=flags, **values)

        parameters = [given for given in inspect.signature(function).parameters.values() if given.name != "flags"]
        parameters += sorted((_parameter(name, ALL_FLAGS[name]) for name in names), key=_panel_number)
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate


def all_but(*names: str) -> Iterable[str]:
    """The settings of a run that have a flag, without these."""
    return [name for name in RUN_FLAGS if name not in names]


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    flag = flag_of(field)
    assert flag is not None
    sentences = [paragraphs_of(field)[0]]
    if flag.repeats:
        sentences.append("It may be repeated.")
    if default := default_words(field):
        sentences.append(f"Default: {default}.")
    option = typer.Option(
        metavar=flag.metavar or None, help=" ".join(sentences), rich_help_panel=flag.panel, show_default=False
    )
    annotation = Annotated[_value_type(field, flag) | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _value_type(field: FieldInfo, flag: Flag) -> Any:
    """What typer is to parse. All that is no number, switch or path stays text, which the setting then checks."""
    if flag.repeats:
        return list[str]
    kinds = (field.annotation, *get_args(field.annotation))
    return next((kind for kind in (bool, float, int, Path) if kind in kinds), str)


def _panel_number(parameter: inspect.Parameter) -> int:
    return PANELS.index(get_args(parameter.annotation)[1].rich_help_panel)


Verdicts = Annotated[
    bool, typer.Option(help="Count as the verdicts of `spindlecast review` have it, if there are any.")
]
MovedRecording = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The signal of a live run, or a recording that has moved.")
]
Screenshot = Annotated[Path | None, typer.Option(metavar="PNG", help="Save a picture and exit.")]
WindowSize = Annotated[str | None, typer.Option(metavar="WxH", help="The window's. Default: the screen's.")]
