"""Draws docs/sensitivity.png, and chooses the thresholds again with each DREAMS excerpt left out in turn.

python -m benchmarks.thresholds DREAMS_FOLDER
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy import excerpts, judge, pooled
from spindlecast import Protocol
from spindlecast.detectors import rule
from spindlecast.detectors.unified import evidence
from spindlecast.stimulation import early_detector

LATEST_S = 0.5101


def left_out(trials, merit):
    """Each excerpt under the thresholds that are best on the other four."""
    chosen = [
        max(trials, key=lambda results: merit(pooled(results[:k] + results[k + 1 :]))) for k in range(len(trials[0]))
    ]
    return pooled([results[k] for k, results in enumerate(chosen)])


def trial(data, module, **values):
    with patch.multiple(module, **values):
        return [judge(excerpt) for excerpt in data]


def draw(data):
    settings = np.arange(0, 1.01, 0.1).round(1)
    figures = [
        pooled([judge(excerpt, protocol=Protocol(sensitivity=setting)) for excerpt in data]) for setting in settings
    ]
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, delays = figure.subplots(), [1e3 * figure["delay"] for figure in figures]
    lines = {"recall": "spindles that trigger", "precision": "triggers that are right", "F1": "F1"}
    for (name, label), colour in zip(lines.items(), ("#0072B2", "#D55E00", "black"), strict=True):
        axes.plot(
            delays, [figure[f"trigger {name}"] for figure in figures], "o-", color=colour, label=label, markersize=4
        )
    axes.axvline(delays[5], color="0.6", linestyle=":")
    axes.secondary_xaxis("top").set(xticks=delays[::-1], xticklabels=settings[::-1], xlabel="--sensitivity")
    axes.set(xlabel="Median delay after the expert's onset (ms)", ylim=(0, 1))
    axes.legend(frameon=False, loc="lower left")
    axes.grid(alpha=0.2)
    figure.savefig(Path(__file__).parents[1] / "docs" / "sensitivity.png", dpi=110)


def main(folder):
    mne.set_log_level("error")
    draw(data := excerpts(folder))
    rules = [
        replace(rule.UNIFIED, low=low, shortest=shortest, proofs=((0.0, needed),) * 2)
        for low, shortest, needed in product((2.0, 2.5, 3.0), (0.5, 0.65, 0.8), (4.0, 4.8, 5.6))
    ]
    spindles = left_out([trial(data, rule, UNIFIED=variant) for variant in rules], lambda figures: figures["F1"])
    print(f"Left out, of {len(rules)} rules: spindle F1 {spindles['F1']:.3f}")
    trials = []
    for needed, slowest in product((5.8, 6.2, 6.6, 7.0, 7.4), (2.0, 3.0, 4.0)):
        with patch.object(evidence, "SLOWEST", slowest):
            trials.append(trial(data, early_detector, EVIDENCE=needed))
    triggers = left_out(trials, lambda figures: figures["trigger F1"] * (figures["delay"] <= LATEST_S))
    print(
        f"Left out, of {len(trials)} pairs: trigger F1 {triggers['trigger F1']:.3f} at {1e3 * triggers['delay']:.0f} ms"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
