"""Cortical labels on real spindles. Their true sources are unknown, so these measure agreement, and not error."""

import re
from fnmatch import fnmatchcase
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks.sleep import recordings
from spindlecast import Event, Hypnogram, Onset, Pipeline, Protocol, Trigger, template_head
from spindlecast.base.messages import gyrus_of

NEAR_MM = 25.0
TARGETS = {
    "frontal": ("superiorfrontal", "rostralmiddlefrontal", "caudalmiddlefrontal"),
    "parietal": ("superiorparietal", "inferiorparietal", "precuneus"),
    "central": ("precentral", "postcentral", "paracentral"),
    "left motor": ("precentral*-lh",),
}
DEEP = ("cingulate", "orbitofrontal", "insula", "entorhinal", "parahippocampal")
# Two caps that each cover the whole head, and share no electrode.
HALVES = [
    "Fp1 AF4 AFz F3 F8 FC4 FT9 C3 Cz T8 CP6 TP9 P3 P8 O1".split(),  # noqa: SIM905
    "Fp2 AF3 Fz F4 F7 FC3 FT10 C4 Pz T7 CP5 TP10 P4 P7 O2".split(),  # noqa: SIM905
]


def sleep(data):
    return [recordings.nap(data, sleeper, ("N2", "N3")).raw for sleeper in recordings.volunteers(data)]


def search(raw, head, **protocol):
    """The rows by kind. Triggers are left free of limits, so that every spindle may have one."""
    free = Protocol(refractory=0.5, per_minute=60, **protocol)
    pipeline = Pipeline(raw.info, head=head, hypnogram=Hypnogram([(0, raw.duration, "N2")]), protocol=free)
    rows = pipeline.push(raw.get_data())
    return {kind: [row for row in rows if isinstance(row, kind)] for kind in (Event, Onset, Trigger)}


def event_of(trigger, events):
    """The one of its band that it falls in."""
    during = (event for event in events if event.start <= trigger.time <= event.end + 0.2)
    return next((event for event in during if event.band == trigger.band), None)


def points(event):
    return np.array([(source.x, source.y, source.z) for source in event.sources])


def one_story(data):
    """How the region that an onset or a trigger names lies to the sources of its event."""
    rows = []
    for raw in sleep(data):
        found = search(raw, head := template_head(raw.info))
        by_id = {event.id: event for event in found[Event]}
        pairs = [("onset", onset.label, by_id.get(onset.id)) for onset in found[Onset]]
        pairs += [("trigger", trigger.site, event_of(trigger, found[Event])) for trigger in found[Trigger]]
        for kind, region, event in (pair for pair in pairs if pair[2]):
            distance = cdist(head.positions[[head.numbers[region]]], points(event)).min()
            same_gyrus = gyrus_of(region) in {source.gyrus for source in event.sources}
            rows.append((kind, distance, distance <= NEAR_MM, same_gyrus, gyrus_of(region) == event.gyrus))
    table = pd.DataFrame(rows, columns=["kind", "mm", "near", "gyrus of a source", "gyrus of the label"])
    return table.groupby("kind").agg({name: "median" if name == "mm" else "mean" for name in table.columns[1:]})


def is_in(region, gyri):
    return any(fnmatchcase(region, f"{gyrus}*") for gyrus in gyri)


def targeted(data):
    """For each target: the triggers whose event has a source in it, and the events in it that had a trigger."""
    result = {}
    for name, gyri in TARGETS.items():
        right, delays, n_events = [], {}, 0
        for sleeper, raw in enumerate(sleep(data)):
            head = template_head(raw.info)
            found = search(raw, head, target=[region for region in head.regions if is_in(region, gyri)])
            inside = {event.id for event in found[Event] if any(is_in(s.label, gyri) for s in event.sources)}
            n_events += len(inside)
            for trigger in found[Trigger]:
                if event := event_of(trigger, found[Event]):
                    right.append(event.id in inside)
                    if right[-1]:
                        delays.setdefault((sleeper, event.id), trigger.time - event.start)
        result[name] = {"triggers": len(right), "right": np.mean(right), "events": n_events}
        result[name] |= {"caught": len(delays) / n_events, "delay": np.median(list(delays.values()))}
    return pd.DataFrame(result).T


def events(data):
    """Those of all sleepers."""
    tables = [recordings.as_sleep(raw).events.assign(sleeper=number) for number, raw in enumerate(sleep(data))]
    return pd.concat(tables, ignore_index=True)


def by_band(data):
    table = events(data).assign(bilateral=lambda table: table.side == "bilateral")
    table["deep"] = table.label.str.contains("|".join(DEEP))
    medians = dict.fromkeys(("y", "z", "width", "radius"), "median")
    return table.groupby("band").agg({"id": "count", **medians, "bilateral": "mean", "deep": "mean"})


def scalp_map(raw, event):
    """Each electrode's share of the power at the event's frequency, in the second about its peak."""
    samples = raw.get_data(tmin=event.peak - 0.5, tmax=event.peak + 0.5)
    times = np.arange(samples.shape[1]) / raw.info["sfreq"]
    power = np.abs(samples @ (np.hanning(len(times)) * np.exp(2j * np.pi * event.frequency * times))) ** 2
    return power / power.sum()


def lobe_beneath(raw, event):
    """ "F" or "P", if its rhythm is strongest at one of their midmost electrodes."""
    match = re.fullmatch(r"A?([FP])[z34]", raw.ch_names[scalp_map(raw, event).argmax()])
    return match and match[1]


def beneath(data):
    """Where the events lie whose own rhythm is strongest at a frontal, or at a parietal electrode."""
    raws, table = sleep(data), events(data)
    lobes = [lobe_beneath(raws[event.sleeper], event) for event in table.itertuples()]
    table = table.assign(at=lobes, front=table.y > 0, back=table.y < -20)
    return table.groupby("at").agg({"id": "count", "y": "median", "front": "mean", "back": "mean"})


def pairs_of(raw):
    """The spindles that both halves of the cap have found."""
    first, second = (search(raw, template_head(raw.info, names))[Event] for names in HALVES)
    rows, rng = [], np.random.default_rng(0)
    for event, other in product(first, second):
        if abs(event.peak - other.peak) < 0.5 and abs(event.frequency - other.frequency) < 1:
            distance, chance = (cdist(points(event)[:1], points(far)).min() for far in (other, rng.choice(second)))
            rows.append((distance, chance, distance <= np.hypot(event.radius, other.radius), event.y, other.y))
    return pd.DataFrame(rows, columns=["distance", "chance", "within", "y", "other_y"])


def halves(data):
    """The distance between the places of one spindle from two caps, beside that between different spindles."""
    pairs = pd.concat(map(pairs_of, sleep(data)))
    result = {"pairs": len(pairs), "median mm": pairs.distance.median(), "by chance": pairs.chance.median()}
    return pd.Series(
        result | {"within both radii": pairs.within.mean(), "correlation of y": pairs.y.corr(pairs.other_y)}
    )
