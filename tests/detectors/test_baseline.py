import numpy as np

from spindlecast.detectors.baseline import Baseline
from spindlecast.detectors.sites import SiteChunk

SFREQ = 50


def divided(power, eligible):
    ratio, warm, times = power.copy(), np.ones_like(eligible), np.arange(len(power)) / SFREQ
    Baseline(SFREQ, power.shape[1]).push(ratio[None], SiteChunk(power, eligible, times, -1.0, warm), times >= 0)
    return ratio, warm


def test_follows_numpys_median_of_the_last_ten_eligible_minutes():
    rng, n = np.random.default_rng(0), 1800 * SFREQ
    drift = np.exp(np.linspace(0, 3, n))[:, None] * [1e-6, 1, 1e9]
    power = (rng.exponential(size=(n, 3)) * drift).astype(np.float32)
    eligible = np.repeat(rng.random((60, 3)) < 0.7, n // 60, axis=0)
    power[~eligible] *= 1000

    ratio, warm = divided(power, eligible)

    assert not ratio[~eligible].any()
    checked = 0
    for now in range(0, n, 997):
        for site in np.flatnonzero(eligible[now] & warm[now]):
            fed = power[: now + 1 : 5, site][eligible[: now + 1 : 5, site]]
            assert abs(power[now, site] / ratio[now, site] / np.median(fed[-6000:]) - 1) < 0.025
            checked += 1
    assert checked > 100


def test_warm_up_takes_30_s_of_eligible_signal():
    power = np.random.default_rng(0).exponential(size=(100 * SFREQ, 2)).astype(np.float32)
    eligible = np.ones(power.shape, bool)
    eligible[10 * SFREQ : 50 * SFREQ, 1] = False

    ratio, warm = divided(power, eligible)

    np.testing.assert_allclose(warm.argmax(0) / SFREQ, [30, 70], atol=0.11)
    assert not ratio[~warm].any()


def test_after_beginning_anew_a_site_has_the_median_of_one_that_never_saw_the_past():
    rng, n_sites, n = np.random.default_rng(0), 19, 50 * SFREQ
    past, present = (size * rng.exponential(size=(n, n_sites)).astype(np.float32) for size in (1e4, 1))
    eligible, times = np.repeat(rng.random((50, n_sites)) < 0.9, SFREQ, axis=0), np.arange(n) / SFREQ
    old, new = Baseline(SFREQ, n_sites), Baseline(SFREQ, n_sites)
    old.push(past, SiteChunk(past, eligible, times, -1.0, eligible.copy()), times >= 0)
    old.begin_anew()
    for baseline in (old, new):
        baseline.push(present.copy(), SiteChunk(present, eligible, times, -1.0, eligible.copy()), times >= 0)
    assert old.medians == new.medians and all(0.5 < median < 0.9 for median in new.medians)
