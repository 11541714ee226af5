"""The share of each scored stage in which the sleep gate is open, and what it takes for deep sleep."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.sleep.recordings import nap, night, patient_nap, patients, volunteers
from spindlecast import Protocol, detect
from spindlecast.sleep import sleepiness

SETTLE_S = 15  # after a seam between two pieces, which does not count
# For the constants that are chosen anew: the least or most that each figure should be, and a margin that is ample.
LEAST = {("naps", "N2"): (0.9, 0.05), ("patients", "N3"): (0.85, 0.1), ("night", "N2"): (0.6, 0.15)}
MOST = {("naps", "W"): (0.02, 0.015), ("patients", "W"): (0.05, 0.025), ("night", "R"): (0.12, 0.06)}
CHOICES = {"RISE_NEEDS": (0.62, 0.72, 0.82), "GENERAL_NEEDS": (1.6, 1.7, 1.8), "SPINDLE_ADDS": (0.1, 0.25, 0.4)}


def recordings(data):
    found = {("naps", name): nap(data, name, ("W", "N1", "N2", "N3", "W")) for name in volunteers(data)}
    found |= {("begun asleep", name): nap(data, name, ("N2", "N3", "W")) for name in volunteers(data)}
    found |= {("patients", name): patient_nap(data, name) for name in patients(data)}
    return found | {("night", night(data).sleeper): night(data)}


def shares(group, recording, **options):
    """By stage. Of the open time in N2 and N3, also the share that is called light and deep."""
    found = detect(recording.raw, protocol=Protocol(), **options)
    times = np.arange(0.5, recording.raw.duration - 0.5)
    if group != "night":
        times = times[(recording.stages.stage_at(times - SETTLE_S) == recording.stages.stage_at(times))]
    stages, states = recording.stages.stage_at(times), found.states.iloc[found.states.time.searchsorted(times) - 1]
    is_open = states.state.isin(["detecting", "warming_up"]).to_numpy()
    result = {stage: is_open[stages == stage].mean() for stage in np.unique(stages).tolist()}
    for stage, depth in (("N2", "light"), ("N3", "deep")):
        result[f"{stage} {depth}"] = (states.depth[is_open & (stages == stage)] == depth).mean()
    awake = recording.stages.stage_at(found.triggers.time.to_numpy()) == "W"
    if group != "night":
        awake &= recording.stages.stage_at(found.triggers.time.to_numpy() - SETTLE_S) == "W"
    return result | {"wake triggers": 60 * awake.sum() / np.sum(stages == "W")}


def measure(chosen, **options):
    """A row for each recording, by group and sleeper."""
    return pd.DataFrame({key: shares(key[0], recording, **options) for key, recording in chosen.items()}).T


def summary(table):
    groups = table.groupby(level=0)
    return groups.mean().assign(**{"worst N2": groups.N2.min(), "worst W": groups.W.max()})


def by_rule(data):
    return pd.concat({rule: summary(measure(recordings(data), gate_rule=rule)) for rule in ("learnt", "fixed")})


def _margin(table):
    """A soft minimum of the margins by which the figures are met."""
    means = table.groupby(level=0).mean()
    margins = [(means.loc[key] - bound) / ample for key, (bound, ample) in LEAST.items() if key[0] in means.index]
    margins += [(bound - means.loc[key]) / ample for key, (bound, ample) in MOST.items() if key[0] in means.index]
    return -np.sum(np.exp(-2 * np.array(margins)))


def left_out(data):
    """Each sleeper under those of 27 sets of constants that are best for all other sleepers."""
    everyone, trials = recordings(data), {}
    for values in product(*CHOICES.values()):
        with patch.multiple(sleepiness, **dict(zip(CHOICES, values, strict=True))):
            trials[values] = measure(everyone, head="none", band="fast")  # quicker, and the gate is the same
    rows = []
    for sleeper in sorted({sleeper for _, sleeper in everyone}):
        _, best = max((_margin(table.drop(sleeper, level=1)), values) for values, table in trials.items())
        with patch.multiple(sleepiness, **dict(zip(CHOICES, best, strict=True))):
            rows.append(measure({key: recording for key, recording in everyone.items() if key[1] == sleeper}))
    return summary(pd.concat(rows))
