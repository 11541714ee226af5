"""`spindlecast streams`."""

from typing import Annotated

import typer


def streams(wait: Annotated[float, typer.Option(min=0.1, max=600, help="Seconds to look.")] = 2.0) -> None:
    """List the LSL streams, their channels and units."""
    from spindlecast.runner.streams import list_streams

    list_streams(wait)
