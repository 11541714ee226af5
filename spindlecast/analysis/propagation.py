"""Which spindles occur together, and which regions lead (Piantoni, Halgren and Cash 2017)."""

import numpy as np
import pandas as pd
from scipy import sparse

from spindlecast.analysis.tables import fdr, need, spans
from spindlecast.base.block import Array
from spindlecast.base.messages import gyrus_of

MOST_REGIONS, BATCH = 80, 500


def co_occurrence(spindles: pd.DataFrame) -> pd.DataFrame:
    """Measure at how many sites spindles occur at once.

    Parameters
    ----------
    spindles : pandas.DataFrame
        The spindles of one modality and band, as in a run's spindles.tsv.

    Returns
    -------
    pandas.DataFrame
        For each number of `sites`, the `seconds` in which so many had a spindle, and their `share` of the time with a
        spindle anywhere.
    """
    need(len(spindles), "There are no spindles.")
    edges = spans(spindles).ravel()
    order = np.argsort(edges, kind="stable")
    seconds = np.bincount(np.cumsum(np.tile([1, -1], len(spindles))[order])[:-1], np.diff(edges[order]))[1:]
    return pd.DataFrame({"sites": np.arange(1, len(seconds) + 1), "seconds": seconds, "share": seconds / seconds.sum()})


def _pairs(spindles: pd.DataFrame) -> tuple[list[str], sparse.csr_array]:
    """The regions with the most spindles; and for each stretch of overlapping spindles, how often i began before j."""
    regions = spindles["region"].fillna(spindles["site"]).map(gyrus_of)
    names = sorted(regions.value_counts().sort_index().nlargest(MOST_REGIONS).index)
    ordered = (
        spindles.assign(number=regions.map({name: n for n, name in enumerate(names)}))
        .dropna(subset="number")
        .sort_values("onset")
    )
    need(len(names) >= 2, "It takes spindles at two or more sites or gyri.")
    (starts, ends), numbers, size = spans(ordered).T, ordered["number"].to_numpy(int), len(names)
    breaks, rows = np.flatnonzero(starts[1:] >= np.maximum.accumulate(ends)[:-1]) + 1, []
    for start, end, number in zip(*(np.split(values, breaks) for values in (starts, ends, numbers)), strict=True):
        first, second = np.nonzero((start[:, None] < start) & (end[:, None] > start) & (number[:, None] != number))
        rows.append(
            sparse.csr_array(
                np.bincount(number[first] * size + number[second], minlength=size**2)[None], dtype=np.float32
            )
        )
    counts = sparse.vstack(rows, format="csr")
    need(counts.nnz, "No two spindles overlap.")
    return names, counts


def _log_ratio(leads: Array, total: Array) -> Array:
    return np.log((leads + 0.5) / (total - leads + 0.5))


def lead_lag(spindles: pd.DataFrame) -> pd.DataFrame:
    """Tell for each two regions in which of them overlapping spindles begin first.

    Parameters
    ----------
    spindles : pandas.DataFrame
        The spindles of one modality and band, as in a run's spindles.tsv.

    Returns
    -------
    pandas.DataFrame
        The log ratio of the spindles that began first in the row's region to those that began first in the column's.
    """
    names, counts = _pairs(spindles)
    leads = counts.sum(0).reshape(len(names), -1)
    ratio = np.where(leads + leads.T > 0, _log_ratio(leads, leads + leads.T), np.nan)
    return pd.DataFrame(ratio, pd.Index(names, name="region"), names)


def leading_regions(spindles: pd.DataFrame, surrogates: int = 10_000, seed: int = 0) -> pd.DataFrame:
    """Find the regions in which spindles tend to begin.

    The surrogates reverse whole stretches of overlapping spindles at random. The test of Piantoni et al. (2017) takes
    the pairs within a stretch as independent, which they are not, and so its p is too small with more than two sites.

    Parameters
    ----------
    spindles : pandas.DataFrame
        The spindles of one modality and band, as in a run's spindles.tsv.
    surrogates : int, default 10000
        The number of surrogates.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        For each `region`, the leaders first: its number of `pairs`, its mean log ratio `lead`, the two-sided `p`, the
        paper's `p_binomial`, and `q`, which is p adjusted for the false discovery rate.
    """
    (names, counts), rng = _pairs(spindles), np.random.default_rng(seed)
    first, second = np.triu_indices(len(names), 1)
    forth, back = counts[:, first * len(names) + second], counts[:, second * len(names) + first]
    seen = np.flatnonzero((forth + back).sum(0))
    forth, back = forth[:, seen], back[:, seen]
    total, signs = (forth + back).sum(0), np.zeros((len(seen), len(names)), np.float32)
    signs[np.arange(len(seen)), first[seen]], signs[np.arange(len(seen)), second[seen]] = 1, -1
    partners = np.abs(signs).sum(0)
    observed = _log_ratio(forth.sum(0), total) @ signs
    change, beyond, sizes = (
        (forth - back).toarray(),
        np.zeros((2, len(names))),
        np.diff([*range(0, surrogates, BATCH), surrogates]),
    )
    for size in sizes:
        flipped = back.sum(0) + rng.integers(2, size=(size, len(change))).astype(np.float32) @ change
        for row, leads in enumerate([flipped, rng.binomial(total.astype(int), 0.5, (size, len(total)))]):
            beyond[row] += (np.abs(_log_ratio(leads, total) @ signs) >= np.abs(observed) - 1e-4).sum(0)
    p = (beyond + 1) / (surrogates + 1)
    table = pd.DataFrame({"region": names, "pairs": (total @ np.abs(signs)).astype(int), "p": p[0], "p_binomial": p[1]})
    table.insert(2, "lead", observed / np.maximum(partners, 1))
    table = table[partners > 0]
    return table.assign(q=fdr(table["p"].to_numpy())).sort_values(
        "lead", ascending=False, kind="stable", ignore_index=True
    )
