"""`spindlecast report`."""

from spindlecast.cli.flags import MovedRecording, RunFolder, Verdicts
from spindlecast.cli.importing import quickly


def report(
    run: RunFolder,
    recording: MovedRecording = None,
    verdicts: Verdicts = True,
) -> None:
    """Write RUN/report.html, with the measures of five papers and an audit of the triggers, and its tables."""
    with quickly():
        from spindlecast.report.writing import run_report

    run_report(run, recording, verdicts)
