"""Large spindles across the scalp: length, synchronisation, chirp, origin and speed (de Souza et al. 2016)."""

import numpy as np
import pandas as pd
from scipy import optimize, signal
from scipy.spatial.distance import cdist

from spindlecast.analysis.tables import need
from spindlecast.base.block import Array
from spindlecast.base.settings import parse_band
from spindlecast.detectors.offline import pursuit
from spindlecast.detectors.shape import chirp
from spindlecast.preprocessing.signals import Signals

BAND = parse_band("sigma")
EDGES = BAND.low, BAND.high
REACH_S, APART_S, SLOW_HZ = 1.0, 2.0, 13.0
LEAST_FOR_SYNCHRONY, LEAST_FOR_WAVE = 3, 6  # channels
LONGEST_DELAY_S = 0.5
N_SHUFFLES = 199
# A quicker rise is a slip of one channel's phase: a band of 5 Hz cannot change so fast.
QUICKEST_RISE_S, LEAST_EXPLAINED = 0.03, 0.5


def largest_isolated(signals: Signals, most: int = 100) -> pd.DataFrame:
    """Find the largest spindles that have no other within 2 s, by matching pursuit.

    Parameters
    ----------
    signals : Signals
        The channels.
    most : int, default 100
        How many to give at the most.

    Returns
    -------
    pandas.DataFrame
        Each one's `site`, `time` and `width` in seconds, `frequency` in Hz, `amplitude` from peak to peak, and `energy`
        in times the background's.
    """
    found = [
        atom
        for (start, stop), candidates in zip(signals.segments(), pursuit.atoms(signals, BAND), strict=True)
        for atom in candidates
        if start <= atom.time * signals.sfreq < stop
    ]
    table = pd.DataFrame(found, columns=pursuit.Atom._fields).sort_values("amplitude", ascending=False, kind="stable")
    times, sites, sizes, kept = (
        table["time"].to_numpy(),
        table["site"].to_numpy(),
        table["amplitude"].to_numpy(),
        list[int](),
    )
    for row in range(len(table)):
        near = np.abs(times - times[row]) < APART_S
        # What is left of a large spindle gives a few small atoms, which are no second spindle.
        if near.argmax() == row and (near & (sites == sites[row]) & (sizes > sizes[row] / 2)).sum() == 1:
            kept.append(row)
        if len(kept) == most:
            break
    table = table.iloc[kept].sort_values("time", ignore_index=True)
    return table.assign(site=[signals.names[site] for site in table["site"]])


def global_spindles(signals: Signals, times: Array, positions: Array | None = None) -> pd.DataFrame:
    """Measure how spindles spread over the scalp, as de Souza et al. (2016) did.

    Parameters
    ----------
    signals : Signals
        The channels. They need a common reference that is far from them, not their average.
    times : array of float
        The peaks of the spindles, in seconds.
    positions : ndarray, shape (n_channels, 3) | None, default None
        Those of the channels, in mm.

    Returns
    -------
    pandas.DataFrame
        A row for each spindle. `frequency` (Hz), `chirp` (Hz/s) and `fwhm` (s) are those of the strongest channel.

        With 3 channels or more, `order`, `sync_time` (s), `sync_duration` (s) and `sync_r2` describe the fit to
        Kuramoto's order parameter. The two times are NaN where the fit is poor, or has found a slip of phase. On real
        sleep that is so for most spindles, because the background is largely in phase too.

        With 6 or more positions, `x`, `y`, `z` (mm), `speed` (m/s) and `wave_r2` describe a spherical wave from within
        the head. Some wave fits any delays, so believe it only where `wave_p`, from shuffled electrodes, is small.
    """
    need(len(times), "There is no large isolated spindle.")
    rows = []
    for time in times:
        waves = signals.about(time, REACH_S, EDGES)
        sound = np.isfinite(waves).all(0)
        if not sound.any():
            continue
        waves = waves[:, sound]
        strongest = waves[:, (site := int(np.abs(waves).max(0).argmax()))]
        frequency = np.angle(np.vdot(strongest[:-1], strongest[1:])) * signals.sfreq / (2 * np.pi)
        row = {"time": time, "site": np.array(signals.names)[sound][site], "frequency": frequency}
        row |= {"kind": "slow" if frequency <= SLOW_HZ else "fast", "fwhm": fwhm(np.abs(strongest), signals.sfreq)}
        row["chirp"] = chirp(strongest, signals.sfreq, *EDGES)
        if sound.sum() >= LEAST_FOR_SYNCHRONY:
            row |= fit_order(order_parameter(waves), signals.sfreq)
        if positions is not None and sound.sum() >= LEAST_FOR_WAVE:
            row |= fit_wave(delays(np.abs(waves), signals.sfreq), positions[sound])
        rows.append(row)
    need(rows, "No large spindle has sound signal about it.")
    return pd.DataFrame(rows)


def order_parameter(waves: Array) -> Array:
    """Kuramoto's, from 0 to 1, of analytic signals (n_samples, n_channels)."""
    return np.abs(np.exp(1j * np.angle(waves)).mean(1))


def fwhm(envelope: Array, sfreq: float) -> float:
    """Seconds above half the maximum; NaN if it does not fall so far within the stretch."""
    peak = int(envelope.argmax())
    sides = [flank - envelope[peak] / 2 for flank in (envelope[peak:], envelope[peak::-1])]
    if not all((side < 0).any() for side in sides):
        return np.nan
    return float(sum((k := (side < 0).argmax()) + side[k] / (side[k - 1] - side[k]) for side in sides) / sfreq)


def fit_order(order: Array, sfreq: float) -> dict[str, float]:
    """The difference of two arctangents, on a floor: a few unrelated phases have an order well above 0."""
    times = np.arange(len(order)) / sfreq

    def misfit(values: Array) -> Array:
        floor, height, start, rise, length = values
        return (
            floor
            + height / np.pi * (np.arctan((times - start) / rise) - np.arctan((times - start - length) / rise))
            - order
        )

    end = times[-1]
    fit = optimize.least_squares(
        misfit,
        [0.3, 0.6, end / 4, 0.1, end / 2],
        bounds=([0, 0, 0, 0.01, 0.1], [1, 2, end, 1, end]),
        ftol=1e-5,
        max_nfev=40,
    )
    explained = 1 - 2 * fit.cost / max(len(order) * order.var(), 1e-12)
    is_rise = explained >= LEAST_EXPLAINED and fit.x[3] >= QUICKEST_RISE_S
    return {
        "order": float((fit.fun + order).max()),
        "sync_time": fit.x[3] if is_rise else np.nan,
        "sync_duration": fit.x[4] if is_rise else np.nan,
        "sync_r2": explained,
    }


def delays(envelopes: Array, sfreq: float) -> Array:
    """Each channel's mean delay after all others, in seconds, from the peaks of their envelopes' cross-correlations."""
    above, reach = np.maximum(envelopes - np.median(envelopes, 0), 0).T, round(LONGEST_DELAY_S * sfreq)
    products = signal.fftconvolve(above[:, None], above[None, :, ::-1], axes=2)[
        ..., len(envelopes) - 1 - reach : len(envelopes) + reach
    ]
    top = products[..., 1:-1].argmax(2)[..., None] + 1
    below, at, after = (np.take_along_axis(products, top + shift, 2)[..., 0] for shift in (-1, 0, 1))
    between = ((after - below) / np.maximum(2 * (2 * at - below - after), 1e-30)).clip(-1, 1)
    return (top[..., 0] - reach + between).mean(1) / sfreq


def fit_wave(late: Array, positions: Array) -> dict[str, float]:
    """The origin and speed of the spherical wave that best gives these delays, and its p against shuffled channels."""
    late, size = late - late.mean(), np.ptp(positions, axis=0).max()
    low, high = positions.min(0) - 0.15 * size, positions.max(0)
    centre, radius = _head_of(positions)

    def grid(middle: Array, span: Array) -> Array:
        """Points beyond the head are moved onto its surface."""
        offsets = (middle + span * np.mgrid[-5:6, -5:6, -5:6].reshape(3, -1).T / 5).clip(low, high) - centre
        return centre + offsets * (radius / np.linalg.norm(offsets, axis=1, keepdims=True).clip(radius))

    def explained(origins: Array, delays: Array) -> tuple[Array, Array]:
        """The share of variance and the slowness, for each origin and each column of delays."""
        distances = cdist(origins, positions)
        distances -= distances.mean(1, keepdims=True)
        products = np.maximum(distances @ delays, 0)
        slowness = products / (np.square(distances).sum(1, keepdims=True) + 1e-30)
        return slowness * products / max(late @ late, 1e-30), slowness

    best, span = (low + high) / 2, (high - low) / 2
    shuffled = np.random.default_rng(0).permuted(np.tile(late, (N_SHUFFLES, 1)), axis=1)
    found, *by_chance = explained(grid(best, span), np.vstack([late, shuffled]).T)[0].max(0)
    for _ in range(5):
        origins = grid(best, span)
        shares, slowness = (column[:, 0] for column in explained(origins, late[:, None]))
        row = int(shares.argmax())
        best, span = origins[row], span / 2.5
    return {
        **dict(zip("xyz", best.tolist(), strict=True)),
        "speed": 1e-3 / slowness[row] if slowness[row] > 0 else np.nan,
        "wave_r2": shares[row],
        "wave_p": (1 + np.sum(np.array(by_chance) >= found - 1e-12)) / (1 + N_SHUFFLES),
    }


def _head_of(positions: Array) -> tuple[Array, float]:
    """The centre and radius of the sphere through the channels; for a flat array, of the one about them."""
    middle = positions.mean(0)
    offsets = positions - middle
    solution = np.linalg.lstsq(np.c_[2 * offsets, np.ones(len(offsets))], np.square(offsets).sum(1), rcond=1e-3)[0]
    radius, reach = float(np.sqrt(solution[3] + solution[:3] @ solution[:3])), np.linalg.norm(offsets, axis=1).max()
    is_flat = np.linalg.svd(offsets, compute_uv=False)[-1] < 0.02 * reach or radius > 2 * reach
    return (middle, float(reach)) if is_flat else (middle + solution[:3], radius)
