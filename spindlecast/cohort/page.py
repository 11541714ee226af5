"""The cohort's page: group maps, each subject's values, the sweeps, the statistics, and the failures."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from spindlecast import __version__
from spindlecast.analysis.tables import need
from spindlecast.base.errors import listed
from spindlecast.base.messages import gyrus_of
from spindlecast.cohort.results import SETUP, mixture_words, review_words
from spindlecast.inverse.anatomy.template import anatomy
from spindlecast.inverse.places import flattened
from spindlecast.maps.scalp import scalp_atlas
from spindlecast.report import drawing
from spindlecast.report.drawing import BLUE, GREY, band_colour
from spindlecast.report.page import ReportPage, with_interval
from spindlecast.report.parts import Answer, Answers, Missing, Part, Picture, Table
from spindlecast.report.study import template_atlas

Tables = Mapping[str, pd.DataFrame]
MOST_ROWS, MOST_NAMED = 500, 40
LEAST_MINUTES = 1.0
SEARCH = {"modality": "Modality", "band": "Class"}
SETUPS = {"montage": "Montage", "reference": "The EEG was"}
SPREAD = {"size": "Subjects", "mean": "Density (per min)", "min": "Lowest", "max": "Highest"}
SWEPT = {
    "density": "Spindles per minute",
    "spindle_f1": "Agreement with the marks (F1)",
    "per_minute": "Triggers per minute",
    "precision": "Share of triggers that hit",
    "recall": "Share of spindles that triggered",
    "delay": "Median trigger delay (s)",
}


def write_page(tables: Tables, out: Path) -> Path:
    page = ReportPage(f"Sleep spindles in the cohort {out.resolve().name}", out)
    sections = {"Summary": _summary, "Failures": _failures}
    if "density" in tables:
        sections |= {"Cautions": _cautions, "Group maps": _maps, "Subjects": _subjects, "Stages": _stages}
        sections |= {"Sweeps": _sweeps, "Statistics": _statistics}
    if "stimuli" in tables:
        sections["Stimuli of the live runs"] = _stimuli
    if "outcomes" in tables:
        sections["Outcomes"] = _outcomes
    with drawing.styled():
        for heading, section in sections.items():
            page.add(heading, partial(section, tables))
    page.add_missing()
    html = page.html(f"Made by spindlecast {__version__}.")
    (out / "report.html").write_text(html, encoding="utf-8", errors="replace")
    return out / "report.html"


def _first_setting(tables: Tables, name: str) -> pd.DataFrame:
    return tables[name][tables[name]["setting"] == tables["density"]["setting"].iloc[0]]


def _file_names(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(recording=[Path(path).name for path in table["recording"]])


def _short(subject: str) -> str:
    """A recording that names no subject has its path for one."""
    return Path(subject).name if Path(subject).is_absolute() else subject


def _summary(tables: Tables) -> Iterator[Part]:
    replays = tables["recordings"]
    failed = replays.dropna(subset="error")
    used = replays.drop(failed.index)
    answers = [
        Answer(
            "Who is in it?", f"{used['subject'].nunique()} subject(s)", f"{used['recording'].nunique()} recording(s)."
        )
    ]
    if "density" in tables:
        density = _first_setting(tables, "density")
        mixture = mixture_words(_first_setting(tables, "summary"))
        answers += [Answer("Can they be compared?", "Not all", mixture, True)] if mixture else _densities(density)
        asleep = density.groupby("recording")["minutes"].max()
        if (asleep == 0).any():
            names = listed([Path(path).name for path in asleep.index[asleep == 0]], 4)
            why = f"No sleep was analysed in {names}, so there is no density."
            answers.append(Answer("Is any empty?", f"{(asleep == 0).sum()} recording(s)", why, True))
    details = "They are listed below, and are in none of the figures." if len(failed) else "Every file could be read."
    answers.append(Answer("Did any fail?", f"{len(failed)} of {len(replays)} replay(s)", details, len(failed) > 0))
    yield Answers(answers)
    if "density" in tables:
        yield from _by_setup(tables)
    if "density" in tables and replays["setting"].nunique() > 1:
        yield f"These figures, the maps and the subjects' values are those of {tables['density']['setting'].iloc[0]}."


def _densities(density: pd.DataFrame) -> Iterator[Answer]:
    by_subject = density.groupby(["modality", "band", "subject"], sort=False)["density"].mean().dropna()
    for (modality, band), values in by_subject.groupby(level=[0, 1], sort=False):
        spread = f"Mean of {len(values)} subject(s), from {values.min():.1f} to {values.max():.1f}."
        yield Answer(f"Density of {band} spindles ({modality})", f"{values.mean():.1f} a minute", spread)


def _over_subjects(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The density of each montage and reference by itself."""
    keys = [*SETUP, *keys]
    by_subject = rows.groupby([*keys, "subject"], dropna=False)["density"].mean().dropna().reset_index()
    return by_subject.groupby(keys, dropna=False)["density"].agg(["size", "mean", "min", "max"]).reset_index()


def _by_setup(tables: Tables) -> Iterator[Part]:
    note = "Each spindle counts once, at however many sites. summary.tsv has each site by itself."
    yield Table(
        None, _over_subjects(_first_setting(tables, "density"), list(SEARCH)), SETUPS | SEARCH | SPREAD, MOST_ROWS, note
    )
    if words := review_words(_first_setting(tables, "summary")):
        yield words


def _cautions(tables: Tables) -> Iterator[Part]:
    if len(rows := _first_setting(tables, "cautions")):
        yield Table(None, _file_names(rows), {"recording": "Recording", "caution": "Caution"}, MOST_ROWS)


def _failures(tables: Tables) -> Iterator[Part]:
    failed = tables["recordings"].dropna(subset="error").drop_duplicates(["recording", "error"])
    if len(failed):
        yield "Mend these causes and give the same command again. Only what is missing will be done."
        yield Table(None, _file_names(failed), {"recording": "Recording", "error": "Cause"}, MOST_ROWS)


def _maps(tables: Tables) -> Iterator[Part]:
    template = [gyrus_of(region) for region in anatomy()["regions"].tolist()]
    for modality, rows in _first_setting(tables, "regions").groupby("modality", sort=False):
        by_subject = rows.groupby(["band", "region", "subject"], sort=False)["density"].mean()
        means = by_subject.groupby(level=[0, 1], sort=False).mean().unstack(0)
        names = [name for name in means.index if name not in template]
        info = mne.create_info(names or ["none"], 1.0, "eeg")
        places = {name: place for name in names if (place := flattened(info, name))}
        kinds = []
        if len(names) < len(means):
            kinds.append((template_atlas(), template, "gyrus"))
        if places:
            kinds.append(
                (scalp_atlas(list(places), ["µV"] * len(places), list(places.values())), list(places), "electrode")
            )
        for atlas, sites, word in kinds:
            values = {str(band): means[band].reindex(sites).to_numpy() for band in means}
            caption = f"Spindle density at each {word} ({modality}), as the mean of the subjects who have it."
            yield Picture(drawing.maps(atlas, values, "spindles per minute"), caption)
        if len(places) < len(names):
            yield Missing(
                "Their names tell no position; regions.tsv has their values.", "Maps of some channels or regions"
            )


def _subjects(tables: Tables) -> Iterator[Part]:
    density = _first_setting(tables, "density")
    subjects = {name: number for number, name in enumerate(density["subject"].unique())}
    modalities = density["modality"].unique()
    figure, axes = drawing.panels(1, 0.9 + 1.9 * len(modalities), len(modalities), sharex=True)
    for panel, modality in zip(axes, modalities, strict=True):
        for band, rows in density[density["modality"] == modality].groupby("band", sort=False):
            panel.plot(rows["subject"].map(subjects), rows["density"], "o", color=band_colour(str(band)), label=band)
        panel.set(ylabel=f"Spindles per minute ({modality})", ylim=(0, None), xlim=(-0.5, len(subjects) - 0.5))
    named = list(subjects) if len(subjects) <= MOST_NAMED else []
    axes[-1].set_xticks(range(len(named)), [_short(name)[:24] for name in named], rotation=45, ha="right")
    axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    yield Picture(figure, "Each subject's spindle density, with a dot for each recording.")
    titles = {"subject": "Subject", "recording": "Recording", "montage": "Montage"} | SEARCH
    titles |= {"minutes": "Analysed (min)", "events": "Spindles", "density": "Density (per min)"}
    yield Table(
        None,
        _file_names(density).assign(subject=density["subject"].map(_short)),
        titles,
        MOST_ROWS,
        "Data: density.tsv. For one recording, use spindlecast report.",
    )


def _stages(tables: Tables) -> Iterator[Part]:
    rows = _first_setting(tables, "density_by_stage")
    rows = rows[rows["minutes"] >= LEAST_MINUTES]
    need(len(rows), f"No recording has {LEAST_MINUTES:g} min of analysed signal in one stage.")
    table, staged_by = (
        _over_subjects(rows, ["staged_by", *SEARCH, "stage"]),
        _first_setting(tables, "sleep_statistics")["staged_by"],
    )
    if n_modelled := staged_by.eq("model").sum():
        yield f"In {n_modelled} recording(s) a model scored the stages, and no person has checked them."
    if n_corrected := staged_by.str.endswith("+person").sum():
        yield f"In {n_corrected} recording(s) a person has scored some epochs anew."
    titles = SETUPS | {"staged_by": "Stages from"} | SEARCH | {"stage": "Stage"} | SPREAD
    note = f"A recording counts where {LEAST_MINUTES:g} min of the stage were analysed. Data: density_by_stage.tsv."
    yield Table(None, table, titles, MOST_ROWS, note)
    nights = _file_names(_first_setting(tables, "sleep_statistics").dropna(subset="TIB"))
    titles = {"recording": "Recording", "TIB": "In bed", "TST": "Asleep", "SOL": "Latency", "WASO": "Wake after onset"}
    titles |= {name: name for name in ("N1", "N2", "N3", "REM")}
    if len(nights):
        yield Table(None, nights, titles, MOST_ROWS, "All are minutes. Data: sleep_statistics.tsv.")


def _sweeps(tables: Tables) -> Iterator[Part]:
    settings = list(tables["settings"]["setting"])
    need(len(settings) > 1, "It needs two or more values of a setting, as in --sweep sensitivity=0.3,0.5.")
    density = tables["density"][tables["density"]["modality"] == tables["density"]["modality"].iloc[0]]
    totals = density.groupby(["recording", "setting"], as_index=False)["density"].sum(min_count=1)
    scores = tables["triggers"].merge(totals, how="left")
    measures = [name for name in SWEPT if scores[name].notna().any()]
    figure, axes = drawing.panels(3, 5.2, 2, sharex=True)
    for panel in axes[len(measures) :]:
        panel.set_axis_off()
    for panel, name in zip(axes, measures, strict=False):
        courses = scores.pivot_table(name, "setting", "recording").reindex(settings)
        panel.plot(courses.to_numpy(), color=GREY, linewidth=0.7)
        panel.plot(courses.mean(axis=1).to_numpy(), "o-", color=BLUE)
        panel.set_xticks(range(len(settings)), settings, rotation=30, ha="right", size=8)
        panel.tick_params(labelbottom=True)
        panel.set(title=SWEPT[name], ylim=(0, 1.05 * np.nanmax(courses) or 1))
    yield Picture(
        figure,
        "Each recording in grey, and their mean in blue. Triggers are scored against the recording's marks, or, where "
        "it has none, against the run's own spindles. Data: triggers.tsv and settings.tsv.",
    )


def _stimuli(tables: Tables) -> Iterator[Part]:
    rows = _file_names(_first_setting(tables, "stimuli"))
    titles = {
        "recording": "Run",
        "sent": "Sent",
        "late": "Median lateness (ms)",
        "in_spindle": "Within a spindle (%)",
        "basis": "Basis",
    }
    shown = rows.assign(late=1e3 * rows["late"], in_spindle=100 * rows["in_spindle"])
    note = "These are the runs' own stimuli. All other triggers on this page are those of replays. Data: stimuli.tsv."
    yield Table(None, shown, titles, MOST_ROWS, note=note)


def _outcomes(tables: Tables) -> Iterator[Part]:
    rows = _file_names(_first_setting(tables, "outcomes"))
    rows = rows.astype({"differs": "boolean", "difference": float})
    yield (
        f"{rows['differs'].sum()} of {rows['p'].count()} comparisons within the recordings differ beyond chance."
        + " In a replay, no stimulus has changed the signal." * ("replayed" in set(rows["stimuli"]))
        + " Data: outcomes.tsv."
    )
    keys = {"condition": "Condition", "against": "Against", "measure": "Measure", "unit": "Unit"}
    groups = rows.dropna(subset="difference").groupby([*keys, "basis"], sort=False)
    means = groups.agg(
        n=("difference", "size"), mean=("difference", "mean"), sem=("difference", "sem"), found=("differs", "sum")
    )
    titles = {"n": "Recordings", "mean": "Mean difference", "sem": "Its standard error", "found": "In which it shows"}
    if len(means):
        yield Table(None, means.reset_index(), keys | titles, len(means))


def _statistics(tables: Tables) -> Iterator[Part]:
    tested = {
        "effect": "Difference (per min)",
        "error": "Standard error",
        "q": "p, corrected for the false discovery rate",
    }
    analyses = [
        (
            "icc",
            "Stability within subjects",
            "The intraclass correlation (ICC) is near 1 if subjects differ in density while their repeats agree.",
            SEARCH | {"subjects": "Subjects with repeats", "interval": "ICC (95 % interval)"},
        ),
        (
            "modality_model",
            "Differences between modalities",
            "A mixed model with an intercept for each subject compares the density of each two modalities.",
            {"band": "Class", "contrast": "Modalities"} | tested,
        ),
        (
            "region_model",
            "Differences between regions",
            "A mixed model compares the density at each gyrus or channel with the mean of the others.",
            SEARCH | {"contrast": "Gyrus or channel"} | tested,
        ),
    ]
    for name, what, shows, titles in analyses:
        table = _first_setting(tables, name)
        table = table[table["measure"] == "density"] if "measure" in table else table
        yield from (Missing(why, what) for why in table["not_measured"].dropna().unique())
        table = table[table["not_measured"].isna()]
        if len(table):
            if name == "icc":
                table = table.assign(interval=with_interval(table["icc"], table["low"], table["high"]))
            yield shows
            yield Table(None, table.sort_values("q") if "q" in table else table, titles, note=f"Data: {name}.tsv")
