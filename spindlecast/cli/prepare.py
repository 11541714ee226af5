"""`spindlecast prepare`."""

from pathlib import Path
from typing import Annotated

import typer

from spindlecast.base.declarations import CLEANING
from spindlecast.cli.flags import SENSOR_FLAGS, Flags, with_settings
from spindlecast.config.loading import load_options
from spindlecast.inverse.recipe import Recipe


@with_settings("stream", "wait", *SENSOR_FLAGS, *Recipe.model_fields)
def prepare(
    flags: Flags,
    out: Annotated[
        Path, typer.Option(metavar="HEAD", help="A new file, such as anna.head. The picture goes beside it.")
    ],
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A recording with the sensors.")] = None,
    bad: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Channels that are bad, beside those marked.", rich_help_panel=CLEANING),
    ] = None,
) -> None:
    """Build a head for the sensors of a recording or of live streams, and a picture to check it by."""
    from spindlecast.runner.prepare import run_prepare

    of_recipe = {name: flags.pop(name) for name in Recipe.model_fields}
    recipe = Recipe(**{name: value for name, value in of_recipe.items() if value is not None})
    run_prepare(out, file, bad, recipe, load_options(None, flags))
