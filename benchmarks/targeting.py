"""Where the spindles behind targeted triggers lie, on simulation: python -m benchmarks.targeting [MINUTES]

The head that makes the signal is not the inverse's. The target is the left hand area: the regions of the central
gyri within 15 mm of the hand knob. A trigger outside every spindle counts as a miss.
"""

import sys

import mne
import numpy as np

from benchmarks import focal
from spindlecast import Pipeline, Protocol, Trigger
from spindlecast.simulation.nap import FOCAL, simulate_nap

HAND_KNOB, TARGET_MM, NEAR_MM = np.array([-38.0, -22.0, 56.0]), 15.0, 25.0
NAPS = {"central and frontal spindles": None, "focal spindles anywhere": FOCAL}


def measure(nap, head):
    central = np.array([name.startswith(("precentral", "postcentral")) for name in head.regions])
    chosen = central & (np.linalg.norm(head.positions - HAND_KNOB, axis=1) < TARGET_MM)
    protocol = Protocol(target=np.array(head.regions)[chosen].tolist())
    rows = Pipeline(nap.raw.info, head=head, protocol=protocol).push_promptly(nap.raw.get_data())
    places = np.array(
        [min(spindle.centres, key=lambda centre: centre[0]) for spindle in nap.spindles]
    )  # the left of two
    to_area = np.linalg.norm(places[:, None] - head.positions[chosen], axis=2).min(1)
    to_knob = np.linalg.norm(places - HAND_KNOB, axis=1)
    starts, ends = np.array([(spindle.onset, spindle.onset + spindle.duration + 0.2) for spindle in nap.spindles]).T
    times = np.array([row.time for row in rows if isinstance(row, Trigger)])
    inside = (times[:, None] > starts) & (times[:, None] < ends)
    return np.array(
        [
            len(times),
            inside[:, to_area <= NEAR_MM].sum(),
            inside[:, to_knob <= NEAR_MM].sum(),
            inside[:, to_knob <= TARGET_MM].any(0).sum(),
            (to_knob <= TARGET_MM).sum(),
        ]
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    heads = {sensors: focal.head(sensors) for sensors in ("EEG 32", "EEG 64", "EEG 70 + MEG")}
    for kind, size in NAPS.items():
        totals = dict.fromkeys(heads, 0)
        for seed in range(10, 10 + int(sys.argv[1] if sys.argv[1:] else 120) // 20):
            nap = simulate_nap(focal.sources(), 1200.0, 0.0, seed, size)
            totals = {sensors: totals[sensors] + measure(nap, head) for sensors, head in heads.items()}
        for sensors, (n, near_area, near_knob, caught, there) in totals.items():
            print(
                f"{kind}, {sensors}: {n} triggers, {near_area / n:.0%} within {NEAR_MM:g} mm of the area, "
                f"{near_knob / n:.0%} of its centre; {caught} of the {there} spindles in it triggered",
                flush=True,
            )
