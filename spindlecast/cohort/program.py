"""Runs a cohort from its recordings to its tables, and tells how it goes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from spindlecast.analysis.summary import ALL
from spindlecast.base.errors import InputError
from spindlecast.base.terminal import Terminal
from spindlecast.cohort import sidecars
from spindlecast.cohort.cluster import run_jobs
from spindlecast.cohort.jobs import plan_jobs
from spindlecast.cohort.page import write_page
from spindlecast.cohort.recordings import find_recordings
from spindlecast.cohort.results import gather, mixture_words, review_words
from spindlecast.config.loading import load_options
from spindlecast.report.page import write_table

MOST_SHOWN, MOST_CAUTIONS = 24, 12  # rows
MARK = "cohort.txt"
MARK_TEXT = "A cohort of spindlecast. The same command goes on where it stopped, and replaces the results.\n"


def run_cohort(
    files: Sequence[Path], out: Path, sweep: Sequence[str], scheduler: str | None, workers: int | None,
    config: Path | None, flags: dict[str, Any], heeds_verdicts: bool = True,
) -> bool:  # fmt: skip
    """Returns whether every recording could be used."""
    mne.set_log_level("error")
    terminal = Terminal()
    entries = find_recordings(files, load_options(config, flags).stage_codes, terminal.warn)
    jobs, errors = plan_jobs(entries, config, flags, sweep, out), {}
    try:
        if out.exists() and any(out.iterdir()) and not (out / MARK).exists():
            raise InputError(f"{out} holds something other than a cohort. Choose a new folder with --out.")
        (out / "runs").mkdir(parents=True, exist_ok=True)
        (out / MARK).write_text(MARK_TEXT, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out} cannot be used ({error.strerror}). Choose another --out.") from None
    waiting = [job for job in jobs if not job.folder.is_dir()]
    terminal.show(
        f"{len(entries)} recording(s), {len(jobs)} replay(s), of which {len(jobs) - len(waiting)} are done already."
    )
    if scheduler and waiting:
        terminal.progress(f"Waiting for the workers of {scheduler}")
    for number, (job, failure) in enumerate(run_jobs(waiting, scheduler, workers), 1):
        terminal.show(
            f"{number}/{len(waiting)}  {job.entry.file.name}  {job.setting}  {'FAILED' if failure else 'done'}"
        )
        if failure:
            errors[job] = failure

    tables = gather(jobs, errors, heeds_verdicts)
    for name, table in tables.items():
        write_table(table, out / f"{name}.tsv")
        if name in sidecars.TABLES:
            sidecars.write_sidecar(name, out)
    failed = tables["recordings"].dropna(subset="error")
    for row in failed.drop_duplicates(["recording", "error"]).head(20).itertuples():
        terminal.warn(f"{row.recording}: {row.error}")
    if "settings" in tables:
        terminal.show("Triggers, as means over the recordings (against marks, or else the detected spindles):", "bold")
        for line in (
            tables["settings"]
            .drop(columns="montages")
            .dropna(axis=1, how="all")
            .to_string(index=False, float_format="%.3g")
            .splitlines()
        ):
            terminal.show(line)
    if "summary" in tables:
        _tell_of_summary(tables["summary"], tables["cautions"], terminal)
    terminal.show(f"{len(jobs) - len(failed)} of {len(jobs)} replay(s) are in the tables of {out}.")
    if "summary" in tables:
        terminal.show(f"Spindles by stage and site: {out / 'summary.tsv'}")
    terminal.show(f"Report: {write_page(tables, out)}")
    if len(failed) == len(jobs):
        raise InputError("No recording could be used. Mend the causes above, and run this again.")
    return failed.empty


def _tell_of_summary(summary: pd.DataFrame, cautions: pd.DataFrame, terminal: Terminal) -> None:
    for line in _density_lines(summary):
        terminal.show(line)
    if words := review_words(summary):
        terminal.show(words)
    if warning := mixture_words(summary):
        terminal.warn(warning)
    cautions = cautions.drop_duplicates(["recording", "caution"])
    for row in cautions.head(MOST_CAUTIONS).itertuples():
        terminal.warn(f"{Path(row.recording).name}: {row.caution}")
    if len(cautions) > MOST_CAUTIONS:
        terminal.warn(f"cautions.tsv has {len(cautions) - MOST_CAUTIONS} more.")


def _density_lines(summary: pd.DataFrame) -> list[str]:
    """That of the events in N2 under the first setting, for a first look."""
    rows = summary[
        summary["setting"].eq(summary["setting"].iloc[0]) & summary["site"].eq(ALL) & summary["stage"].eq("N2")
    ]
    if rows.empty:
        return []
    rows = rows.assign(recording=[Path(path).name for path in rows["recording"]])
    table = rows[["recording", "band", "minutes", "density", "unit"]].head(MOST_SHOWN)
    lines = table.to_string(index=False, float_format="%.1f", na_rep="n/a").splitlines()
    return ["Spindle density in N2:", *lines, *["..."] * (len(rows) > MOST_SHOWN)]
