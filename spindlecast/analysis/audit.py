"""What the triggers met, judged with hindsight."""

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.settings import parse_band
from spindlecast.detectors import rule
from spindlecast.detectors.offline import morlet
from spindlecast.preprocessing.signals import Signals

REACH_S = 4.0
WIDER_HZ = 1.0  # true phase is taken in a band this much wider to each side


def audit_triggers(triggers: pd.DataFrame, sites: Signals, stimuli: pd.DataFrame | None = None) -> pd.DataFrame:
    """Judge each trigger with hindsight, by the offline detector of Mylonas et al. (2022).

    Parameters
    ----------
    triggers : pandas.DataFrame
        Triggers, as in a run's triggers.tsv.
    sites : Signals
        The sites that triggered.
    stimuli : pandas.DataFrame | None, default None
        The stimulators' reports. Where there is one, the stimulus is taken to be when it fired.

    Returns
    -------
    pandas.DataFrame
        The triggers that have a site, with more columns. `in_spindle` and `stimulus_in_spindle` tell whether the site
        had a spindle at the decision and at the stimulus. `delay` is the seconds from that spindle's onset to the
        decision. `true_phase` and `phase_error` are those at the stimulus, in degrees.
    """
    table = triggers[triggers["site"].notna()].reset_index(drop=True)
    need(len(table), "No trigger was decided.")
    reports = (
        pd.Series(dtype=float)
        if stimuli is None
        else stimuli[stimuli["status"] == "fired"].groupby("id")["fired_at"].min()
    )
    table["fired_at"] = table["id"].map(reports).astype(float)
    moments, half, rows = table["fired_at"].fillna(table["stimulate_at"]), round(REACH_S * sites.sfreq), {}
    for name, in_band in table.groupby("band"):
        band, used = parse_band(str(name)), sites.pick(list(in_band["site"].unique()))
        medians = dict(zip(used.names, morlet.medians(used, band), strict=True))
        for index, site, time in zip(in_band.index, in_band["site"], in_band["time"], strict=True):
            one, first = sites.pick([site]), round(time * sites.sfreq) - half
            above = morlet.power(one, band, first, first + 2 * half)[:, 0] > rule.PAPER.low * medians[site]
            spans = (first + np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2)) / sites.sfreq
            spans = spans[np.diff(spans)[:, 0] >= rule.PAPER.shortest - 1e-9]
            hit, stimulated = (
                spans[(spans[:, 0] <= moment) & (moment < spans[:, 1])] for moment in (time, moments[index])
            )
            wave = one.about(moments[index], 1 / sites.sfreq, (band.low - WIDER_HZ, band.high + WIDER_HZ))[:, 0]
            offset = moments[index] * sites.sfreq - round(moments[index] * sites.sfreq)
            phase = np.angle(wave[1] * np.exp(1j * offset * np.angle(np.vdot(wave[:-1], wave[1:]))), deg=True)
            rows[index] = len(hit) > 0, len(stimulated) > 0, time - hit[0, 0] if len(hit) else np.nan, phase
    table = table.join(
        pd.DataFrame.from_dict(rows, "index", columns=["in_spindle", "stimulus_in_spindle", "delay", "true_phase"])
    )
    table["phase_error"] = (table["true_phase"] - table["phase"] + 180) % 360 - 180
    return table


def audit_summary(audit: pd.DataFrame) -> pd.DataFrame:
    """Sum an audit up by status, so that stimuli and shams can be compared.

    Parameters
    ----------
    audit : pandas.DataFrame
        What `audit_triggers` gave.

    Returns
    -------
    pandas.DataFrame
        For each `status`: the counts `triggers` and `fired`, and the shares `in_spindle` and `stimulus_in_spindle`. Of
        the triggers in a spindle, it has the median `delay` in seconds, the `mean_phase` and mean `phase_error` in
        degrees, and the phase `locking` from 0 to 1.
    """
    rows = []
    for status, trials in audit.groupby("status"):
        hits = trials[trials["in_spindle"]]
        turns = np.exp(1j * np.radians(hits["true_phase"].dropna().to_numpy()))
        mean = turns.mean() if len(turns) else np.nan
        counts = {"status": status, "triggers": len(trials), "fired": int(trials["fired_at"].notna().sum())}
        shares = {name: trials[name].mean() for name in ("in_spindle", "stimulus_in_spindle")}
        phases = {
            "mean_phase": np.angle(mean, deg=True),
            "locking": abs(mean),
            "phase_error": hits["phase_error"].abs().mean(),
        }
        rows.append(counts | shares | {"delay": hits["delay"].median()} | phases)
    return pd.DataFrame(rows)
