"""The stages that are scored as the signal comes, and what the gate and the permit then let through."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.sleep.gate import SETTLE_S
from benchmarks.sleep.recordings import nap, night, patient_nap, patients, sleep_cycle, volunteers
from spindlecast import Protocol, detect
from spindlecast.sleep import gate, scoring

FAR_S = 30  # from any scored N2 or N3
WAVES = Protocol(trigger_on="slow_wave", latency=0.05, per_run=10_000)
CHOICES = {
    (gate, "HOLDS"): (0.6, 0.7, 0.8),
    (gate, "AFTER_REM"): (0.0, 0.1, 0.2),
    (scoring, "NREM_WEIGHT"): (1.0, 2.0, 3.0),
}


def recordings(data, groups=("nights", "naps", "patients")):
    found = {("nights", recording.sleeper): recording for recording in (night(data), sleep_cycle(data))}
    found |= {("naps", name): nap(data, name, ("W", "N1", "N2", "N3", "W")) for name in volunteers(data)}
    found |= {("patients", name): patient_nap(data, name) for name in patients(data)}
    return {key: recording for key, recording in found.items() if key[0] in groups}


def by_second(chosen, **options):
    """The scorer's stage and ours, whether the gate was open, and the slow-wave triggers."""
    tables = []
    for (group, sleeper), recording in chosen.items():
        found = detect(recording.raw, head="none", band="fast", **options)
        times, stage_at = np.arange(0.5, recording.raw.duration - 0.5), recording.stages.stage_at
        states = found.states.state.to_numpy()[found.states.time.searchsorted(times) - 1]
        is_nrem = np.isin(stage_at(times), ["N2", "N3"])
        table = {
            "scorer": stage_at(times),
            "ours": found.stages.stage.reindex(times // 30).to_numpy(),
            "is_middle": times % 30 == 15.5,
            "is_open": np.isin(states, ["detecting", "warming_up"]),
            "is_far": np.isin(stage_at(times), ["W", "R"])
            & (np.convolve(is_nrem, np.ones(2 * FAR_S + 1), "same") == 0),
            "triggers": np.histogram(found.triggers.time, np.arange(len(times) + 1))[0],
        }
        counts = (stage_at(times) != "?") & ((group == "nights") | (stage_at(times - SETTLE_S) == stage_at(times)))
        tables.append(pd.DataFrame(table)[counts].assign(group=group, sleeper=sleeper))
    return pd.concat(tables, ignore_index=True)


def figures(seconds):
    epochs = seconds[seconds.is_middle].dropna(subset="ours")
    by_chance = (epochs.scorer.value_counts(normalize=True) * epochs.ours.value_counts(normalize=True)).sum()
    shares = seconds.groupby("scorer").is_open.mean().add_prefix("open in ")
    hourly = {
        "triggers in N3": 3600 * seconds.triggers[seconds.scorer == "N3"].mean(),
        "far triggers": 3600 * seconds.triggers[seconds.is_far].mean(),
    }
    return pd.Series({"kappa": 1 - (epochs.scorer != epochs.ours).mean() / (1 - by_chance), **shares, **hourly})


def summary(seconds):
    return pd.DataFrame({group: figures(rows) for group, rows in seconds.groupby("group")}).T


def by_stager(data):
    tables = {name: by_second(recordings(data), stager=name, protocol=WAVES) for name in ("yasa", "gate")}
    confusion = tables["yasa"].query("group == 'nights' and is_middle")
    print(pd.crosstab(confusion.scorer, confusion.ours))
    return pd.concat({name: summary(table) for name, table in tables.items()})


def _merit(seconds):
    """Agreement of the stages and open time in N2, less five times the open time in wake and that in REM."""
    table = summary(seconds)
    return (table.kappa.mean() + table["open in N2"].mean() - 5 * table["open in W"].mean()) - table["open in R"].mean()


def _under(values, chosen, **options):
    patches = [patch.object(*place, value) for place, value in zip(CHOICES, values, strict=True)]
    with patches[0], patches[1], patches[2]:
        return by_second(chosen, **options)


def left_out(data):
    """Each sleeper under those of 27 sets of constants that are best for all other sleepers."""
    everyone, rows = recordings(data), []
    trials = {values: _under(values, everyone, detector="mylonas") for values in product(*CHOICES.values())}
    for sleeper in sorted({sleeper for _, sleeper in everyone}):
        _, best = max((_merit(table[table.sleeper != sleeper]), values) for values, table in trials.items())
        print(sleeper, best)
        rows.append(_under(best, {key: everyone[key] for key in everyone if key[1] == sleeper}, protocol=WAVES))
    return summary(pd.concat(rows))
