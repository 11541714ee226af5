"""Each finding's two chief constants, chosen anew from nine pairs with each sleeper left out in turn."""

from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd

from benchmarks.sleep import faults
from benchmarks.sleep.findings import SFREQ, clean_recordings, derived, has
from benchmarks.sleep.recordings import patients, volunteers
from spindlecast import detect
from spindlecast.preprocessing import gain, heartbeat, low_pass, polarity, spikes
from spindlecast.sleep import review

LONGEST_S, FALSE_COSTS = 900, 2  # a false finding weighs as much as so many that are missed
# The default of each is the middle one.
CHOICES = {
    "polarity": {(review, "UPSIDE_DOWN"): (0.1, 0.15, 0.2), (polarity, "COUPLING_WEIGHT"): (0.0, 1.5, 3.0)},
    "low_pass": {(low_pass, "MOST_FALL"): (1.0, 1.15, 1.3), (low_pass, "SLEEPY_SHARE"): (0.2, 0.3, 0.4)},
    "heartbeat": {(heartbeat, "STEADY"): (0.1, 0.15, 0.2), (heartbeat, "MOSTLY"): (0.55, 0.65, 0.75)},
    "gain": {(gain, "LEAST_STEP"): (0.35, 0.45, 0.55), (gain, "UNEVEN"): (0.2, 0.3, 0.4)},
    "spikes": {(spikes, "OVER_USUAL"): (1.6, 1.9, 2.2), (spikes, "ALIKE"): (0.92, 0.95, 0.98)},
    "sweat": {(review, "SWEATY"): (0.75, 0.85, 0.95), (review, "SWEATY_LOOKS"): (2, 3, 4)},
}
DEFAULT = (1, 1)


def sleepers(data):
    """Each one's name, samples and rate, and the faults that the recording has or may have as it is."""
    for name in volunteers(data):
        yield name, derived(data, name, "W", "N2", "N3")[0], SFREQ, ()
    for name, raw in clean_recordings(data):
        samples = raw.get_data(["Cz"] if "Cz" in raw.ch_names else [0])[:, : round(LONGEST_S * raw.info["sfreq"])]
        if name in patients(data):
            yield name, -samples, raw.info["sfreq"], ("heartbeat",)  # they are stored upside down
        elif name.startswith(("excerpt", "Sample", "prerau")):
            doubtful = {"excerpt1": ("polarity",), "excerpt2": ("heartbeat",), "excerpt3": ("polarity",)}
            yield name, samples, raw.info["sfreq"], doubtful.get(name, ())


def with_fault(kind, samples, sfreq):
    length = samples.shape[1]
    return {
        "polarity": lambda: -samples,
        "low_pass": lambda: faults.low_passed(samples, sfreq, 18, 2),
        "heartbeat": lambda: samples + faults.heartbeat(length, sfreq, 5e-5),
        "gain": lambda: samples * np.where(np.arange(length) > length - 120 * sfreq, 2, 1),
        "spikes": lambda: (
            samples + faults.train(length, sfreq, np.arange(9, length / sfreq - 9, 7.3), faults.SPIKE, 15e-5)
        ),
        "sweat": lambda: samples + faults.sweat(length, sfreq, 1e-4),
    }[kind]()


def _searched(samples, sfreq):
    names = [f"{name}-M" for name in ("C3", "C4", "F3", "F4")[: len(samples)]]
    return detect(mne.io.RawArray(samples, mne.create_info(names, sfreq, "eeg")), head="none", band="fast")


def _trial(pair, everyone):
    """The kinds do not bear on each other, so all take their pair at once."""
    with ExitStack() as stack:
        for constants in CHOICES.values():
            for (place, values), index in zip(constants.items(), pair, strict=True):
                stack.enter_context(patch.object(*place, values[index]))
        for name, samples, sfreq, own in everyone:
            clean = _searched(samples, sfreq)
            for kind in CHOICES:
                if kind not in own:
                    yield (
                        kind,
                        pair,
                        name,
                        has(_searched(with_fault(kind, samples, sfreq), sfreq), kind),
                        has(clean, kind),
                    )


def left_out(data):
    """In how many sleepers a fault is found, and is found falsely. Among equals, the pair nearest the middle wins."""
    everyone, pairs = (
        list(sleepers(data)),
        sorted(product(range(3), repeat=2), key=lambda pair: sum(n != 1 for n in pair)),
    )
    rows = [row for pair in pairs for row in _trial(pair, everyone)]
    trials, results = pd.DataFrame(rows, columns=["kind", "pair", "sleeper", "found", "false"]), {}
    for kind, table in trials.assign(merit=trials.found - FALSE_COSTS * trials.false).groupby("kind"):
        chosen = {
            name: table[table.sleeper != name].groupby("pair", sort=False).merit.sum().idxmax()
            for name in table.sleeper.unique()
        }
        default, anew = table[table.pair.isin([DEFAULT])], table[table.pair == table.sleeper.map(chosen)]
        results[kind] = {
            "sleepers": len(chosen),
            "found": default.found.sum(),
            "false": default.false.sum(),
            "found, left out": anew.found.sum(),
            "false, left out": anew.false.sum(),
            "most chosen": pd.Series(chosen).mode()[0],
            "missed": " ".join(default.sleeper[~default.found]),
        }
    return pd.DataFrame(results).T.to_string()
