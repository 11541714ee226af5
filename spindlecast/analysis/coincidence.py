"""Spindles that MEG alone sees, EEG alone, or both (Dehghani, Cash and Halgren 2011)."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.detectors.offline import dehghani
from spindlecast.detectors.offline.dehghani import STEP_S
from spindlecast.preprocessing.signals import Signals

BAND = (7.0, 15.0)
TOGETHER_S, N_SHUFFLES = 0.5, 200
MOST_COHERENCES, FILTER_S = 60, 0.2  # spindles of each kind; the length of the MVDR filters
N_RESAMPLES = 400
REACH = 15  # steps to each side of a peak, for the time course


class MegAndEeg(NamedTuple):
    """spindles: each one's time and kind (MEG+EEG, MEG only, EEG only), RMS, MVDR coherence and share of MEG channels.

    topography: each MEG channel's mean power in both kinds, and their ratio. course: mean power about MEG+EEG spindles.
    """

    spindles: pd.DataFrame
    coincidence: pd.DataFrame
    topography: pd.DataFrame
    course: pd.DataFrame


def meg_and_eeg(meg: Signals, eeg: Signals) -> MegAndEeg:
    """Find the spindles that MEG sees, that EEG sees, and that both do, as Dehghani et al. (2011) did.

    Parameters
    ----------
    meg : Signals
        MEG sensors of one type. The paper takes gradiometers.
    eeg : Signals
        The electrodes.

    Returns
    -------
    named tuple of pandas.DataFrame
        `spindles` has each one's time in seconds, kind, RMS, MVDR coherence and share of MEG channels. `coincidence` is
        the table of that function. `topography` has each MEG channel's mean power with and without EEG, and their
        ratio. `course` is the mean power about the spindles of both, for `meg_lead`.
    """
    powers = [dehghani.sequential_power(sensors, BAND) for sensors in (meg, eeg)]
    meg_steps, eeg_steps = (dehghani.peaks(power)[0] for power in powers)
    need(min(len(meg_steps), len(eeg_steps)) >= 3, "MEG or EEG has fewer than 3 spindles.")
    together = round(TOGETHER_S / STEP_S)
    both, alone = _nearest(meg_steps, eeg_steps) <= together, eeg_steps[_nearest(eeg_steps, meg_steps) > together]
    steps = np.r_[meg_steps, alone]
    kinds = np.r_[np.where(both, "MEG+EEG", "MEG only"), ["EEG only"] * len(alone)]

    quiet = powers[0][_nearest(np.arange(len(powers[0])), steps) > together]
    need(np.isfinite(quiet).any(1).sum() >= 50, "There are fewer than 5 s without spindles to compare with.")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of channels that are bad throughout
        limit = np.nanmean(quiet, 0) + 2 * np.nanstd(quiet, 0)
        windows = [[power[max(step - together, 0) : step + together + 1] for step in steps] for power in powers]
        means = [np.array([np.nanmean(stretch, 0) for stretch in stretches]) for stretches in windows]
        rms = [np.nanmean(np.sqrt(mean), 1) for mean in means]
        with_eeg, without = (np.nanmean(means[0][kinds == kind], 0) for kind in ("MEG+EEG", "MEG only"))
    coherence = np.full(len(steps), np.nan)
    for kind in np.unique(kinds):
        of_kind = np.flatnonzero(kinds == kind)
        for row in of_kind[:: -(-len(of_kind) // MOST_COHERENCES)]:
            centre, half = round(steps[row] * STEP_S * meg.sfreq), round(TOGETHER_S * meg.sfreq)
            coherence[row] = mvdr_coherence(meg.read(centre - half, centre + half), meg.sfreq)
    spindles = pd.DataFrame(
        {"time": steps * STEP_S, "kind": kinds, "meg_rms": rms[0], "eeg_rms": rms[1], "coherence": coherence}
    )
    spindles["channels"] = [(stretch > limit).any(0).mean() for stretch in windows[0]]
    topography = pd.DataFrame(
        {"channel": meg.names, "meg_and_eeg": with_eeg, "meg_only": without, "ratio": with_eeg / without}
    )
    lags = coincidence(meg_steps * STEP_S, eeg_steps * STEP_S, np.isfinite(powers[0]).sum(1) > 0)
    return MegAndEeg(
        spindles.sort_values("time", ignore_index=True), lags, topography, _course(powers, meg_steps[both], eeg_steps)
    )


def _nearest(times: Array, others: Array) -> Array:
    edges = np.r_[-np.inf, np.sort(others), np.inf]
    after = np.searchsorted(edges, times)
    return np.minimum(edges[after] - times, times - edges[after - 1])


def coincidence(meg: Array, eeg: Array, judged: Array | None = None, seed: int = 0) -> pd.DataFrame:
    """Measure how often a spindle in one modality has one in the other nearby, beside chance.

    Parameters
    ----------
    meg, eeg : array of float
        The peaks of the spindles, in seconds.
    judged : array of bool | None, default None
        For each 0.1 s, whether it was analysed. Other time is cut out, or it would make chance look smaller than it is.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        For each `lag` from 0 to 1 s, the shares `meg_given_eeg` and `eeg_given_meg`, and both again with shuffled
        intervals.
    """
    if judged is not None:
        meg, eeg = (np.cumsum(judged)[np.round(times / STEP_S).astype(int)] * STEP_S for times in (meg, eeg))
    lags, rng = np.arange(11) / 10, np.random.default_rng(seed)

    def shares(one: Array, other: Array) -> Array:
        return np.array([(_nearest(a, b)[:, None] <= lags + 1e-6).mean(0) for a, b in ((one, other), (other, one))])

    def shuffled(times: Array) -> Array:
        return np.cumsum(rng.permutation(np.diff(np.sort(times), prepend=0)))

    chance = np.mean([shares(shuffled(eeg), shuffled(meg)) for _ in range(N_SHUFFLES)], 0)
    names = ["meg_given_eeg", "eeg_given_meg", "meg_given_eeg_shuffled", "eeg_given_meg_shuffled"]
    return pd.DataFrame({"lag": lags, **dict(zip(names, [*shares(eeg, meg), *chance], strict=True))})


def mvdr_coherence(samples: Array, sfreq: float) -> float:
    """The mean over all pairs of channels and 7-15 Hz, through Capon's filters (Benesty et al. 2005)."""
    samples = samples[:: max(int(sfreq / 100), 1), np.isfinite(samples).all(0) & (samples.std(0) > 0)]
    sfreq, n_channels = sfreq / max(int(sfreq / 100), 1), samples.shape[1]
    if n_channels < 2:
        return np.nan
    length = round(FILTER_S * sfreq)
    lagged = np.lib.stride_tricks.sliding_window_view((samples - samples.mean(0)) / samples.std(0), length, axis=0)
    lagged = lagged.transpose(1, 0, 2).astype(float)
    covariance = lagged.transpose(0, 2, 1) @ lagged / lagged.shape[1] + 1e-3 * np.eye(length)
    steering = np.exp(2j * np.pi * np.outer(np.arange(length), np.arange(BAND[0], BAND[1] + 0.5)) / sfreq)
    outputs = (lagged @ np.linalg.solve(covariance, steering).conj()).transpose(2, 0, 1).astype(np.complex64, order="C")
    outputs /= np.linalg.norm(outputs, axis=2, keepdims=True)
    pairs = np.abs(outputs @ outputs.conj().transpose(0, 2, 1)) ** 2
    return float((pairs.sum((1, 2)).mean() - n_channels) / (n_channels * (n_channels - 1)))


def _course(powers: list[Array], steps: Array, eeg_steps: Array) -> pd.DataFrame:
    """Channels are scaled within their 30 s, and the mean over them runs from 0 to 1.

    It is centred midway between the two peaks. Centred on one, that one would look the narrower, and the other seem
    both to lead and to lag.
    """
    centres = [round((step + eeg_steps[np.abs(eeg_steps - step).argmin()]) / 2) for step in steps]
    rows = np.add.outer(
        [centre for centre in centres if REACH <= centre < len(powers[0]) - REACH], np.arange(-REACH, REACH + 1)
    )
    table = pd.DataFrame({"time": np.arange(-REACH, REACH + 1) * STEP_S, "meg": np.nan, "eeg": np.nan})
    if not len(rows):
        return table
    counts = np.random.default_rng(0).multinomial(len(rows), np.full(len(rows), 1 / len(rows)), N_RESAMPLES)
    for name, power in zip(("meg", "eeg"), powers, strict=True):
        courses = np.concatenate([scaled.mean(1) for _, scaled in dehghani.epochs(power)])[rows]
        means = np.vstack([courses.mean(0), counts @ courses])
        means = (means - means.min(1, keepdims=True)) / np.ptp(means, axis=1, keepdims=True)
        table[name], table.attrs[name] = means[0], means[1:].tolist()  # for the intervals of `meg_lead`
    return table


def meg_lead(course: pd.DataFrame) -> pd.DataFrame:
    """Measure by how much a spindle's power rises earlier in MEG than in EEG, and falls later.

    Parameters
    ----------
    course : pandas.DataFrame
        The `course` of `meg_and_eeg`.

    Returns
    -------
    pandas.DataFrame
        For the `level` of 15 % and of 40 % of the peak, the `lead` and the `lag` in seconds. `lead_low`,
        `lead_high`, `lag_low` and `lag_high` are their 95 % intervals, from resampling the spindles. They are NaN for a
        course that was read from a file.
    """
    need(course["meg"].notna().all(), "No spindle is in both MEG and EEG.")

    times, rows = course["time"].to_numpy(), []
    for level in (0.15, 0.4):
        lead, lag = _lead_and_lag(times, course["meg"].to_numpy(), course["eeg"].to_numpy(), level)
        pairs = zip(course.attrs.get("meg", ()), course.attrs.get("eeg", ()), strict=True)
        resampled = pd.DataFrame([_lead_and_lag(times, np.array(meg), np.array(eeg), level) for meg, eeg in pairs])
        ends = resampled.quantile([0.025, 0.975]).T.to_numpy().ravel() if len(resampled) else [np.nan] * 4
        rows.append((level, lead, lag, *ends))
    return pd.DataFrame(rows, columns=["level", "lead", "lag", "lead_low", "lead_high", "lag_low", "lag_high"])


def _lead_and_lag(times: Array, meg: Array, eeg: Array, level: float) -> tuple[float, float]:
    def crossing(power: Array, way: int) -> float:
        below = np.flatnonzero(power[::way][: power[::way].argmax()] < level)
        if not len(below):
            return np.nan
        return float(np.interp(level, power[::way][below[-1] :][:2], times[::way][below[-1] :][:2]))

    return crossing(eeg, 1) - crossing(meg, 1), crossing(meg, -1) - crossing(eeg, -1)
