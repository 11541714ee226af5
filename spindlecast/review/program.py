"""Opens a run for review, and says afterwards what has been saved."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from spindlecast.base.terminal import Terminal
from spindlecast.monitor.launch import show_window
from spindlecast.review.material import RunMaterial
from spindlecast.review.verdict_book import VerdictBook
from spindlecast.runs.folder import read_description
from spindlecast.runs.summary import counted
from spindlecast.runs.verdicts import FILE_NAME, verdicts_in

if TYPE_CHECKING:
    from PySide6.QtWidgets import QWidget

WITHOUT_DISPLAY = "Copy the run to a machine with a screen, or log in with ssh -X."


def run_review(
    run: Path, recording: Path | None, reviewer: str | None, screenshot: Path | None, size: str | None
) -> None:
    mne.set_log_level("error")
    terminal = Terminal()
    read_description(run)
    verdicts_in(run)  # so that a damaged file shows before the recording is read

    def make() -> "QWidget":
        from spindlecast.review.window import ReviewWindow

        material = RunMaterial(run, recording, terminal.progress)
        return ReviewWindow(material, VerdictBook(material, reviewer))

    show_window(make, screenshot, 0.5, size, WITHOUT_DISPLAY)
    counts = Counter[str](verdict.verdict for verdict in verdicts_in(run))
    terminal.show(f"{run / FILE_NAME}: {counted(counts)}." if counts else "No verdict has been given.")
