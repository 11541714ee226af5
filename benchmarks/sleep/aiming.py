"""Triggers that are aimed at a lobe, and the locator's constants with each sleeper left out in turn.

Real spindles have no known source. So an event counts as frontal or parietal by the electrode at which it is strongest.
"""

from contextlib import ExitStack
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.sleep import places
from benchmarks.sleep.recordings import noise, volunteers
from benchmarks.sleep.spindles import plant
from spindlecast import Hypnogram, Pipeline, Protocol, Settings, Trigger, Unlocated, template_head
from spindlecast.base.messages import lobe_of
from spindlecast.inverse import posterior, scan
from spindlecast.simulation.brains import other_head_sources

LOBES = {
    "F": ("superiorfrontal*", "*middlefrontal*", "frontalpole*"),
    "P": ("*parietal*", "precuneus*", "supramarginal*", "postcentral*"),
}
LEAD_S = 0.3  # a trigger so long before an event's start still meets it
NAMES = {"F": "frontal", "P": "parietal"}


def rows_of(raw, head, kind, **protocol):
    settings, stages = Settings(stager="gate"), Hypnogram([(0, raw.duration, "N2")])
    pipeline = Pipeline(raw.info, settings, head=head, hypnogram=stages, protocol=Protocol(per_minute=60, **protocol))
    return [row for row in pipeline.push_promptly(raw.get_data()) if isinstance(row, kind)]


@cache
def sleepers(data):
    """Each one's signal, head, and events with the lobe beneath their strongest electrode."""
    found = []
    for raw in places.sleep(data):
        head = template_head(raw.info)
        events = [row.event for row in rows_of(raw, head, Unlocated)]
        found.append((raw, head, [(event, places.lobe_beneath(raw, event)) for event in events]))
    return found


def outcomes(data, **protocol):
    """For each target and each event over one of the lobes, the time from its start to a trigger."""
    rows = []
    for number, (raw, head, events) in enumerate(sleepers(data)):
        for target, patterns in LOBES.items():
            times = np.array([row.time for row in rows_of(raw, head, Trigger, target=patterns, **protocol)] + [np.inf])
            for event, lobe in (pair for pair in events if pair[1]):
                time = times[np.searchsorted(times, event.start - LEAD_S)]
                kind = f"{NAMES[target]} {'hits' if lobe == target else 'leaks'}"
                rows.append((number, kind, time <= event.end, time - event.start if time <= event.end else np.nan))
    return pd.DataFrame(rows, columns=["sleeper", "kind", "drew", "delay"])


def by_probability(data):
    tables = {least: outcomes(data, target_probability=least) for least in (0.0, 0.5, 0.78, 0.9)}
    return pd.DataFrame(
        {
            least: {**table.groupby("kind").drew.mean(), "delay": table.delay[table.kind.str.endswith("hits")].median()}
            for least, table in tables.items()
        }
    ).T


def overlaps(data):
    """The share of each lobe's events that a trigger would meet which came 0.45 s into each of the other's."""
    met = {
        NAMES[lobe]: [
            any(
                -LEAD_S <= other.start + 0.45 - event.start <= event.end - event.start
                for other, at in events
                if at == far
            )
            for _, _, events in sleepers(data)
            for event, at in events
            if at == lobe
        ]
        for lobe, far in ("FP", "PF")
    }
    return pd.Series({name: np.mean(flags) for name, flags in met.items()})


def _left_out(tables, shortfall):
    """Each sleeper's rows from the choice that falls least short on the others; and those choices."""
    numbers = range(max(table.sleeper.max() for table in tables.values()) + 1)
    chosen = [min(tables, key=lambda key: shortfall(tables[key].query(f"sleeper != {n}"))) for n in numbers]
    pooled = pd.concat(tables[key].query(f"sleeper == {n}") for n, key in enumerate(chosen))
    return pooled.groupby("kind").drew.mean(), chosen


def aimed_left_out(data):
    tables = {least: outcomes(data, target_probability=least) for least in (0.7, 0.74, 0.78, 0.82, 0.86)}

    def shortfall(table):
        shares = table.groupby("kind").drew.mean()
        hits, leaks = 0.75 - shares.filter(like="hits"), shares.filter(like="leaks") - (0.12, 0.07)
        return max(hits.max(), leaks.max())

    return _left_out(tables, shortfall)


def _agreement(data):
    rows = []
    for number, (raw, head, events) in enumerate(sleepers(data)):
        for row, (_, lobe) in zip(rows_of(raw, head, Unlocated), events, strict=True):
            event = row.locate()
            rows.append((number, "not deep", not any(name in event.label for name in places.DEEP)))
            rows += [(number, NAMES[lobe], event.y > 0 if lobe == "F" else event.y < -20)] if lobe else []
        rows += [(number, "radius holds", pair.within) for pair in places.pairs_of(raw).itertuples()]
    return pd.DataFrame(rows, columns=["sleeper", "kind", "drew"])


def places_left_out(data):
    tables = {}
    for visibility, misfit in product((1, 3, 5), (0.05, 0.15, 0.3)):
        with ExitStack() as stack:
            stack.enter_context(patch.object(scan, "VISIBILITY", visibility))
            stack.enter_context(patch.object(posterior, "FOR_MISFIT", misfit))
            tables[visibility, misfit] = _agreement(data)
    wanted = pd.Series({"parietal": 0.92, "frontal": 0.95, "not deep": 0.88, "radius holds": 0.85})
    return _left_out(tables, lambda table: (wanted - table.groupby("kind").drew.mean()).max())


def deep(data):
    """Simulated spindles of 10 mm radius in each lobe, on the noise: where they are placed, and how surely."""
    raws = [noise(data, sleeper) for sleeper in volunteers(data)]
    sources = other_head_sources(raws[0].info.copy().set_montage("fsaverage_1005"), print)
    lobes, rows = np.array([lobe_of(name) or "" for name in sources.names]), []
    for number, raw in enumerate(raws):
        rng = np.random.default_rng(number)
        seeds = [rng.choice(np.flatnonzero(lobes == lobe)) for lobe in np.resize(sorted(set(lobes) - {""}), 200)]
        planted, truth = plant(raw, sources, rng, seeds)
        events = [row.locate() for row in rows_of(planted, template_head(raw.info), Unlocated)]
        for seed, (start, end, _) in zip(seeds, truth, strict=False):
            placed = [event for event in events if start < event.peak < end][:1]
            rows += [(lobes[seed], event.lobe == lobes[seed], event.lobe_probability) for event in placed]
    table = pd.DataFrame(rows, columns=["lobe", "right", "probability"])
    by_probability = table.groupby(pd.cut(table.probability, (0, 0.6, 0.9, 1)), observed=True)
    summary = {"right": ["size", "mean"], "probability": "mean"}
    return pd.concat([table.groupby("lobe").agg(summary), by_probability.agg(summary)])
