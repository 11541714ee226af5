"""F1 on the DREAMS excerpts: each detector against the experts, and the causal one against the offline one.

    python benchmarks/accuracy.py DREAMS_FOLDER

Truth is the union of the experts' marks. Only N2 and N3 after the first minute count, a match needs an
intersection over union of 0.2, and counts are pooled. Where one expert alone has marked, the marks end at 990 s.
"""

import sys
from pathlib import Path

import mne
import numpy as np

from spindlecast import detect
from spindlecast.replay.hypnograms import read_hypnogram
from spindlecast.replay.marks import read_marks
from spindlecast.scoring import match, merge

EXCERPTS = (1, 2, 3, 5, 7)
PAIRS = [("mylonas", "experts"), ("mylonas-offline", "experts"), ("mylonas", "mylonas-offline")]


def excerpt_spans(folder: Path, number: int) -> dict[str, np.ndarray]:
    microvolts = np.loadtxt(folder / f"excerpt{number}.txt", skiprows=1)
    raw = mne.io.RawArray(microvolts[None] * 1e-6, mne.create_info(["Cz"], round(len(microvolts) / 1800), "eeg"))
    stages = read_hypnogram(folder / f"Hypnogram_excerpt{number}.txt", 5, "dreams")
    experts = [read_marks(path, None) for path in folder.glob(f"Visual_scoring?_excerpt{number}.txt")]
    spans = {"experts": np.vstack(experts)}
    for detector in ("mylonas", "mylonas-offline"):
        found = detect(raw, band="fast", detector=detector, hypnogram=stages).spindles
        spans[detector] = found[["onset", "duration"]].to_numpy().cumsum(1)

    counted, end = {}, 1800 if len(experts) == 2 else 990
    for name, own in spans.items():
        own = merge(own[:, [0, 1, 0]])
        middle = own[:, :2].mean(1)
        counted[name] = own[np.isin(stages.stage_at(middle), ["N2", "N3"]) & (middle > 60) & (middle < end)]
    return counted


def measure(folder: Path) -> dict[tuple[str, str], dict[str, float]]:
    excerpts, results = [excerpt_spans(folder, number) for number in EXCERPTS], {}
    for pair in PAIRS:
        matches = sum(len(match(*map(spans.get, pair))) for spans in excerpts)
        found, marks = (sum(len(spans[name]) for spans in excerpts) for name in pair)
        results[pair] = {"F1": 2 * matches / (found + marks), "precision": matches / found, "recall": matches / marks}
    return results


if __name__ == "__main__":
    mne.set_log_level("error")
    for (detector, reference), figures in measure(Path(sys.argv[1])).items():
        print(f"{detector} against {reference}:", ", ".join(f"{name} {value:.3f}" for name, value in figures.items()))
