"""Lanes against numpy, at each number of columns and for each width of register."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from spindlecast.base import lanes
from spindlecast.base.compiled import helper, kernel
from tests.support import ROOT

WIDTHS = range(1, 2 * lanes.WIDTH + 2)


class Extremes(NamedTuple):
    lowest: np.ndarray
    highest: np.ndarray


class Kept(NamedTuple):
    mean: np.ndarray
    extremes: Extremes


@helper()
def widen(extremes, x):
    extremes.lowest, extremes.highest = lanes.minimum(extremes.lowest, x), lanes.maximum(extremes.highest, x)


@kernel()
def follow(signal, good, all_kept, out, is_above):
    for columns in lanes.groups(signal.shape[1]):
        kept = lanes.hold(all_kept, columns)
        for t in range(len(signal)):
            x = signal[t, columns]
            kept.mean += 0.3 * (x - kept.mean)
            widen(kept.extremes, x)
            out[t, columns] = lanes.where(good[t, columns], lanes.sqrt(abs(1 - kept.mean)) / 3, -1)
            is_above[t, columns] = ~(x <= kept.mean) & good[t, columns]
        lanes.put_back(all_kept, columns, kept)


@kernel()
def pick(values, limit, found):
    n_found = n_counted = 0
    for columns in lanes.groups(len(values)):
        n_counted += lanes.count(columns, values[columns] < limit)
        for column in lanes.columns(columns, values[columns] < limit):
            found[n_found] = column
            n_found += 1
    return n_found, n_counted


@kernel()
def convert(whole, first, halves, doubled):
    for columns in lanes.groups_of(len(whole) - first, 4):
        later = whole[lanes.shifted(columns, first)]
        halves[columns] = lanes.cast(later, np.float64) / 2
        doubled[columns] = later + later + (later > 0)


def guarded(shape, dtype, value):
    """An array, and the values just behind it."""
    memory = np.full(np.prod(shape) + 40, value, dtype)
    return memory[:-40].reshape(shape), memory[-40:]


def test_a_filter_gives_numpys_numbers_and_writes_nothing_past_the_last_column():
    rng = np.random.default_rng(0)
    for n in WIDTHS:
        signal, good = rng.normal(size=(7, n)).astype(np.float32), rng.random((7, n)) < 0.7
        (mean, lowest, highest), behind = zip(*(guarded((n,), np.float32, 0.5) for _ in range(3)), strict=True)
        (out, behind_out), (is_above, behind_masks) = guarded((7, n), np.float32, 0.5), guarded((7, n), bool, True)

        follow(signal, good, Kept(mean, Extremes(lowest, highest)), out, is_above)

        means = [np.full(n, 0.5, np.float32)]
        for row in signal:
            means.append(means[-1] + 0.3 * (row - means[-1]))
        assert np.array_equal(out, np.where(good, np.sqrt(np.abs(1 - np.array(means[1:]))) / 3, -1))
        assert np.array_equal(is_above, good & (signal > means[1:])) and np.array_equal(mean, means[-1])
        assert np.array_equal([lowest, highest], [signal.min(0, initial=0.5), signal.max(0, initial=0.5)])
        assert (np.array([*behind, behind_out]) == 0.5).all() and behind_masks.all()


def test_only_columns_that_are_there_are_counted_and_no_nan_passes_a_comparison():
    rng = np.random.default_rng(0)
    for n in WIDTHS:
        values, found = rng.choice([0.0, 2.0, np.nan], n), np.empty(n + 40, int)
        n_found, n_counted = pick(values, 1, found)
        assert found[:n_found].tolist() == np.flatnonzero(values < 1).tolist() and n_counted == n_found


def test_whole_numbers_keep_their_sign_when_they_are_converted():
    whole, halves, doubled = np.arange(-6, 5, dtype=np.int32), np.zeros(9), np.zeros(9, np.int64)
    convert(whole, 2, halves, doubled)
    assert halves.tolist() == (whole[2:] / 2).tolist()
    assert doubled.tolist() == (2 * whole[2:] + (whole[2:] > 0)).tolist()


@pytest.mark.long
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_the_same_holds_on_processors_with_narrower_registers(features, tmp_path):
    if features and lanes.WIDTH < 8:
        pytest.skip("This processor has no AVX2.")
    processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", __file__, "tests/detectors/test_baseline.py", "-m", "not long"]
    result = subprocess.run(command, env=os.environ | processor, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
