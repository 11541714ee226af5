"""The cohort's tables, from its run folders."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.confirmation import confirmation_words, given, was_watched, with_reports
from spindlecast.analysis.counting import Counted, main_modality
from spindlecast.analysis.density import modality_seconds
from spindlecast.analysis.outcomes import COLUMNS as OUTCOME_COLUMNS
from spindlecast.analysis.scoring import compare, merge, score_of
from spindlecast.analysis.sleep_statistics import COLUMNS as STATISTICS
from spindlecast.analysis.sleep_statistics import sleep_statistics
from spindlecast.analysis.summary import setup_of
from spindlecast.analysis.tables import read_frame, spans, state_at
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError
from spindlecast.base.messages import gyrus_of
from spindlecast.cohort.cautions import cautions_of
from spindlecast.cohort.jobs import Job
from spindlecast.replay.marks import read_marks
from spindlecast.replay.scored.model import extent_of_run
from spindlecast.report.outcomes import outcome_table
from spindlecast.report.staging import staging_of
from spindlecast.report.study import Study
from spindlecast.runs.folder import read_description
from spindlecast.runs.verdicts import FILE_NAME as VERDICTS
from spindlecast.runs.verdicts import Verdict, verdicts_in

SEARCH = ["setting", "modality", "band"]
SETUP = ["montage", "reference"]


def gather(jobs: Sequence[Job], errors: Mapping[Job, str], heeds_verdicts: bool = True) -> dict[str, pd.DataFrame]:
    """In the order of the jobs, whichever ended first."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for job in jobs:
        keys = {"recording": str(job.entry.file), "subject": job.entry.subject, "session": job.entry.session or None}
        try:
            error, found = errors.get(job), [] if job in errors else list(_tables(job, heeds_verdicts))
        except InputError as caught:
            error, found = str(caught), []
        found.append(
            (
                "recordings",
                pd.DataFrame([{"run": None if job in errors else _shown_folder(job), "error": error}]),
            )
        )
        for name, table in found:
            parts[name].append(table.assign(**keys, setting=job.setting)[[*keys, "setting", *table]])
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    if "density" in tables:
        density, regions, scores = tables["density"], tables["regions"], tables["triggers"]
        tables["icc"] = _by(density, SEARCH, analysis.icc)
        tables["modality_model"] = _by(density, ["setting", "band"], analysis.modality_model)
        tables["region_model"] = pd.concat(
            _by(regions.assign(measure=value), [*SEARCH, "measure"], partial(analysis.region_model, value=value))
            for value in ("density", "frequency", "amplitude", "duration")
        )
        means = scores.drop(columns=["recording", "subject", "session"]).groupby("setting", sort=False)
        tables["settings"] = means.mean().assign(recordings=means.size()).reset_index()
        montages = _montages(tables["summary"])
        for name in ("icc", "modality_model", "region_model", "settings"):
            tables[name]["montages"] = tables[name]["setting"].map(montages).to_numpy()
    return tables


def _montages(summary: pd.DataFrame) -> pd.Series:
    """For each setting, how many different setups its recordings have, in the modality that has the most."""
    keys = ["setting", "modality"]
    return summary.drop_duplicates([*keys, *SETUP]).groupby(keys).size().groupby("setting").max()


def _shown_folder(job: Job) -> str:
    return str(job.folder) if job.folder == job.entry.file else f"runs/{job.folder.name}"


def review_words(summary: pd.DataFrame) -> str | None:
    reviews = summary.drop_duplicates("recording")[["reviewed", "rejected", "added"]]
    if not (n_reviewed := reviews.any(axis=1).sum()):
        return None
    reviewed, rejected, added = reviews.sum()
    return (
        f"In {n_reviewed} recording(s) a person reviewed {reviewed} spindles, rejected {rejected} and added {added}. "
        "The densities follow those verdicts."
    )


def mixture_words(summary: pd.DataFrame) -> str | None:
    """A warning, if the recordings were not all searched alike."""
    if (n_setups := _montages(summary).max()) < 2:
        return None
    return (
        f"The recordings have {n_setups} different montages or references, and density depends on both. The group "
        "maps, sweeps and statistics pool them all the same. summary.tsv names each recording's. To search them alike, "
        "give --head none, --channels and --reference."
    )


def _by(table: pd.DataFrame, keys: list[str], measure: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    results = []
    for values, group in table.groupby(keys, sort=False):
        try:
            result = measure(group).assign(not_measured=None)
        except InputError as error:
            result = pd.DataFrame({"not_measured": [str(error)]})
        results.append(result.assign(**dict(zip(keys, values, strict=True)))[[*keys, *result]])
    return pd.concat(results, ignore_index=True) if results else pd.DataFrame(columns=[*keys, "not_measured"])


def _tables(job: Job, heeds_verdicts: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    run = read_description(job.folder)
    spindles, events, states, triggers = (
        read_frame(job.folder, name) for name in ("spindles", "events", "states", "triggers")
    )
    verdicts = _verdicts(job) if heeds_verdicts else []
    searches = [(modality, band) for modality in run["modalities"] for band in run["settings"]["band"]]
    duration = run["time"]["total"]
    staging = staging_of(job.folder, run, states, duration, verdicts)
    counted = Counted.of(run, spindles, events, states, triggers, verdicts)
    review = {"reviewed": counted.n_reviewed, "rejected": counted.n_rejected, "added": counted.n_added}
    yield "summary", (summary := staging.summary(counted)).assign(**review)
    yield "cautions", pd.DataFrame({"caution": list(cautions_of(counted, summary))}, dtype=str)
    night = sleep_statistics(staging.hypnogram, duration) if staging.has_all_stages else {}
    yield (
        "sleep_statistics",
        pd.DataFrame([night], columns=list(STATISTICS), dtype=float).assign(staged_by=staging.staged_by),
    )

    setups = pd.DataFrame([(name, *setup_of(run, name)) for name in run["modalities"]], columns=["modality", *SETUP])
    density = analysis.event_density(
        counted.events, counted.states, duration, staging.by_epochs, searches, modality_seconds(counted.run)
    )
    yield "density", density[density["stage"] == "all"].drop(columns="stage").merge(setups)
    yield "density_by_stage", density[density["stage"] != "all"].assign(staged_by=staging.source).merge(setups)
    regions = {
        site: gyrus_of(region) for site, region in zip(run["sites"], run.get("site_regions", run["sites"]), strict=True)
    }
    for modality, band in searches:
        found = counted.spindles[(counted.spindles["modality"] == modality) & (counted.spindles["band"] == band)]
        table = analysis.by_region(found, counted.run["modalities"][modality]["site_judged"], regions)
        yield "regions", table.assign(modality=modality, band=band)[["modality", "band", *table]].merge(setups)

    marks = merge(
        (read_marks(job.entry.marks, None, extent_of_run(run)) if job.entry.marks else spans(spindles))[:, [0, 1, 0]]
    )
    marks, times = marks[state_at(states, marks[:, :2].mean(1)) == "detecting"], triggers["time"].to_numpy()
    first = np.append(times, np.inf)[np.searchsorted(times, marks[:, 0])]
    delays, minutes = (first - marks[:, 0])[first <= marks[:, 1]], run["time"]["judged"] / 60
    ratios = {
        "per_minute": (len(times), minutes),
        "precision": (len(delays), len(times)),
        "recall": (len(delays), len(marks)),
        "f1": (2 * len(delays), len(times) + len(marks)),
    }
    row = {"triggers": len(times)} | {name: part / whole if whole else np.nan for name, (part, whole) in ratios.items()}
    row["delay"] = float(np.median(delays)) if len(delays) else np.nan
    score = score_of(compare(job.folder, job.entry.marks, modality=main_modality(run))).f1 if job.entry.marks else None
    yield "triggers", pd.DataFrame([row | {"spindle_f1": np.nan if score is None else score}])
    if is_live := (job.entry.file / "run.json").exists() and read_description(job.entry.file)["input"]["kind"] == "lsl":
        yield from _stimuli(job.entry.file, marks)
    yield from _outcomes(job.entry.file if is_live else job.folder, is_live)


def _verdicts(job: Job) -> list[Verdict]:
    """Those of a run that was given, and of all the cohort's replays of it, so that no new setting loses a review."""
    stem, name = job.folder.name.rpartition("-")[0], str(job.entry.file.resolve())
    files = [] if job.folder == job.entry.file else job.folder.parent.glob(f"{stem}-*/{VERDICTS}")
    replays = [file.parent for file in sorted(files, key=lambda file: file.stat().st_mtime)]
    folders = [job.entry.file, *(run for run in replays if read_description(run)["input"]["name"] == name)]
    return list({said.subject: said for folder in folders for said in verdicts_in(folder)}.values())


def _outcomes(run: Path, is_live: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those of a live run itself. In the replay of a recording, no stimulus has changed the signal."""
    if read_frame(run, "triggers")["status"].isin(["sent", "sham"]).any():
        try:
            table = outcome_table(Study(run, None, lambda words: None)).assign(not_measured=None)
        except InputError as error:
            table = pd.DataFrame({"not_measured": [str(error)]}, columns=[*OUTCOME_COLUMNS, "not_measured"])
        yield "outcomes", table.assign(stimuli="given" if is_live else "replayed")


def _stimuli(live: Path, marks: Array) -> Iterator[tuple[str, pd.DataFrame]]:
    """What a live run really gave, where its replay tells only what a protocol would have. marks: the spindles."""
    stimuli = read_frame(live, "stimuli")
    triggers = with_reports(read_frame(live, "triggers"), stimuli, was_watched(read_description(live)))
    if len(sent := triggers[triggers["status"] == "sent"]):
        is_known, used = sent["confirmed"].notna().any(), given(sent)
        times = used["fired_at"].fillna(used["stimulate_at"]).to_numpy()[:, None]
        row = {
            "sent": len(sent),
            "confirmed": len(used) if is_known else None,
            "unconfirmed": len(sent) - len(used) if is_known else None,
            "late": (used["fired_at"] - used["stimulate_at"]).median(),
            "in_spindle": pd.Series(((marks[:, 0] <= times) & (times <= marks[:, 1])).any(axis=1)).mean(),
            "basis": confirmation_words(triggers, stimuli),
        }
        yield "stimuli", pd.DataFrame([row]).astype({"confirmed": "Int64", "unconfirmed": "Int64"})
