"""Writes docs/labels.md, the accuracy of cortical labels on simulation: python -m benchmarks.labels"""

from pathlib import Path

import mne
import numpy as np

from benchmarks import focal
from spindlecast.inverse.recipe import METHODS
from spindlecast.scoring import match

MINUTES, SEED = 30, 2
BOTH = "EEG 70 + MEG"
PAGE = """# Labels, on simulation

**Everything on this page is simulation.** No spindle of known source was at hand.
`python -m benchmarks.labels` writes the page, in about ten minutes.

One nap of {minutes} min holds {n} focal spindles: patches of 10 mm radius along the cortex, anywhere on it, with a
moment that does not depend on the place. They are so weak that 70 electrodes, searched as sensors against their
average, find {sensor_recall:.0%} of them. The simulated head is not the inverse's: it has the pial surface in place
of the white one, a skull that conducts 1/30 of the brain in place of 1/50, electrodes moved by 3 mm and the helmet
by 2 mm. Both heads have the template's folds and skull shape, so a real sleeper on the template will do worse.

## Events and their place

With dSPM. The error is from an event's x, y, z to the centre of its patch.

{located}

The targets are a recall of 0.90 from EEG and MEG and 0.80 from EEG, at a precision of 0.90; a median error of 10 mm
and a 90th percentile of 20 mm; and a radius that holds the truth 9 times in 10. The radius was calibrated on another
nap, by `python -m benchmarks.radius`.

The default detector falls just short of both recalls. These spindles lie at its threshold, which rises with the number
of regions, and two in five are of 10 to 11 Hz, which it takes for alpha at the back of the head. `--detector rhythm`
finds more of them, and [far more in noise](figures.md#real-sleep-of-many-sleepers).

## By method

The method decides the regions' signals, and so which events are found and which region an `onset` names. The place
of a finished event does not depend on it. Each cell has the median error of the strongest region, and the recall.

{methods}

## Beside the paper

The figures of Mylonas et al. 2022 are from real naps, whose spindles are far wider than these patches. Both use 70
electrodes and 306 MEG sensors. Two events match at an intersection over union of 0.2.

{paper}
"""


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def shared(one, other):
    spans = [np.array([(event.onset, event.onset + event.duration) for event in events]) for events in (one, other)]
    return len(match(*spans))


def beside_the_paper(sensor, events):
    eeg, meg, both = events["EEG 70"], events["MEG"], events[BOTH]

    def extent(own):
        return f"{np.mean([event.extent for event in own]):.0f}"

    rows = [
        ("F1 of source against sensor EEG", f"{2 * shared(eeg, sensor) / (len(eeg) + len(sensor)):.2f}", "0.83"),
        ("events, source against sensor EEG", f"{len(eeg) / len(sensor) - 1:+.0%}", "+7%"),
        ("events, MEG against EEG", f"{len(meg) / len(eeg) - 1:+.0%}", "-44%"),
        ("events, both against EEG", f"{len(both) / len(eeg) - 1:+.0%}", "-6%"),
        ("EEG events that MEG lacks", f"{1 - shared(eeg, meg) / len(eeg):.0%}", "55%"),
        ("MEG events that EEG lacks", f"{1 - shared(eeg, meg) / len(meg):.0%}", "19%"),
        ("mean extent, of 70 electrodes", extent(sensor), "18"),
        ("mean extent from EEG, of 448 regions", extent(eeg), "73"),
        ("mean extent from both", extent(both), "less than from EEG"),
        ("mean extent from MEG", extent(meg), "less than from both"),
    ]
    return table(["", "Simulation", "Paper"], rows)


def main():
    mne.set_log_level("error")
    nap, located, methods, events = focal.nap(MINUTES, SEED), [], [], {}
    sensor = focal.sensor_events(nap, focal.caps()[70])
    for sensors in focal.SENSORS:
        cells = [sensors]
        for method in METHODS:
            rows = focal.unlocated(nap, focal.head(sensors, method))
            pairs, n = focal.hits(nap, [row.event for row in rows])
            regional = np.median([focal.error(rows[index].event, spindle) for spindle, index in pairs])
            cells.append(f"{regional:.0f} mm, {len(pairs) / n:.2f}")
            if method == "dSPM":
                own = events[sensors] = [row.locate() for row in rows]
                errors, radii = np.array([(focal.error(own[i], spindle), own[i].radius) for spindle, i in pairs]).T
                shares = [len(pairs) / n, len(pairs) / len(own)]
                lengths = [*np.percentile(errors, [50, 90]), np.median(radii)]
                last = [np.mean(errors <= radii), np.mean([len(event.sources) > 1 for event in own])]
                texts = [f"{x:.3f}" for x in shares] + [f"{x:.1f} mm" for x in lengths] + [f"{x:.0%}" for x in last]
                located.append([sensors, *texts])
        methods.append(cells)
        print(*located[-1], *cells[1:], sep=" | ", flush=True)

    header = ["Sensors", "Recall", "Precision", "Median error", "90th percentile", "Median radius", "Radius holds"]
    page = PAGE.format(
        minutes=MINUTES,
        n=n,
        sensor_recall=len(focal.hits(nap, sensor)[0]) / n,
        located=table([*header, "False second source"], located),
        methods=table(["Sensors", *METHODS], methods),
        paper=beside_the_paper(sensor, events),
    )
    (Path(__file__).parents[1] / "docs" / "labels.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
