"""The scan's kernels against the same model in dense algebra."""

import numpy as np
import pytest

from spindlecast.inverse import sources
from spindlecast.inverse.panels import panels_of
from spindlecast.inverse.patches import N_FIELDS, NO_MIRROR, Patches
from spindlecast.inverse.posterior import Observation
from spindlecast.inverse.scan import EXPECTED_POWER, TOGETHER, VISIBILITY, Candidates


def random_patches(rng, n_patches, n_components):
    is_right = np.arange(n_patches) >= n_patches // 2
    mirrors = np.where(
        ~is_right & (rng.random(n_patches) < 0.6), rng.choice(np.flatnonzero(is_right), n_patches), NO_MIRROR
    )
    fields = rng.normal(size=(n_patches, N_FIELDS, n_components)).astype(np.float32)
    return Patches(
        fields, rng.normal(size=(n_patches, 3)), np.ones(n_patches), is_right, mirrors, np.zeros(n_patches, int)
    )


def covariance_of(patches, members, whitener):
    """That of the white signals which a candidate makes."""
    fields = np.concatenate([patches.fields[patch] for patch in members]) @ whitener.T
    currents = np.eye(len(fields))
    if len(members) == 2:
        currents[0, N_FIELDS] = currents[N_FIELDS, 0] = TOGETHER
    return fields.T @ currents @ fields * EXPECTED_POWER / np.square(fields).sum()


@pytest.mark.parametrize(
    ("n_patches", "n_signals", "taken"), [(2, 1, ()), (37, 2, ()), (37, 2, (5,)), (64, 2, (3, -1))]
)
def test_power_and_price_are_those_of_gaussian_currents(n_patches, n_signals, taken):
    rng = np.random.default_rng(n_patches)
    patches, whitener = random_patches(rng, n_patches, 21), rng.normal(size=(17, 21))
    candidates, signals = Candidates(panels_of(patches), whitener), rng.normal(size=(n_signals, 17))

    scan = candidates.scan(candidates.rest(signals, taken))

    def explained(numbers):
        covariance = np.eye(17) + sum(covariance_of(patches, candidates.patches_of(n), whitener) for n in numbers)
        return -np.trace(signals @ np.linalg.solve(covariance, signals.T)), np.linalg.slogdet(covariance)[1]

    numbers = range(len(candidates.members))
    power, price = (np.array([explained((*taken, number)) for number in numbers]) - explained(taken)).T
    seen = np.square(patches.fields[candidates.members[:, 0]] @ whitener.T).sum((1, 2)) ** VISIBILITY
    is_pair = candidates.members[:, 1] != NO_MIRROR
    prior = np.log(seen / np.where(is_pair, seen[is_pair].sum(), seen[~is_pair].sum()))
    assert scan.power == pytest.approx(power, rel=1e-3)
    assert scan.odds == pytest.approx(prior - price, abs=1e-3)


def test_the_coarse_grid_keeps_no_second_source_from_being_found(both, monkeypatch):
    locator, rng = both.prepared.heads["both"].locator, np.random.default_rng(0)
    n_components = locator.patches.fields.shape[2]
    fine, coarse = (Candidates(panels, np.eye(n_components)) for panels in (locator.panels, locator.few_panels))
    cases, lobes = [], np.zeros(len(locator.patches.fields), int)
    for pair in rng.choice(len(locator.patches.fields), (40, 2)):
        fields = locator.patches.fields[pair, 0] / np.linalg.norm(
            locator.patches.fields[pair, 0], axis=1, keepdims=True
        )
        signals = fields * [[1], [rng.uniform(0.1, 0.7)]] + rng.normal(0, 0.02, fields.shape)
        cases.append((Observation(signals), sources.FurtherSearch(locator.patches.centres[pair], coarse)))

    def counts():
        return [len(sources.find_sources(fine, signals, further, 1.0, lobes)) for signals, further in cases]

    with_coarse = counts()
    monkeypatch.setattr(sources, "COARSE_SHARE", 0.0)
    assert with_coarse == counts() and 5 < with_coarse.count(1) < 35
