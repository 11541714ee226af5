import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spindlecast.preprocessing.gaps import GapFinder

SFREQ, N = 200, 8000
TRUE = 1000 + np.arange(N) / SFREQ


def gaps_in(stamps, size=7):
    finder, data, blocks = GapFinder(SFREQ), np.arange(N)[None], []
    for start in range(0, N, size):
        blocks += finder.push(data[:, start : start + size], stamps[start : start + size])
    blocks += finder.flush()
    np.testing.assert_array_equal(np.hstack([block.data for block in blocks]), data)
    return {int(block.data[0, 0]): block.gap for block in blocks if block.gap}, finder


@pytest.mark.parametrize(
    "stamps",
    [
        TRUE + np.random.default_rng(0).uniform(0, 0.09, N),
        np.repeat(TRUE[99::100], 100),
        np.where((TRUE > 1010) & (TRUE < 1010.7), 1010.7, TRUE),
        TRUE - 5 * (TRUE > 1020),
        TRUE * 1.0001,
        TRUE - 0.5 * (np.arange(N) % 1500 == 3),
        TRUE - 2 * (abs(TRUE - 1020) < 1.5),
        np.where(abs(TRUE - 1020) < 0.3, np.nan, TRUE),
    ],
    ids=["jitter", "bunched", "stall", "step back", "100 ppm", "single early ones", "back and forth", "no numbers"],
)
def test_untidy_stamps_are_no_gap(stamps):
    assert gaps_in(stamps)[0] == {}


@pytest.mark.parametrize("pace", [0.1, 1.08])
def test_a_wrong_rate_is_no_gap_but_is_told(pace):
    gaps, finder = gaps_in(TRUE * pace)
    assert gaps == {} and "--sfreq" in finder.rate_warning()
    assert gaps_in(TRUE)[1].rate_warning() is None


@pytest.mark.parametrize(("shift", "gap"), [(-500, 1), (0, 1), (10, 2000)])
def test_a_restart_is_always_a_gap(shift, gap):
    _, finder = gaps_in(TRUE)
    finder.restart()
    (block,) = finder.push(np.zeros((1, 1)), np.array([TRUE[-1] + 1 / SFREQ + shift])) + finder.flush()
    assert (block.gap, type(block.gap), finder.rate_warning()) == (gap, int, None)


def test_a_punctual_backlog_passes_as_one_block():
    (block,) = GapFinder(SFREQ).push(np.zeros((1, N)), TRUE)
    assert block.data.shape == (1, N) and block.stamp == pytest.approx(TRUE[-1], abs=1e-6)


@given(st.dictionaries(st.integers(1, N - 1), st.integers(25, 100_000), max_size=4), st.integers(1, 500))
def test_lost_samples_are_found_where_they_were_lost(lost, size):
    stamps = TRUE.copy()
    for index, count in lost.items():
        stamps[index:] += count / SFREQ
    assert gaps_in(stamps, size)[0] == lost
