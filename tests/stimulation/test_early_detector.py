"""The early decision against its rule, which is worked out here sample by sample on random measures."""

import numpy as np
import pytest

from spindlecast.detectors.oscillation import N_MEASURES, QUICK, QUICK_HZ, QUICK_SHARE, measure_stack
from spindlecast.detectors.sites import Placement
from spindlecast.detectors.unified.evidence import MOST_FOR_SHARE
from spindlecast.preprocessing.conveyor import Conveyor, buffer, packed
from spindlecast.stimulation.early_detector import EarlyDetector, OnsetCriteria, SourceCheck, Thresholds, thresholds
from tests.support import laying_out

SFREQ, N_SAMPLES, BANDS, RANGES, PAUSE = 64.0, 3000, [2, 0], [(11.0, 13.0), (12.0, 14.0)], 3
TARGET = np.array([True, True, False, True, False])
POSITIONS = np.array([[0.0, 0, 0], [9, 1, 0], [9, 9, 9], [5, 7, 2], [1, 1, 1]])


def random_measures(seed):
    """Few values, so that ties and the thresholds themselves are common."""
    rng, shape = np.random.default_rng(seed), (3, N_SAMPLES, len(TARGET))
    measures = np.zeros((3, N_MEASURES, *shape[1:]), np.float32)
    measures[:, QUICK] = rng.choice([0, 0.5, 2, 2.5, 3, 3.5, 5, 6, 7], shape)
    measures[:, QUICK] *= rng.random((N_SAMPLES, len(TARGET))) > 0.3
    measures[:, QUICK_SHARE] = rng.choice([0.1, 0.5, 0.6], shape)
    measures[:, QUICK_HZ] = rng.choice([10, 11, 12, 13, 14, 15], shape)
    measures[:, QUICK_SHARE] *= (np.arange(N_SAMPLES) % 50 < 35)[:, None]
    return measures, rng.random(N_SAMPLES) > 0.1


TARGETS = [TARGET, np.array([False, True, False, True, False])]


def odds(sample, age, hz):
    """For the whole target, and for a part of it."""
    cases = [(0.1, 0.0), (0.5, 0.5), (0.6, 0.2), (0.3, 0.9), (0.4, 0.1), (None, 0.0), (0.2, 0.3)]
    heart = POSITIONS[(sample + age) % 5]
    return [Placement(probability, heart) for probability in cases[(sample + int(hz)) % 7]]


def site_by_the_rule(placements, power, strongest, wanted, check):
    for target, (probability, heart) in zip(TARGETS[::-1], placements[::-1], strict=True):
        showing = np.flatnonzero(target & (power > min(3, wanted.limits.power)))
        if len(showing) and (probability is None or probability >= 0.5):
            if check.positions is None:
                return strongest if target[strongest] else max(showing, key=power.__getitem__)
            return min(showing, key=lambda s: np.linalg.norm(POSITIONS[s] - heart))
    return None


def by_the_rule(measures, searched, wanted, check):
    changes, under_way, judged, paused_until = [], None, 0, 0
    doubted = []  # the samples at which it was placed elsewhere, each with its row
    for t in range(N_SAMPLES):
        power, proof, hz = (measures[BANDS, measure, t] for measure in (QUICK, QUICK_SHARE, QUICK_HZ))
        judged = (judged + 1) * bool(searched[t] and power[:, TARGET].any())
        passed, found = (power > wanted.limits.power) & (proof > wanted.limits.proof), []
        for band, (low, high) in enumerate(RANGES):
            if passed[band].sum() >= wanted.extent and (TARGET[power[band].argmax()] or not wanted.strongest):
                found += [
                    (band, site) for site in np.flatnonzero(passed[band] & TARGET) if low <= hz[band, site] <= high
                ]
        if under_way and not found and power[under_way] <= 3:
            under_way = None
            changes.append((t, -1))
        elif found and not under_way and searched[t] and t >= paused_until:
            band, site = under_way = max(found, key=power.__getitem__)
            row = (band, site, passed[band].sum(), judged, hz[under_way], (), True)
            if check:
                placements = odds(t, t - doubted[0][0] if doubted else 0, hz[under_way])
                placed = site_by_the_rule(placements, power[band], site, wanted, check)
                probabilities = tuple(placement.probability for placement in placements)
                row = (band, site if placed is None else placed, *row[2:5], probabilities, placed is not None)
                if placed is None:
                    under_way, paused_until = None, t + PAUSE
                    doubted.append((t, row))
                    continue
            changes.append((t, *row))
            doubted = []
        elif doubted and t == doubted[-1][0] + 4 * PAUSE:
            changes.append((t, *max((row for _, row in doubted), key=lambda row: max(p or 0 for p in row[5]))))
            doubted = []
    return changes


@pytest.mark.parametrize(
    ("power", "extent", "strongest", "check"),
    [
        (5, 1, False, None),
        (3.5, 2, False, None),
        (3.5, 1, True, None),
        (5, 1, False, SourceCheck(odds, TARGETS, 0.5, None, PAUSE)),
        (5, 1, False, SourceCheck(odds, TARGETS, 0.5, POSITIONS, PAUSE)),
        (2, 1, False, SourceCheck(odds, TARGETS, 0.5, POSITIONS, PAUSE)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_it_keeps_to_its_rule(seed, power, extent, strongest, check):
    (measures, searched), changes = random_measures(seed), []
    measures[0, QUICK, 0], measures[0, QUICK_SHARE, 0], measures[0, QUICK_HZ, 0], searched[0] = 9, 1, 13, True
    stack, is_searched = measure_stack(SFREQ, 3, len(TARGET)), buffer(SFREQ, dtype=bool)
    wanted = OnsetCriteria(TARGET, Thresholds(power, 0.5), np.array(RANGES), extent, strongest)

    def tell(t, spindle):
        changes.append((conveyor.piece.first + t, *(spindle if spindle.band >= 0 else spindle[:1])))

    detector = EarlyDetector(stack, np.array(BANDS), is_searched, wanted, check, tell)
    conveyor = Conveyor(SFREQ, [laying_out(measures, stack), detector.station], [is_searched])
    conveyor.run(packed([searched]), 0, N_SAMPLES)
    assert changes == by_the_rule(measures, searched, wanted, check) and len(changes) > 150
    assert (check is None) == all(change[-1] is not False for change in changes)


@pytest.mark.parametrize(("sensitivity", "factor", "share"), [(0, 2, 0.61), (0.5, 1, 0.46), (1, 0.5, 0.31)])
def test_the_thresholds_halve_with_each_half_of_the_sensitivity(sensitivity, factor, share):
    assert thresholds(sensitivity, True) == pytest.approx((6.6 * factor / MOST_FOR_SHARE, 6.6 * factor))
    assert thresholds(sensitivity, False) == pytest.approx((7.5 * factor, share))
