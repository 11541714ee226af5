import sys
from pathlib import Path

import mne
import pandas as pd

from benchmarks.sleep import (
    aiming,
    designs,
    figure,
    findings,
    findings_left_out,
    gate,
    places,
    slow_waves,
    spindles,
    stages,
    wakings,
)

PARTS = {
    "spindles": spindles.by_sleeper,
    "sources": spindles.sources_against_sensors,
    "noise": spindles.in_noise,
    "planted": spindles.planted,
    "weak": spindles.weak,
    "alpha": spindles.in_alpha,
    "places": places.by_band,
    "beneath": places.beneath,
    "story": places.one_story,
    "targets": places.targeted,
    "halves": places.halves,
    "aimed": aiming.by_probability,
    "overlaps": aiming.overlaps,
    "deep": aiming.deep,
    "aimed-left-out": aiming.aimed_left_out,
    "places-left-out": aiming.places_left_out,
    "figure": figure.draw,
    "waves": slow_waves.triggers,
    "designs": designs.table,
    "coupling": slow_waves.against_zero_phase,
    "yasa": slow_waves.against_yasa,
    "polarity": slow_waves.polarity,
    "gate": gate.by_rule,
    "left-out": gate.left_out,
    "stages": stages.by_stager,
    "stages-left-out": stages.left_out,
    "wakings": wakings.after_waking,
    "restarts": wakings.started_asleep,
    "findings": findings.in_clean_recordings,
    "findings-left-out": findings_left_out.left_out,
    "faults": findings.by_fault,
}

mne.set_log_level("error")
pd.set_option("display.width", 200, "display.max_columns", 30, "display.precision", 3)
for name in sys.argv[2:] or PARTS:
    print(f"\n{name}\n{PARTS[name](Path(sys.argv[1]))}", flush=True)
