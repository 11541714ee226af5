"""The evidence for a spindle, and how much of it is asked for.

Evidence is power over its median, times the square of the rhythm's share over one half, up to a cap. Where a mistake
is likelier, more is asked for: at low frequencies, at a site whose spindles are strong, and among many independent
signals. The largest of these demands holds, not their product, since a burst that clears one is no chance event.
Signs of alpha then multiply it.
"""

import math
from typing import NamedTuple

import numpy as np

from spindlecast.base.addresses import clear_rows
from spindlecast.base.block import Array
from spindlecast.base.compiled import helper, station
from spindlecast.base.pinned import Pinned, record
from spindlecast.detectors.baseline import Histograms, upper_of
from spindlecast.detectors.oscillation import QUICK, QUICK_HZ, QUICK_SHARE, STEADY, STEADY_HZ, STEADY_SHARE, Measures
from spindlecast.detectors.unified.alpha import TOP_HZ, factor_by_place
from spindlecast.preprocessing.conveyor import GO_ON, Piece

MOST_FOR_SHARE = 1.2  # or a sleeper whose background is one rhythm would need next to no burst
LEAST_SHARE = 0.33  # a pop or a spike rings in the wavelet too, and may make up in power what it lacks in rhythm
# Low frequencies, where sleep has much else that is rhythmic. The demand rises from 1 at 12 Hz to this at 10.5 Hz.
SLOWEST, RAMP_TOP_HZ, RAMP_HZ = 3.0, 12.0, 1.5
# Strong spindles. The demand is the site's 98th percentile of power over this many medians, between 1 and a cap.
USUAL_UPPER, MOST_FOR_STRONG = 20.0, 3.0
# Many signals. The demand grows by so much for each factor of e in their number, as the largest of them does in noise.
EVENT_GROWTH, TRIGGER_GROWTH = 0.22, 0.25


@record
class ForMany:
    event: float = 1.0  # the demand for the number of signals
    trigger: float = 1.0  # the same for the number of targets


class Demands(NamedTuple):
    """What holds for one wavelet during a second. A demand is a factor on the evidence that is needed."""

    low: float  # Hz; the wavelet answers for frequencies from here
    high: float  # to here
    spindle: float  # the evidence that a spindle needs where every demand is 1
    slowest: float  # the demand at the lowest frequencies
    for_many: ForMany
    strong: Array  # (n_sites,): the demand for each site's own spindles
    lasting: Array  # (n_sites,): the factor for a rhythm that has been going on
    medians: Array  # (n_sites,): of power, in the sites' unit squared
    has_regions: bool
    zones: Array  # (n_sites,): from `alpha.zones_of`


class MergedWavelets(NamedTuple):
    """All wavelets of a search as one; each is a buffer (n_rows, n_sites)."""

    power: Array  # the most steady power over its median
    evidence: Array  # the most steady evidence over the demand for a spindle
    frequency: Array  # Hz, of the wavelet that has it; 0 without evidence
    event: Array  # that wavelet's evidence over what an event needs


def for_many(n_independent: float, growth: float) -> float:
    """The demand among so many independent signals."""
    return 1 + growth * math.log(max(n_independent, 1))


@station()
def renew_demands(piece: Piece, pinned: Pinned[tuple[Pinned[Histograms], Demands, int]]) -> int:
    """At the start of each second, which has so many samples, take a wavelet's demands from its baseline."""
    baseline, demands, second = pinned.value
    histograms = baseline.value
    for s in range(len(demands.strong) * (piece.first % second == 0)):
        strong = upper_of(s, histograms) / np.float32(USUAL_UPPER)
        demands.strong[s] = min(max(strong, np.float32(1)), np.float32(MOST_FOR_STRONG))
        demands.medians[s] = np.float32(1) / histograms.inverse[s] if histograms.inverse[s] else 0
    return GO_ON


@station()
def weigh(piece: Piece, pinned: Pinned[tuple[Measures, Demands, MergedWavelets, bool]]) -> int:
    """Merge one wavelet's measures into the others'. The first of a search clears those before.

    In the measures, the quick share gives way to the quick evidence over the demand for a trigger.
    """
    of_wavelet, demands, merged, is_first = pinned.value
    measures = of_wavelet.stack[of_wavelet.number]
    if is_first:
        for rows in merged:
            clear_rows(rows, piece.length)
    low, high, slowest = np.float32(demands.low), np.float32(demands.high), np.float32(demands.slowest)
    for_event, for_trigger = np.float32(demands.for_many.event), np.float32(demands.for_many.trigger)
    needed, strong, lasting = np.float32(demands.spindle), demands.strong, demands.lasting
    medians, zones = demands.medians, demands.zones
    least_power = needed / np.float32(MOST_FOR_SHARE)
    for t in range(piece.length):
        power, share, hz = measures[QUICK, t], measures[QUICK_SHARE, t], measures[QUICK_HZ, t]
        by_place = factor_by_place(power, medians, zones, demands.has_regions)
        for s in range(len(power)):
            demand = max(_by_frequency(hz[s], slowest), max(strong[s], for_trigger))
            evidence = _evidence(power[s], share[s], hz[s], by_place * lasting[s]) / demand
            share[s] = evidence if (hz[s] >= low) & (hz[s] <= high) else np.float32(0)

        power, share, hz = measures[STEADY, t], measures[STEADY_SHARE, t], measures[STEADY_HZ, t]
        most_power, n_bursts = merged.power[t], 0
        for s in range(len(power)):
            most_power[s] = max(most_power[s], power[s])
            n_bursts += power[s] > least_power
        if not n_bursts:
            continue
        for s in range(len(power)):
            if power[s] > least_power and low <= hz[s] <= high:
                demand = max(_by_frequency(hz[s], slowest), strong[s])
                evidence = _evidence(power[s], share[s], hz[s], by_place * lasting[s])
                if evidence / demand > merged.evidence[t, s]:
                    merged.evidence[t, s], merged.frequency[t, s] = evidence / demand, hz[s]
                    merged.event[t, s] = evidence / (needed * max(demand, for_event))
    return GO_ON


@helper()
def _evidence(power: float, share: float, hz: float, for_alpha: float) -> float:
    """From power over its median, the rhythm's share and its frequency; lessened by `for_alpha` where alpha can be."""
    evidence = power * min(np.float32(4) * share * share, np.float32(MOST_FOR_SHARE))
    evidence *= np.float32(share > np.float32(LEAST_SHARE))
    return evidence / for_alpha if hz < np.float32(TOP_HZ) else evidence  # type: ignore[return-value]


@helper()
def _by_frequency(hz: float, slowest: float) -> float:
    """The demand at this frequency: 1 from `RAMP_TOP_HZ` up, and `slowest` from `RAMP_HZ` below that down."""
    ramp = min(max((np.float32(RAMP_TOP_HZ) - hz) / np.float32(RAMP_HZ), np.float32(0)), np.float32(1))
    return np.float32(1) + (slowest - np.float32(1)) * ramp  # type: ignore[return-value]
