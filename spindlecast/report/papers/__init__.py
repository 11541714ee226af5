"""The sections that repeat the analyses of published studies."""

from spindlecast.report import citations
from spindlecast.report.papers import comparisons, large_spindles, spread

# Each one's heading, its section, what it shows, and the study.
ANALYSES = [
    (
        "Spindles in sources and at electrodes",
        comparisons.sensors_and_sources,
        "This shows whether searching the cortical regions finds the same spindles as searching the electrodes.",
        citations.MYLONAS,
    ),
    (
        "Agreement between EEG and MEG",
        comparisons.modalities,
        "This shows how many spindles the modalities share, and where those lie that only one of them sees.",
        citations.MYLONAS,
    ),
    (
        "The threshold that suits this recording",
        comparisons.threshold,
        "This shows which threshold on wavelet power would best separate spindles from background (Otsu's method).",
        citations.MYLONAS,
    ),
    (
        "Timing of MEG and EEG spindles",
        comparisons.meg_and_eeg,
        "This shows how often MEG and EEG spindles coincide, and whether they begin earlier in MEG.",
        citations.DEHGHANI,
    ),
    (
        "Where spindles begin",
        spread.propagation,
        "This shows how widespread spindles are, and which places tend to begin before the others.",
        citations.PIANTONI,
    ),
    (
        "Anterior and posterior spindles",
        spread.clusters,
        "Spindles were split into two groups by their scalp maps (k-means), to see whether there are two kinds.",
        citations.MOUSE,
    ),
    (
        "One spindle under four inverse methods",
        spread.one_event,
        "This shows how much the place of a spindle depends on the inverse method, and how it moves over time.",
        citations.MOUSE,
    ),
    (
        "The largest spindles",
        large_spindles.measures,
        "This shows how the largest spindles change in frequency, fall into phase, and travel over the scalp.",
        citations.SOUZA,
    ),
]
