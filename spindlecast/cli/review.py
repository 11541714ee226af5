"""`spindlecast review`."""

from typing import Annotated

import typer

from spindlecast.cli.flags import MovedRecording, RunFolder, Screenshot, WindowSize


def review(
    run: RunFolder,
    recording: MovedRecording = None,
    reviewer: Annotated[str | None, typer.Option(metavar="NAME", help="Is kept with each verdict.")] = None,
    screenshot: Screenshot = None,
    size: WindowSize = None,
) -> None:
    """Step through a run's events on the signal: accept, reject or add them, and correct stages."""
    from spindlecast.review.program import run_review

    run_review(run, recording, reviewer, screenshot, size)
