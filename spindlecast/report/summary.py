"""The first screen: did they sleep, how many spindles of which kind, where, and can it be trusted?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spindlecast import analysis
from spindlecast.analysis.density import modality_seconds
from spindlecast.analysis.summary import preferred_phase
from spindlecast.base.messages import gyrus_of
from spindlecast.inverse.picture import TITLES
from spindlecast.report import night, places, quality
from spindlecast.report.parts import Answer, Answers, Beside, Part, Table
from spindlecast.report.study import Study
from spindlecast.report.traces import at_scalp
from spindlecast.runs.summary import REASONS, scorer_words, why_empty

CLOSE_HZ = 1.5  # between the mean frequencies of slow and fast spindles


def first_screen(study: Study) -> Iterator[Part]:
    table = by_class_and_stage(study)
    yield Answers([_sleep(study), _count(study, table), _place(study), quality.verdict(study)])
    yield night.overview(study)
    units = "/".join(at_scalp(study)["unit"].dropna().unique()) or "µV"
    titles = {
        "band": "Class",
        "stage": "Stage",
        "minutes": "Analysed (min)",
        "spindles": "Spindles",
        "density": "Density (per min)",
        "frequency": "Frequency (Hz)",
        "duration": "Duration (s)",
        "amplitude": f"Amplitude ({units})",
        "coupled": "Coupled (%)",
        "slow_wave_phase": "Slow-wave phase (°)",
    }
    note = (
        "Values are means. Amplitude is from peak to peak, at the sensor where the spindle is largest. A coupled "
        "spindle peaks in the up state of a large slow wave. The phase (0 is the up state's peak, ±180 the trough) "
        "is that of all spindles of the row, coupled or not, and is given only if they prefer one (Rayleigh, p < 0.05)."
    )
    note += " The stages were scored by a model." * (study.staging.source == "model")
    hz = table.drop_duplicates("band").set_index("band")["frequency"]
    if hz.get("fast", np.nan) - hz.get("slow", np.nan) < CLOSE_HZ:
        note += " Slow and fast spindles lie so close that they may be one group, cut in two at the split."
    if (table.loc[table["band"] != "slow", "slow_wave_phase"].abs() > 120).any():
        note += (
            " These spindles prefer the trough, which is unusual. The channels may be upside down, or high-passed "
            "above 0.3 Hz; check that before you aim at slow waves."
        )
    summary = Table("summary", table, titles, 30, note)
    yield Beside(places.event_map(study), summary) if len(study.mapped_events) else summary
    yield Table("summary_by_site", study.staging.summary(study.counted))


def by_class_and_stage(study: Study) -> pd.DataFrame:
    """Of the mapped modality. A stage has rows of its own only if another was analysed too."""
    staging, searches = study.staging, [(study.modality, band) for band in study.bands]
    events = study.mapped_events.assign(amplitude=at_scalp(study)["amplitude"])
    densities = analysis.event_density(
        events, study.states, study.duration, staging.hypnogram, searches, modality_seconds(study.run)
    )
    stages, rows = staging.hypnogram.stage_at(events["peak"].to_numpy()), []
    analysed = [stage for stage in densities["stage"].unique() if stage != "all"]
    # The gate opens and closes within an epoch, so a little of the epochs beside those that are searched counts too.
    by_gate = staging.source == "model" and study.options.gate and not study.options.hypnogram
    in_passing = set(analysed) - set(study.options.stages) if by_gate else ()
    for row in densities.itertuples():
        if row.stage != "all" and (len(analysed) == 1 or row.stage in in_passing):
            continue
        part = events[(events["band"] == row.band) & ((stages == row.stage) | (row.stage == "all"))]
        stage = analysed[0] if len(analysed) == 1 else row.stage
        means = part["frequency"].mean(), (part["end"] - part["start"]).mean(), part["amplitude"].mean()
        coupling = part["coupled"].astype(float).mean(), _mean_phase(part["slow_wave_phase"])
        rows.append((row.band, staging.names.get(stage, "all"), row.minutes, len(part), row.density, *means, *coupling))
    columns = ["band", "stage", "minutes", "spindles", "density", "frequency", "duration", "amplitude"]
    return pd.DataFrame(rows, columns=[*columns, "coupled", "slow_wave_phase"])


def _mean_phase(degrees: pd.Series) -> float:
    turns = np.exp(1j * np.radians(degrees.dropna().to_numpy(float)))
    return float(preferred_phase(turns.sum(), len(turns)))


def _sleep(study: Study) -> Answer:
    question, staging, total = "Did they sleep?", study.staging, study.duration / 60
    if staging.source == "none":
        why = "The run's hypnogram can no longer be read." if study.options.hypnogram else "The sleep gate was off."
        return Answer(question, "Not assessed", f"{why} The recording lasts {total:.1f} min.", True)
    minutes = staging.names_at(np.arange(0.05, study.duration, 0.1)).value_counts() / 600
    asleep = {
        name: minutes[name] for stage, name in reversed(staging.names.items()) if stage != "W" and name in minutes
    }
    parts = "; ".join(f"{name} {value:.1f} min" for name, value in asleep.items())
    if staging.source == "hypnogram":
        kind, source = (
            "asleep",
            "From the hypnogram" + f", and {staging.checked_words}" * bool(staging.n_by_person) + ".",
        )
    elif staging.source == "model":
        kind = "asleep" if "N1" in staging.names else "in NREM"
        source = f"A model scored these stages ({scorer_words(staging.scorers)}), and {staging.checked_words}."
    else:
        kind, source = "in NREM", "This is the automatic sleep gate's estimate, and not the stages N2 and N3."
    headline = f"{sum(asleep.values()):.1f} of {total:.1f} min {kind}"
    return Answer(question, headline, f"{parts[0].upper()}{parts[1:]}. {source}" if parts else source, not asleep)


def _count(study: Study, table: pd.DataFrame) -> Answer:
    question, time = "How many spindles?", study.run["time"]
    if study.spindles.empty and study.mapped_events.empty:
        why = why_empty(dict.fromkeys(REASONS, 0.0) | time["not_judged"] | {"detecting": time["judged"]})
        return Answer(question, "None found" if time["judged"] else "Not known", why, True)
    classes = table.drop_duplicates("band")
    details = " and ".join(f"{row.spindles} {row.band} ({study.band_words(row.band)})" for row in classes.itertuples())
    modality = f" in {TITLES[study.modality]}" * (len(study.modalities) > 1)
    rate = f"That is {classes['density'].sum():.1f} per analysed minute."
    once = " Each counts once, however many channels show it." * (len(study.run["sites"]) > 1)
    return Answer(
        question,
        f"{classes['spindles'].sum()} spindles{modality}",
        f"{details}. {rate}{once} {study.counted.review_words}".strip(),
    )


def _place(study: Study) -> Answer:
    question, events = "Where were they strongest?", study.mapped_events.dropna(subset="label")
    if events.empty:
        return Answer(question, "Nothing to place", "No spindle was found.")
    if len(study.run["sites"]) == 1:
        return Answer(question, "Cannot tell", f"Only {study.run['sites'][0]} was searched.")
    names = events["label"].map(gyrus_of).str.replace(r"-[lr]h$", "", regex=True)
    shares = {band: names[events["band"] == band].value_counts(normalize=True) for band in events["band"].unique()}
    commonest = [
        f"{band.capitalize()}: {shares[band].index[0]} ({100 * shares[band].iloc[0]:.0f} %)."
        for band in study.bands
        if band in shares
    ]
    if study.has_sources:
        limit = "These gyri, of either side, are estimates and can be centimetres off."
        lobes = events["lobe"].value_counts(normalize=True).head(3)
        limit += f" By lobe: {', '.join(f'{lobe} {100 * share:.0f} %' for lobe, share in lobes.items())}." * bool(
            len(lobes)
        )
    else:
        limit = "These are the commonest channels, and not the sources."
    return Answer(question, shares[events["band"].mode()[0]].index[0], " ".join([*commonest, limit]))
