"""Spindles and triggers against the experts' marks on the DREAMS excerpts: python -m benchmarks.accuracy DREAMS_FOLDER

Truth is the union of the experts' marks. Only N2 and N3 after the first minute count, and counts are pooled. Where one
expert alone has marked, the marks end at 990 s. A spindle matches at an intersection over union of 0.2. A trigger hits
when it is the first that is decided inside a mark.
"""

import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from spindlecast import Hypnogram, Protocol, detect
from spindlecast.analysis.scoring import match, merge
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.marks import read_marks

EXCERPTS = (1, 2, 3, 5, 7)
CASES = {
    "default": {},
    "--follow": {"follow": True},
    "--arm": {"protocol": Protocol(arm=True)},
    "sleep gate": {"hypnogram": None},
    "neither gate nor hypnogram": {"hypnogram": None, "gate": False},
    "--phase 0 --latency 0.02": {"protocol": Protocol(phase=0, latency=0.02)},
    "--phase 180 --latency 0.02": {"protocol": Protocol(phase=180, latency=0.02)},
    "sigma": {"band": "sigma"},
    "fast": {"band": "fast"},
    "rhythm": {"detector": "rhythm"},
    "rhythm, sigma": {"detector": "rhythm", "band": "sigma"},
    "rhythm, sigma, sleep gate": {"detector": "rhythm", "band": "sigma", "hypnogram": None},
    "mylonas, fast": {"detector": "mylonas", "band": "fast"},
    "mylonas-offline, fast": {"detector": "mylonas-offline", "band": "fast"},
    "piantoni": {"detector": "piantoni"},
    "dehghani": {"detector": "dehghani"},
    "matching-pursuit": {"detector": "matching-pursuit"},
}


@dataclass(frozen=True, eq=False)
class Excerpt:
    raw: mne.io.BaseRaw
    stages: Hypnogram
    marks: np.ndarray
    end: float

    def counts(self, times):
        return np.isin(self.stages.stage_at(times), ["N2", "N3"]) & (times > 60) & (times < self.end)

    def scored(self, spans):
        spans = merge(spans[:, [0, 1, 0]])
        return spans[self.counts(spans[:, :2].mean(1))]

    def phase_at(self, times):
        band = signal.butter(3, (11, 16), "band", fs=self.raw.info["sfreq"], output="sos")
        phase = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(band, self.raw.get_data()[0]))))
        return np.degrees(np.interp(times, self.raw.times, phase))


@cache
def excerpts(folder):
    def read(number):
        microvolts = np.loadtxt(folder / f"excerpt{number}.txt", skiprows=1)
        raw = mne.io.RawArray(microvolts[None] * 1e-6, mne.create_info(["Cz"], round(len(microvolts) / 1800), "eeg"))
        stages = read_hypnogram(folder / f"Hypnogram_excerpt{number}.txt", 5, "dreams")
        experts = [read_marks(path, None) for path in folder.glob(f"Visual_scoring?_excerpt{number}.txt")]
        return Excerpt(raw, stages, np.vstack(experts), 1800 if len(experts) == 2 else 990)

    return [read(number) for number in EXCERPTS]


def judge(excerpt, **options):
    """Counts are (matches, found, marks)."""
    found = detect(excerpt.raw, **{"hypnogram": excerpt.stages} | options)
    spans, marks = (
        excerpt.scored(spans) for spans in (found.spindles[["onset", "duration"]].to_numpy().cumsum(1), excerpt.marks)
    )
    awake = np.sum(excerpt.stages.stage_at(found.triggers.time.to_numpy()) == "W")
    triggers = found.triggers[excerpt.counts(found.triggers.time.to_numpy())]
    first = np.searchsorted(triggers.time, marks[:, 0])
    hit = np.append(triggers.time, np.inf)[first] <= marks[:, 1]
    hits = triggers.iloc[first[hit]]
    return {
        "spans": spans,
        "spindles": np.array([len(match(spans, marks)), len(spans), len(marks)]),
        "triggers": np.array([len(hits), len(triggers), len(marks)]),
        "delays": hits.time.to_numpy() - marks[hit, 0],
        "errors": (excerpt.phase_at(hits.stimulate_at.to_numpy()) - hits.phase.to_numpy() + 180) % 360 - 180,
        "wake": np.array([awake, np.sum(excerpt.stages.stage_at(np.arange(0.5, 1800)) == "W") / 60]),
    }


def f1(counts):
    return 2 * counts[0] / (counts[1] + counts[2])


def pooled(judged):
    spindles, triggers, wake = (sum(result[name] for result in judged) for name in ("spindles", "triggers", "wake"))
    delays, errors = (np.concatenate([result[name] for result in judged]) for name in ("delays", "errors"))
    figures = {"F1": f1(spindles), "precision": spindles[0] / spindles[1], "recall": spindles[0] / spindles[2]}
    if not len(delays):
        return figures
    return figures | {
        "trigger F1": f1(triggers),
        "trigger precision": triggers[0] / triggers[1],
        "trigger recall": triggers[0] / triggers[2],
        "delay": np.median(delays),
        "phase error": np.abs(errors).mean(),
        "in wake": wake[0] / wake[1],
    }


def measure(folder, case):
    return pooled([judge(excerpt, **CASES[case]) for excerpt in excerpts(folder)])


def causal_against_offline(folder):
    pairs = [
        [judge(excerpt, **CASES[f"{name}, fast"])["spans"] for name in ("mylonas", "mylonas-offline")]
        for excerpt in excerpts(folder)
    ]
    return f1(np.sum([(len(match(*pair)), *map(len, pair)) for pair in pairs], axis=0))


def right_by_strength(folder):
    """The share of spindles that match a mark, in each quarter of their strength."""
    rows = []
    for excerpt in excerpts(folder):
        found = detect(excerpt.raw, hypnogram=excerpt.stages).spindles
        found = found[excerpt.counts(found.peak.to_numpy())]
        matched = {row for row, _ in match(found[["onset", "duration"]].to_numpy().cumsum(1), excerpt.marks)}
        rows += [(strength, row in matched) for row, strength in enumerate(found.strength)]
    table = pd.DataFrame(rows, columns=["strength", "right"])
    return table.right.groupby(pd.qcut(table.strength, 4, precision=1), observed=True).mean()


def lengths(folder):
    """Against the first expert, who alone marked each spindle's own length. Times are means."""
    rows = []
    for number, excerpt in zip(EXCERPTS, excerpts(folder), strict=True):
        marks = read_marks(folder / f"Visual_scoring1_excerpt{number}.txt", None)
        found, bursts = (detect(excerpt.raw, hypnogram=excerpt.stages, rules=rules) for rules in ("0.3", "0.2"))
        spans = {"events": found.events[["start", "end"]].to_numpy()}
        for name, table in (("spindles", found.spindles), ("bursts", bursts.spindles)):
            spans[name] = table[["onset", "duration"]].to_numpy().cumsum(1)
        rows += [
            (name, np.ptp(marks[mark]), np.ptp(ours[row]))
            for name, ours in spans.items()
            for row, mark in match(ours, marks)
        ]
    return pd.DataFrame(rows, columns=["kind", "marked", "found"]).groupby("kind").mean()


if __name__ == "__main__":
    mne.set_log_level("error")
    for name in CASES:
        figures = measure(Path(sys.argv[1]), name)
        print(f"{name}:", ", ".join(f"{key} {value:.3f}" for key, value in figures.items() if np.isfinite(value)))
    print("right, by quarters of strength:", right_by_strength(Path(sys.argv[1])).round(2).to_dict())
    print(f"mylonas against mylonas-offline: F1 {causal_against_offline(Path(sys.argv[1])):.3f}")
    print(lengths(Path(sys.argv[1])).round(2))
