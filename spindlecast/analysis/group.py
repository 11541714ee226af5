"""Statistics over recordings. Tables have a row for each recording, with a column `subject`."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from spindlecast.analysis.tables import fdr, need
from spindlecast.base.block import Array
from spindlecast.base.errors import InputError

LEAST_SUBJECTS = 3


def icc(table: pd.DataFrame, value: str = "density", resamples: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Measure how stable a value is within sleepers: the intraclass correlation.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each recording, with the column `subject`.
    value : str, default 'density'
        The column to analyse.
    resamples : int, default 1000
        Not used, since the interval is that of the F distribution.
    seed : int, default 0
        Not used either.

    Returns
    -------
    pandas.DataFrame
        One row, with the number of `subjects` that have repeats, the `icc`, and the `low` and `high` end of its 95 %
        interval.
    """
    groups = (
        table.dropna(subset=value).groupby("subject")[value].agg(["size", "mean", "var"]).query("size > 1").to_numpy()
    )
    need(len(groups) >= LEAST_SUBJECTS, f"It takes {LEAST_SUBJECTS} subjects with two or more recordings each.")

    need(np.ptp(groups[:, 1]) + groups[:, 2].sum() > 0, "All recordings have the same value.")
    sizes, means, variances = groups.T
    n_subjects, total = len(groups), sizes.sum()
    between = sizes @ (means - sizes @ means / total) ** 2 / (n_subjects - 1)
    within = (sizes - 1) @ variances / (total - n_subjects)
    usual_size = (total - sizes @ sizes / total) / (n_subjects - 1)
    scales = np.r_[1, stats.f.ppf([0.975, 0.025], n_subjects - 1, total - n_subjects)]
    estimate, low, high = (between - scales * within) / (between + (usual_size - 1) * scales * within)
    return pd.DataFrame([{"subjects": n_subjects, "icc": estimate, "low": low, "high": high}])


def _mixed(table: pd.DataFrame, factor: str, value: str) -> tuple[list[str], Array, Array, int]:
    """Each level's mean and their covariance, with a random intercept for each subject; and the degrees of freedom.

    A subject's repeats are averaged first: they are no independent evidence of a difference between levels.
    """
    try:
        from statsmodels.regression.mixed_linear_model import MixedLM
    except ImportError:
        raise InputError("Mixed models need statsmodels. Install it with: pip install '.[cohort]'") from None
    means = table.dropna(subset=value).groupby(["subject", factor], as_index=False)[value].mean()
    design, n_subjects = pd.get_dummies(means[factor], dtype=float), means["subject"].nunique()
    freedom = len(means) - design.shape[1] - n_subjects + 1
    need(design.shape[1] >= 2, f"There is only one {factor}.")
    need(
        n_subjects >= LEAST_SUBJECTS and freedom >= 2,
        f"It takes {LEAST_SUBJECTS} subjects with more than one {factor} each.",
    )
    size = means[value].std()
    need(size > 0, "All recordings have the same value.")
    with warnings.catch_warnings(action="ignore"):  # of a variance between subjects at its bound of zero
        try:
            fit = MixedLM(means[value].to_numpy() / size, design.to_numpy(), means["subject"].to_numpy()).fit(
                method=["powell"]
            )
        except (np.linalg.LinAlgError, ValueError):
            raise InputError("The mixed model cannot be fitted to these values.") from None
    n = design.shape[1]
    return list(design.columns), fit.fe_params * size, np.asarray(fit.cov_params())[:n, :n] * size**2, freedom


def _tested(names: list[str], contrasts: Array, means: Array, covariance: Array, freedom: int) -> pd.DataFrame:
    effect, variance = contrasts @ means, np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    p = 2 * stats.t.sf(np.abs(effect / error), freedom)
    return pd.DataFrame({"contrast": names, "effect": effect, "error": error, "p": p, "q": fdr(p)})


def modality_model(table: pd.DataFrame, value: str = "density") -> pd.DataFrame:
    """Compare each two modalities, by a mixed model with a random intercept for each subject.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each recording and modality, with the column `subject` and the column `modality`.
    value : str, default 'density'
        The column to analyse.

    Returns
    -------
    pandas.DataFrame
        For each `contrast`, the `effect` and its standard `error` in the unit of the value, `p`, and `q`, which is p
        adjusted for the false discovery rate.
    """
    levels, means, covariance, freedom = _mixed(table, "modality", value)
    pairs, unit = list(combinations(range(len(levels)), 2)), np.eye(len(levels))
    return _tested(
        [f"{levels[a]} - {levels[b]}" for a, b in pairs],
        np.array([unit[a] - unit[b] for a, b in pairs]),
        means,
        covariance,
        freedom,
    )


def region_model(table: pd.DataFrame, value: str = "density") -> pd.DataFrame:
    """Compare each region with the mean of the others, by a mixed model with a random intercept for each subject.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each recording and region, with the column `subject` and the column `region`.
    value : str, default 'density'
        The column to analyse.

    Returns
    -------
    pandas.DataFrame
        For each `contrast`, the `effect` and its standard `error` in the unit of the value, `p`, and `q`, which is p
        adjusted for the false discovery rate.
    """
    levels, means, covariance, freedom = _mixed(table, "region", value)
    return _tested(levels, (len(levels) * np.eye(len(levels)) - 1) / (len(levels) - 1), means, covariance, freedom)
