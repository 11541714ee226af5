"""Puts the sections together, and writes the page and its tables."""

import shutil
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib
import mne
import pandas as pd

from spindlecast import __version__
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.base.textfile import as_text
from spindlecast.replay.annotations import annotations_of
from spindlecast.report import drawing, overview, papers, places
from spindlecast.report.page import Missing, Part, Picture, Table, page, render
from spindlecast.report.study import Study
from spindlecast.runs.folder import NO_VALUE

SECTIONS: dict[str, Callable[[Study], Iterator[Part]]] = {
    "Summary": overview.summary,
    "Signal quality": overview.quality,
    "Sleep and density": overview.course,
    "Where": overview.regions,
    "Sample spindles": overview.samples,
    "The events' patches": places.sources,
    "Sensors and sources": papers.sensors_and_sources,
    "Modalities": papers.modalities,
    "Threshold": papers.threshold,
    "MEG and EEG spindles": papers.meg_and_eeg,
    "Propagation": papers.propagation,
    "Anterior and posterior": papers.clusters,
    "One event's sources": papers.one_event,
    "The largest spindles": papers.large_spindles,
    "Stimulation audit": overview.stimulation,
}


def write_table(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    frame.rename(columns=lambda title: as_text(str(title))).to_csv(
        path, sep="\t", index=False, na_rep=NO_VALUE, float_format="%.8g", lineterminator="\n"
    )


def write_report(run: Path, recording: Path | None, progress: Callable[[str], None]) -> Path:
    """An earlier report is replaced only once the new one is whole."""
    study, fresh, sections = Study(run, recording, progress), run / "report.new", []
    try:
        shutil.rmtree(fresh, ignore_errors=True)
        fresh.mkdir()
        for heading, section in SECTIONS.items():
            progress(heading)
            with matplotlib.rc_context(drawing.STYLE), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in a script that the font lacks
                sections.append((heading, "\n".join(_stored(part, fresh) for part in _parts(section, study))))
        events = study.events
        if len(events):
            annotations_of(events).save(fresh / "events-annot.fif")
        if study.markers:
            times, _, texts = zip(*study.markers, strict=True)
            mne.Annotations(times, 0.0, texts).save(fresh / "markers-annot.fif")
        footer = (
            f"Made by spindlecast {__version__} from run {study.run['run']}. A research tool, not a medical device."
        )
        title = f"Spindles in {Path(study.run['input']['name']).name}"
        (fresh / "report.html").write_text(page(title, sections, footer), encoding="utf-8", errors="replace")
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


def _parts(section: Callable[[Study], Iterator[Part]], study: Study) -> Iterator[Part]:
    try:
        yield from section(study)
    except InputError as error:
        yield Missing(str(error))


def _stored(part: Part, folder: Path) -> str:
    if isinstance(part, Table) and part.name:
        write_table(part.frame, folder / f"{part.name}.tsv")
    elif isinstance(part, Picture) and part.name:
        kind, content = part.encoded()
        (folder / f"{part.name}.{kind}").write_bytes(content)
    return render(part)


def run_report(run: Path, recording: Path | None) -> None:
    mne.set_log_level("error")
    terminal = Terminal()
    terminal.show(f"Report: {write_report(run, recording, terminal.progress)}")
    terminal.show(f"Its tables: {run / 'report'}")
