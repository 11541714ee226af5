"""The list of commands."""

from typing import Annotated

import typer

from spindlecast import __version__
from spindlecast.cli.check import check
from spindlecast.cli.cohort import cohort
from spindlecast.cli.demo import demo
from spindlecast.cli.export import export
from spindlecast.cli.latency import latency
from spindlecast.cli.monitor import monitor
from spindlecast.cli.play import play
from spindlecast.cli.prepare import prepare
from spindlecast.cli.replay import replay
from spindlecast.cli.report import report
from spindlecast.cli.review import review
from spindlecast.cli.run import run
from spindlecast.cli.score import score
from spindlecast.cli.simulate import simulate
from spindlecast.cli.stimulator import stimulator
from spindlecast.cli.streams import streams

COMMANDS = {
    "Detect": (demo, check, run, replay),
    "Beside a run": (monitor, stimulator, latency, streams, play),
    "Before and after": (prepare, simulate, review, report, cohort, score, export),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, commands in COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spindlecast {__version__}")
        raise typer.Exit


@app.callback()
def spindlecast(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Detects sleep spindles while they happen, and says where on the cortex they are.

    A research tool, not a medical device.
    """
