"""The usual measures of a night, under YASA's names and by its definitions.

They are computed here because YASA takes 9 s to import, and only whole epochs of one length. The tests compare both.
"""

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.hypnogram import Hypnogram
from spindlecast.base.stages import STAGES

LASTING_MIN = 5.0
NAMES = {"W": "WAKE", "N1": "N1", "N2": "N2", "N3": "N3", "R": "REM"}
# Each column's meaning and unit.
COLUMNS = {
    "TIB": ("Time in bed: from the first sample to the end of the hypnogram, unscored time included.", "min"),
    "SPT": ("Sleep period time: from the first sleep to the end of the last.", "min"),
    "WASO": ("Wake within the sleep period.", "min"),
    "TST": ("Total sleep time.", "min"),
    "SE": ("Sleep efficiency: TST over TIB.", "%"),
    "SME": ("Sleep maintenance efficiency: TST over SPT.", "%"),
    "SFI": ("Sleep fragmentation index: changes from sleep to wake, for each hour of sleep.", "1/h"),
    "SOL": ("Sleep onset latency: from the first sample to the first sleep.", "min"),
    "SOL_5min": ("From the first sample to the first five minutes of unbroken sleep.", "min"),
    "Lat_REM": ("From the first sample, not from sleep onset, to the first REM sleep.", "min"),
    **{name: (f"The time in stage {stage}.", "min") for stage, name in NAMES.items()},
    **{f"%{name}": (f"The share of {name} in TST.", "%") for name in list(NAMES.values())[1:]},
}


def sleep_statistics(hypnogram: Hypnogram, duration: float = np.inf) -> dict[str, float]:
    """It has the `COLUMNS`; NaN for what needs sleep that there was not. duration: the recording's, in seconds."""
    end = min(hypnogram.end, duration)
    edges = np.unique(np.r_[0, end, hypnogram.edges.clip(0, end)]) / 60
    stages, minutes = hypnogram.stage_at(30 * (edges[1:] + edges[:-1])), np.diff(edges)
    is_asleep, is_awake = np.isin(stages, STAGES[1:]), stages == "W"
    starts, ends = edges[np.flatnonzero(np.diff(is_asleep, prepend=False, append=False))].reshape(-1, 2).T
    asleep, period = minutes[is_asleep].sum(), ends[-1] - starts[0] if len(starts) else 0.0
    onset = min(starts, default=np.nan)
    in_stages = {name: minutes[stages == stage].sum() for stage, name in NAMES.items()}
    values = {
        "TIB": end / 60,
        "SPT": period,
        "WASO": minutes[is_awake & (edges[:-1] > onset) & (edges[1:] < onset + period)].sum() if asleep else np.nan,
        "TST": asleep,
        "SE": 100 * asleep / (end / 60 or np.nan),
        "SME": 100 * asleep / (period or np.nan),
        "SFI": np.sum(is_asleep[:-1] & is_awake[1:]) / (asleep / 60 or np.nan),
        "SOL": onset,
        "SOL_5min": min(starts[ends - starts > LASTING_MIN - 1e-6], default=np.nan),
        "Lat_REM": min(edges[:-1][stages == "R"], default=np.nan),
        **in_stages,
        **{f"%{name}": 100 * time / (asleep or np.nan) for name, time in list(in_stages.items())[1:]},
    }
    return {name: float(value) for name, value in values.items()}


def architecture(hypnogram: Hypnogram) -> pd.DataFrame:
    """Give the usual measures of a night, such as total sleep and latencies.

    Parameters
    ----------
    hypnogram : Hypnogram
        The stages. Unscored time counts as time in bed alone.

    Returns
    -------
    pandas.DataFrame
        Each `measure`, with its `value` and `unit`: minutes, or % for the efficiency.
    """
    night = sleep_statistics(hypnogram)
    need(night["TST"], "The hypnogram has no sleep.")
    minutes = {
        "time in bed": night["TIB"],
        "total sleep": night["TST"],
        "sleep latency": night["SOL"],
        "wake after sleep onset": night["WASO"],
        "REM latency": night["Lat_REM"] - night["SOL"],
        **{stage: night[name] for stage, name in NAMES.items()},
    }
    rows = [(name, value, "min") for name, value in minutes.items()]
    return pd.DataFrame([*rows, ("sleep efficiency", night["SE"], "%")], columns=["measure", "value", "unit"])
