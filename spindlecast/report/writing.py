"""Puts the sections together, and writes the page and its tables."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne

from spindlecast import __version__
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.replay.annotations import annotations_of, fit_for_fif
from spindlecast.report import browser, drawing, methods, night, places, quality, stimulation, summary
from spindlecast.report.page import ReportPage
from spindlecast.report.papers import ANALYSES
from spindlecast.report.parts import Note
from spindlecast.report.study import Study
from spindlecast.runs.verdicts import verdicts_in

SECTIONS = {
    "Summary": summary.first_screen,
    "Stimulation": stimulation.audit,
    "Signal quality": quality.signal_quality,
    "Single spindles": browser.single_spindles,
    "Time course": night.time_course,
    "Notes and markers": night.notes_and_markers,
    "Regions": places.regions,
}


def write_report(
    run: Path, recording: Path | None, progress: Callable[[str], None], heeds_verdicts: bool = True
) -> Path:
    """An earlier report is replaced only once the new one is whole."""
    study, fresh = Study(run, recording, progress, verdicts_in(run) if heeds_verdicts else ()), run / "report.new"
    try:
        shutil.rmtree(fresh, ignore_errors=True)
        fresh.mkdir()
        with drawing.styled():
            page = _page(study, fresh, progress)
        if len(study.events):
            annotations_of(study.events).save(fresh / "events-annot.fif")
        if study.markers:
            times, _, texts = zip(*study.markers, strict=True)
            mne.Annotations(times, 0.0, fit_for_fif(texts)).save(fresh / "markers-annot.fif")
        html = page.html(f"Made by spindlecast {__version__} from run {study.run['run']}.")
        (fresh / "report.html").write_text(html, encoding="utf-8", errors="replace")
        (fresh / "report.html").replace(run / "report.html")
        (run / "report").mkdir(exist_ok=True)
        for path in fresh.iterdir():
            path.replace(run / "report" / path.name)
    except OSError as error:
        raise InputError(
            f"The report cannot be written into {run} ({error.strerror}). Copy the run elsewhere."
        ) from None
    finally:
        shutil.rmtree(fresh, ignore_errors=True)
    return run / "report.html"


def _page(study: Study, folder: Path, progress: Callable[[str], None]) -> ReportPage:
    page = ReportPage(f"Sleep spindles in {study.name}", folder, "report/")
    for heading, section in SECTIONS.items():
        progress(heading)
        page.add(heading, partial(section, study))
    page.add("Sources of the spindles", partial(places.sources, study), level=3)
    page.begin_group("Published analyses")
    for heading, section, shows, citation in ANALYSES:
        progress(heading)
        page.add(heading, partial(section, study), [shows, Note(f"Method: {citation.reference}")], level=3)
    page.add_missing()
    page.add("Methods", partial(methods.paragraph, study))
    return page


def run_report(run: Path, recording: Path | None, heeds_verdicts: bool) -> None:
    mne.set_log_level("error")
    terminal = Terminal()
    terminal.show(f"Report: {write_report(run, recording, terminal.progress, heeds_verdicts)}")
    terminal.show(f"Its tables: {run / 'report'}")
