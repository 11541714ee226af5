"""Writes docs/labels.md, the accuracy of cortical labels on simulation: python -m benchmarks.labels"""

from pathlib import Path

import mne
import numpy as np

from benchmarks import focal
from spindlecast.analysis.scoring import match
from spindlecast.inverse.recipe import METHODS
from spindlecast.simulation.anatomies import MID_THICKNESS, OTHER_FOLDS

MINUTES, SEED = 30, 2
BOTH = "EEG 70 + MEG"
FEW = ("EEG 19", "EEG 32", "EEG 70", "MEG", BOTH)
PLACE = ["Median error", "90th percentile", "Median radius", "Radius holds"]
PAGE = """# Labels, on simulation

**Everything on this page is simulation.** No spindle of known source was at hand; what can be said of real spindles is
in [the figures](figures.md#labels-on-real-spindles). `python -m benchmarks.labels` writes the page, in about a quarter
of an hour. An error is the distance from an event's x, y, z to the centre of its patch, or of the nearer of its two.

## Focal spindles

One nap of {minutes} min holds {n} focal spindles: patches of 10 mm radius along the cortex, anywhere on it, with a
moment that does not depend on the place. They are so weak that 70 electrodes, searched as sensors against their
average, find {sensor_recall:.0%} of them. The simulated head is not the inverse's: it has the pial surface in place
of the white one, a skull that conducts 1/30 of the brain in place of 1/50, electrodes moved by 3 mm and the helmet
by 2 mm. It does have the template's folds. The method is dSPM.

{located}

These spindles lie at the default detector's threshold, which rises with the number of regions, and two in five are of
10 to 11 Hz, which it takes for alpha at the back of the head. `--detector rhythm` finds more of them, and
[far more in noise](figures.md#real-sleep-of-many-sleepers).

## Other anatomy

The sensors are moved as above. The first head has its dipoles midway between the white and the pial surface, and a
skull of 0.01 S/m. In the second the cortex is also warped along the skull, by a smooth random field, so that its
normals differ from the template's at the same place by 31 degrees (median). Both keep the template's skull and
outline, so a real sleeper on the template will do worse.

{anatomies}

The radius was calibrated in the warped head, on other naps, by `python -m benchmarks.radius`.

## Wide spindles

These are [the spindles of `simulate`](commands.md#simulate), in the warped head: ovals of 30 to 65 mm with a flat top,
60 % of them in both hemispheres, crossed by a wave, on a background that is strongest at the front. The locator tries
Gaussians, so it does not know their shape. Their size is set at the electrodes, and since the currents of a wide
patch cancel in the walls of its sulci, MEG alone sees few of them.

{wide}

The width of an event is rough, and mostly too small: a wide patch and a smaller one a little deeper have nearly the
same field. Take it as a rank among the events of one run.

## By method

The method decides the regions' signals, and so which events are found. The place of an event does not depend on
it. Each cell has the median error of the strongest region, and the recall.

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

    def extent(events):
        return f"{np.mean([event.extent for event in events]):.0f}"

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


def place_cells(pairs):
    """pairs: of a true spindle and its event."""
    errors, radii = np.array([(focal.error(event, spindle), event.radius) for spindle, event in pairs]).T
    lengths = [*np.percentile(errors, [50, 90]), np.median(radii)]
    return [f"{length:.1f} mm" for length in lengths] + [f"{np.mean(errors <= radii):.0%}"]


def matched(nap, head):
    """Each spindle that was found, with its event; and their share."""
    rows = focal.unlocated(nap, head)
    pairs, n = focal.hits(nap, [row.event for row in rows])
    return [(spindle, rows[index].locate()) for spindle, index in pairs], len(pairs) / n


def other_anatomy(heads):
    rows = []
    for name, anatomy in (("mid-thickness", MID_THICKNESS), ("warped", OTHER_FOLDS)):
        nap = focal.nap(MINUTES, SEED, anatomy)
        rows += [[name, sensors, *place_cells(matched(nap, heads[sensors])[0])] for sensors in FEW]
    return table(["Head", "Sensors", *PLACE], rows)


def wide_spindles(heads):
    nap, rows = focal.nap(MINUTES, SEED, OTHER_FOLDS, None), []
    for sensors in FEW:
        pairs, recall = matched(nap, heads[sensors])
        side = np.mean([event.side == spindle.side for spindle, event in pairs])
        widths = np.array([(event.width, spindle.width) for spindle, event in pairs]).T
        width = f"{np.median(widths[0] / widths[1]):.2f}; {np.corrcoef(widths)[0, 1]:.2f}"
        rows.append([sensors, f"{recall:.2f}", *place_cells(pairs), f"{side:.0%}", width])
    return table(["Sensors", "Recall", *PLACE, "Side right", "Width over the true one; correlation"], rows)


def main():
    mne.set_log_level("error")
    nap, located, methods, events, heads = focal.nap(MINUTES, SEED), [], [], {}, {}
    sensor = focal.sensor_events(nap, focal.caps()[70])
    for sensors in focal.SENSORS:
        cells = [sensors]
        for method in METHODS:
            rows = focal.unlocated(nap, head := focal.head(sensors, method))
            pairs, n = focal.hits(nap, [row.event for row in rows])
            regional = np.median([focal.error(rows[index].event, spindle) for spindle, index in pairs])
            cells.append(f"{regional:.0f} mm, {len(pairs) / n:.2f}")
            if method == "dSPM":
                heads[sensors], found = head, [row.locate() for row in rows]
                events[sensors], second = found, np.mean([len(event.sources) > 1 for event in found])
                places = place_cells([(spindle, found[index]) for spindle, index in pairs])
                shares = [f"{len(pairs) / n:.3f}", f"{len(pairs) / len(found):.3f}"]
                located.append([sensors, *shares, *places, f"{second:.0%}"])
        methods.append(cells)
        print(*located[-1], *cells[1:], sep=" | ", flush=True)

    page = PAGE.format(
        minutes=MINUTES,
        n=n,
        sensor_recall=len(focal.hits(nap, sensor)[0]) / n,
        located=table(["Sensors", "Recall", "Precision", *PLACE, "False second source"], located),
        anatomies=other_anatomy(heads),
        wide=wide_spindles(heads),
        methods=table(["Sensors", *METHODS], methods),
        paper=beside_the_paper(sensor, events),
    )
    (Path(__file__).parents[1] / "docs" / "labels.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
